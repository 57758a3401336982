"""Checks of a model's class, before any of it runs."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from wearlab.core.errors import suggest
from wearlab.core.steps.layout import Layout
from wearlab.core.steps.reach import plain_function
from wearlab.core.units import LABELS
from wearlab.systems.own_model.keys import DECLARATIONS, DISCOUNTS
from wearlab.systems.scenario import STUDY_COLUMNS

_NEEDED = {"fields": "self", "actions": "self", "step": "self, state, action, chance, tally"}
_METHODS = {
    **_NEEDED,
    "start": "self, state, chance",
    "advance": "self, state, stage, chance, tally",
    "truncations": "self, question",
    "limiting_rates": "self, policy",
    **dict.fromkeys(("metric_warnings", "requirement_warnings"), "self, metrics"),
    **dict.fromkeys(("stages", "heuristics", "check_keys", "warnings"), "self"),
}
_FREE = {*_METHODS, *DECLARATIONS, *DISCOUNTS, *LABELS, "name", "_abc_impl"}


def files_of(classes: Sequence[type]) -> set[str]:
    members = (
        getattr(each, "func", None) or getattr(each, "fget", each)
        for kind in classes
        for each in vars(kind).values()
    )
    return {function.__code__.co_filename for function in map(plain_function, members) if function}


def _check_method(kind: type, name: str) -> None:
    try:
        inspect.signature(getattr(kind, name)).bind(*_METHODS[name].split(","))
    except TypeError:
        raise ValueError(f"{name} must be a method, written as def {name}({_METHODS[name]})") from None


def check(kind: type, classes: Sequence[type], base: type) -> None:
    """`classes` are those of `kind` that are not of `base`."""
    names = {name for each in classes for name in (*vars(each), *inspect.get_annotations(each))}
    taken = {name for name in dir(base) if not name.startswith("__")} - _FREE
    if clashes := sorted(names & taken):
        raise ValueError(f"wearlab uses the name {clashes[0]} in every model. Call yours something else")
    if "__init__" in names:
        raise ValueError(
            "a model has no __init__, and is no dataclass. Its annotated attributes are its keys; make what "
            "follows from them a functools.cached_property"
        )
    for name, arguments in _METHODS.items():
        if name in names:
            _check_method(kind, name)
        elif name in _NEEDED:
            raise ValueError(
                f"{name} is missing. Define it in a subclass of Model, as def {name}({arguments})"
            )


def check_tallies(layout: Layout, ratios: Any) -> None:
    if not isinstance(ratios, Mapping) or any(
        isinstance(pair, str) or len(pair) != 2 for pair in ratios.values()
    ):
        raise ValueError('count_ratios must be a dict, as in {"service_level": ("sold", "demanded")}')
    for metric in (*layout.counts, *ratios):
        if metric in STUDY_COLUMNS or (metric in ratios and metric in layout.counts):
            raise ValueError(
                f"{metric} cannot name a metric, as results have a column of that name. Rename it"
            )
    for metric, pair in ratios.items():
        for name in set(pair) - set(layout.tallies):
            raise ValueError(
                f"count_ratios: {metric} names no tally with '{name}'. {suggest(name, layout.tallies)}"
            )
