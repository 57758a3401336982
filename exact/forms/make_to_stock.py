"""A make-to-stock policy: a limit for each stock."""

from dataclasses import replace

from wearlab.core.arrays import Ints
from wearlab.exact.forms.description import Description, describe_limits
from wearlab.systems.make_to_stock import MakeToStock


def describe(plant: MakeToStock, actions: Ints) -> Description:
    hidden = ["The bound is the optimum with the age observed; no policy of the count need reach it."]
    return replace(describe_limits(plant, actions), remarks=hidden if plant.observe == "count" else [])
