"""The bounds of the systems that ship."""

from collections.abc import Callable
from typing import Any

from wearlab.systems.bounds.interface import BOUNDS, Bounds
from wearlab.systems.catalog import MODELS

BoundsOf = Callable[[Any], Bounds[Any]]


@BOUNDS.enter("replacement")
def _replacement() -> BoundsOf:
    from wearlab.systems.bounds.replacement import of

    return of


@BOUNDS.enter("hedging")
def _hedging() -> BoundsOf:
    from wearlab.systems.bounds.hedging import of

    return of


@BOUNDS.enter("repair-replace")
def _repair_replace() -> BoundsOf:
    from wearlab.systems.bounds.repair_replace import ForcedReplacements

    return ForcedReplacements


@BOUNDS.enter(*MODELS)
def _own_model() -> BoundsOf:
    from wearlab.systems.bounds.own_model import of

    return of
