"""The problems of the systems that ship."""

from collections.abc import Callable
from functools import partial
from typing import Any

from wearlab.exact.grids.problem import GridProblem
from wearlab.exact.interface import PROBLEMS, Problem
from wearlab.systems.catalog import MODELS

Pose = Callable[[Any], Problem[Any]]


@PROBLEMS.enter("make-to-stock")
def _make_to_stock() -> Pose:
    from wearlab.exact.models.make_to_stock import build

    return partial(GridProblem, build=build)


@PROBLEMS.enter("single-buffer")
def _single_buffer() -> Pose:
    from wearlab.exact.forms.inspected import describe_condition_limits
    from wearlab.exact.models.single_buffer import build

    return partial(GridProblem, build=build, describe=describe_condition_limits)


@PROBLEMS.enter("multi-buffer")
def _multi_buffer() -> Pose:
    from wearlab.exact.forms.multi_buffer import describe
    from wearlab.exact.models.multi_buffer import build

    return partial(GridProblem, build=build, describe=describe)


@PROBLEMS.enter("repair-replace")
def _repair_replace() -> Pose:
    from wearlab.exact.models.repair_replace import build

    return partial(GridProblem, build=build)


@PROBLEMS.enter("hedging")
def _hedging() -> Pose:
    from wearlab.exact.forms.hedging import describe
    from wearlab.exact.models.hedging import build, build_free

    return partial(GridProblem, build=build, build_free=build_free, describe=describe)


@PROBLEMS.enter("line")
def _line() -> Pose:
    from wearlab.exact.forms.line import describe
    from wearlab.exact.models.line import build

    return partial(GridProblem, build=build, describe=describe)


@PROBLEMS.enter("multi-product")
def _multi_product() -> Pose:
    from wearlab.exact.forms.multi_product import describe
    from wearlab.exact.models.multi_product import build

    return partial(GridProblem, build=build, describe=describe)


@PROBLEMS.enter("replacement")
def _replacement() -> Pose:
    from wearlab.exact.forms.replacement import describe
    from wearlab.exact.models.replacement import build

    return partial(GridProblem, build=build, describe=describe)


@PROBLEMS.enter(*MODELS)
def _own_model() -> Pose:
    from wearlab.exact.forms.own_model import describe
    from wearlab.exact.models.own_model import build, fully_seen, is_quickly_built
    from wearlab.systems.own_model.model import Model

    def pose(plant: Model) -> Problem[Any]:
        if not plant.own_step.layout.hiding:
            return GridProblem(plant, build, describe=describe, is_quickly_built=is_quickly_built)
        from wearlab.exact.forms.own_model import beliefs
        from wearlab.exact.models.own_model.beliefs.problem import BeliefProblem

        return BeliefProblem(plant, partial(fully_seen, plant), beliefs.describe, is_quickly_built)

    return pose
