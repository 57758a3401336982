"""The heuristics of the systems that ship, their families, and the coarser plants for learners."""

from collections.abc import Callable
from typing import Any

from wearlab.agents.interface import COARSENINGS, FAMILIES, HEURISTICS, Coarsening, Families, Heuristics
from wearlab.systems.catalog import MODELS


@HEURISTICS.enter("make-to-stock")
def _make_to_stock() -> Heuristics:
    from wearlab.agents.heuristics.production import BY_NAME

    return BY_NAME


@HEURISTICS.enter("single-buffer")
def _single_buffer() -> Heuristics:
    from wearlab.agents.heuristics.single_buffer import BY_NAME

    return BY_NAME


@HEURISTICS.enter("multi-buffer")
def _multi_buffer() -> Heuristics:
    from wearlab.agents.heuristics.multi_buffer import BY_NAME

    return BY_NAME


@HEURISTICS.enter("repair-replace")
def _repair_replace() -> Heuristics:
    from wearlab.agents.heuristics.repair_replace import BY_NAME

    return BY_NAME


@HEURISTICS.enter("hedging")
def _hedging() -> Heuristics:
    from wearlab.agents.heuristics.hedging import BY_NAME

    return BY_NAME


@HEURISTICS.enter("line")
def _line() -> Callable[[Any], Heuristics]:
    from wearlab.agents.heuristics.line import by_name

    return by_name


@HEURISTICS.enter("multi-product")
def _multi_product() -> Heuristics:
    from wearlab.agents.heuristics.production import BY_NAME

    return BY_NAME


@HEURISTICS.enter("replacement")
def _replacement() -> Heuristics:
    from wearlab.agents.heuristics.replacement import BY_NAME

    return BY_NAME


@COARSENINGS.enter("hedging")
def _hedging_coarsening() -> Coarsening:
    from wearlab.agents.coarsening.hedging import coarsened, refined

    return Coarsening(coarsened, refined)


@HEURISTICS.enter(*MODELS)
def _own_model() -> Callable[[Any], Heuristics]:
    from wearlab.agents.heuristics.own_model import by_name

    return by_name


@FAMILIES.enter("repair-replace")
def _repair_replace_families() -> Families:
    from wearlab.agents.families.repair_replace import families

    return families


@FAMILIES.enter("hedging")
def _hedging_families() -> Families:
    from wearlab.agents.families.hedging import families

    return families


@FAMILIES.enter("line")
def _line_families() -> Families:
    from wearlab.agents.families.line import families

    return families


@FAMILIES.enter(*MODELS)
def _own_model_families() -> Families:
    from wearlab.agents.families.own_model import families

    return families
