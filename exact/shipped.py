"""The problems of the systems that ship. Each imports its model only when it is posed."""

from functools import partial
from typing import Any

from wearlab.exact.grids.problem import GridProblem
from wearlab.exact.interface import PROBLEMS, Problem
from wearlab.systems.catalog import module_of
from wearlab.systems.scenario import Scenario
from wearlab.systems.shipped import SHIPPED


def make_to_stock(plant: Scenario) -> Problem[Any]:
    from wearlab.exact.models.make_to_stock import build

    return GridProblem(plant, build)


def single_buffer(plant: Scenario) -> Problem[Any]:
    from wearlab.exact.forms.inspected import describe_condition_limits as describe
    from wearlab.exact.models.single_buffer import build

    return GridProblem(plant, build, describe=describe)


def multi_buffer(plant: Scenario) -> Problem[Any]:
    from wearlab.exact.forms.multi_buffer import describe
    from wearlab.exact.models.multi_buffer import build

    return GridProblem(plant, build, describe=describe)


def repair_replace(plant: Scenario) -> Problem[Any]:
    from wearlab.exact.models.repair_replace import build

    return GridProblem(plant, build)


def hedging(plant: Scenario) -> Problem[Any]:
    from wearlab.exact.forms.hedging import describe
    from wearlab.exact.models.hedging import build, build_free

    return GridProblem(plant, build, build_free, describe=describe)


def line(plant: Scenario) -> Problem[Any]:
    from wearlab.exact.forms.line import describe
    from wearlab.exact.models.line import build

    return GridProblem(plant, build, describe=describe)


def multi_product(plant: Scenario) -> Problem[Any]:
    from wearlab.exact.forms.multi_product import describe
    from wearlab.exact.models.multi_product import build

    return GridProblem(plant, build, describe=describe)


def replacement(plant: Scenario) -> Problem[Any]:
    from wearlab.exact.forms.replacement import describe
    from wearlab.exact.models.replacement import build

    return GridProblem(plant, build, describe=describe)


def fleet(plant: Any) -> Problem[Any]:
    from wearlab.exact.models.fleet.problem import FleetProblem

    return FleetProblem(plant)


def own_model(plant: Any) -> Problem[Any]:
    from wearlab.exact.forms.own_model import describe
    from wearlab.exact.models.own_model import build, fully_seen, is_quickly_built

    if plant.cost_criterion.has_end:
        from wearlab.exact.models.own_model.ending.problem import EndingProblem

        return EndingProblem(plant, build, describe=describe, is_quickly_built=is_quickly_built)
    if not plant.own_step.layout.hiding:
        return GridProblem(plant, build, describe=describe, is_quickly_built=is_quickly_built)
    if plant.own_step.layout.hiding.why_no_belief:
        from wearlab.exact.models.own_model.without_belief import ProblemWithoutBelief

        return ProblemWithoutBelief(plant)
    from wearlab.exact.forms.own_model import beliefs
    from wearlab.exact.models.own_model.beliefs.problem import BeliefProblem

    return BeliefProblem(plant, partial(fully_seen, plant), beliefs.describe, is_quickly_built)


for system in SHIPPED:
    PROBLEMS.enter(system, f"{__name__}:{module_of(system)}")
