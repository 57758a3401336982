"""What a model declares: its fields, actions, tallies and stages."""

import itertools
import keyword
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as declared
from functools import cached_property
from numbers import Integral, Number
from typing import Any

import numpy as np

from wearlab.core import size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import suggest
from wearlab.core.laws.distributions import TIE
from wearlab.core.reals import Real
from wearlab.core.spaces.actions import ActionSet
from wearlab.core.spaces.belief_grids import BELIEF, HIDDEN_FIELDS, BeliefGrid
from wearlab.core.spaces.horizon_grids import DECISIONS_LEFT, clock
from wearlab.core.spaces.observations import Axis, Grid, Space

_SHOWN_CELLS = 256  # of a real-valued field, where a policy function has to be written as a table
_USUAL_SIZE = 1e3  # of a real number, beyond which a range is taken to stand for no bound at all
_LARGEST_WHOLE = 10**15  # which a float still holds exactly
_MOST_CHOICES = 2**15 - 1  # of one entry of an action, as policies are tables of 16 bits


Span = range | Real


def ends(span: Span) -> tuple[float, float]:
    return (
        (span.low, span.high) if isinstance(span, Real) else (min(span[0], span[-1]), max(span[0], span[-1]))
    )


def outer_ends(span: Span) -> tuple[float, float]:
    """As far as rounding may take a value. A distant end does not widen the other by more than a little."""
    low, high = ends(span)
    if isinstance(span, range):
        return low, high
    size = min(max(abs(low), abs(high)), _USUAL_SIZE)
    return low - 2 * TIE * max(abs(low), size), high + 2 * TIE * max(abs(high), size)


def in_words(span: Span) -> str:
    steps = f" in steps of {abs(span.step)}" if isinstance(span, range) and abs(span.step) > 1 else ""
    return "{:.12g} to {:.12g}".format(*ends(span)) + steps


@dataclass(frozen=True)
class Field:
    name: str
    first: int  # its place among all the numbers of a state
    spans: tuple[Span, ...]
    is_vector: bool

    @property
    def is_real(self) -> bool:
        return bool(self.spans) and isinstance(self.spans[0], Real)

    @property
    def places(self) -> range:
        return range(self.first, self.first + len(self.spans))

    def axes(self) -> list[Axis]:
        found = []
        for place, span in enumerate(self.spans):
            (low, high), column = ends(span), place if self.is_vector else None
            if isinstance(span, range):
                found.append(Axis(self.name, low, abs(span.step), len(span), column=column))
                continue
            step, size = ((high - low) / _SHOWN_CELLS, _SHOWN_CELLS + 1) if high > low else (1.0, 1)
            found.append(Axis(self.name, float(low), step, size, whole=False, continuous=True, column=column))
        return found


@dataclass(frozen=True)
class Hiding:
    """The fields that a policy sees; and those that it does not, in the order of `hidden`."""

    visible: tuple[Field, ...]
    hidden: tuple[Field, ...]
    why_no_belief: str = ""  # with the mend. A policy then sees the visible fields alone

    @cached_property
    def visible_axes(self) -> tuple[Axis, ...]:
        return tuple(axis for field in self.visible for axis in field.axes())

    @cached_property
    def hidden_axes(self) -> tuple[Axis, ...]:
        return tuple(axis for field in self.hidden for axis in field.axes())

    @cached_property
    def visible_places(self) -> list[int]:
        return [place for field in self.visible for place in field.places]

    @cached_property
    def hidden_places(self) -> list[int]:
        return [place for field in self.hidden for place in field.places]

    @cached_property
    def ranges(self) -> list[range]:
        """Of the hidden numbers."""
        return [span for field in self.hidden for span in field.spans if isinstance(span, range)]

    @cached_property
    def values(self) -> Floats:
        """The hidden numbers, for each entry of the belief."""
        combinations = [] if self.why_no_belief else list(itertools.product(*self.ranges))
        return np.array(combinations, dtype=float).reshape(-1, len(self.hidden_places))

    @property
    def width(self) -> int:
        """Of an observation."""
        return len(self.visible_places) + len(self.values)

    def numbers_of(self, values: Floats) -> Ints:
        """The entry of the belief for each row of hidden numbers."""
        found = np.zeros(len(values), np.int64)
        for span, column in zip(self.ranges, values.T, strict=True):
            found = found * len(span) + (column.astype(np.int64) - span.start) // span.step
        return found

    def in_words(self, entry: int) -> str:
        """As in "worn = 1"."""
        return Grid(self.hidden_axes).in_words(self.values[entry])

    @cached_property
    def grid(self) -> BeliefGrid:
        belief = Field(BELIEF, 0, (Real(0, 1),) * len(self.values), is_vector=True)
        return BeliefGrid((*self.visible_axes, *belief.axes()), tuple(field.name for field in self.hidden))

    @property
    def shown(self) -> Grid:
        """What a policy sees."""
        return Grid(self.visible_axes) if self.why_no_belief else self.grid


@dataclass(frozen=True)
class OptionalParts:
    """Which of these the model has written."""

    allows: bool
    ends: bool
    settle: bool
    action_in_stages: bool  # `advance` takes it


@dataclass(frozen=True)
class Layout:
    fields: tuple[Field, ...]
    entries: tuple[tuple[str, ...], ...]  # the names of the choices, for each entry of the action
    is_vector: bool  # of the action
    costs: tuple[str, ...]
    counts: tuple[str, ...]
    stages: int
    # These are not in the text from which stored fingerprints were made.
    hiding: Hiding | None = declared(repr=False)
    has: OptionalParts = declared(repr=False)
    ends_after: int = declared(repr=False)  # decisions; or 0 for no such end

    @property
    def has_end(self) -> bool:
        return self.has.ends or bool(self.ends_after)

    @cached_property
    def spans(self) -> tuple[Span, ...]:
        """Of all the numbers of a state."""
        return tuple(span for field in self.fields for span in field.spans)

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        return *self.costs, *self.counts

    @cached_property
    def first_values(self) -> tuple[float, ...]:
        """Before the model's own `start`."""

        def first(span: Span) -> float:
            if isinstance(span, range):
                return 0 if 0 in span else span[0]
            return 0.0 if span.low <= 0 <= span.high else float(span.low)

        return tuple(map(first, self.spans))

    @cached_property
    def grid(self) -> Grid:
        """Of the whole state."""
        return Grid(tuple(axis for field in self.fields for axis in field.axes()))

    @cached_property
    def action_set(self) -> ActionSet:
        return ActionSet(tuple(map(len, self.entries)), self.is_vector)

    def field_at(self, place: int) -> Field:
        """The one that holds this number of a state."""
        return next(field for field in self.fields if place in field.places)

    def space(self, system: str) -> Space:
        grid = self.hiding.shown if self.hiding else self.grid
        shape: dict[str, Any] = {"the fields": [field.name for field in self.fields]}
        shape |= {axis.label: in_words(span) for axis, span in zip(self.grid.axes, self.spans, strict=True)}
        shape["the actions"] = "; ".join(map(", ".join, self.entries))
        if self.ends_after:
            grid, shape["ends_after"] = Grid((*grid.axes, clock(self.ends_after))), self.ends_after
        if self.hiding:
            shape[HIDDEN_FIELDS] = [field.name for field in self.hiding.hidden]
        if self.is_vector:
            return Space(system, grid, (), shape, entries=self.entries)
        return Space(system, grid, self.entries[0], shape)


def check_name(name: Any, what: str) -> None:
    if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name) or name[0] == "_":
        raise ValueError(f"{name!r} cannot name {what}. Use a Python name, such as lost_sales")


def _span(name: str, given: Any) -> Span:
    if not isinstance(given, range | Real):
        raise ValueError(
            f"fields() gives {str(given)[:40]} for {name}. Give a range, a wearlab.Real, or a list of either"
        )
    if isinstance(given, range) and not (given and max(map(abs, ends(given))) <= _LARGEST_WHOLE):
        raise ValueError(
            f"fields() gives {given} for {name}. Give it at least one value, and none beyond 1e15"
        )
    return given


def _fields(given: Any) -> tuple[Field, ...]:
    if not isinstance(given, Mapping):
        raise ValueError('fields() must return a dict, such as {"stock": range(10)}')
    fields, first = [], 0
    for name, values in given.items():
        check_name(name, "a field")
        is_vector = isinstance(values, list | tuple)
        spans = tuple(_span(name, each) for each in (values if is_vector else [values]))
        if len(set(map(type, spans))) > 1:
            raise ValueError(f"fields() mixes range and Real in {name}. Make two fields of it")
        fields.append(Field(name, first, spans, is_vector))
        first += len(spans)
    if not 1 <= first <= size_limits.MODEL_NUMBERS:
        raise ValueError(
            f"fields() must give from 1 to {size_limits.MODEL_NUMBERS:,} numbers in all, not {first:,}. "
            'A model without a state may return {"nothing": range(1)}'
        )
    return tuple(fields)


def _is_choice(given: Any) -> bool:
    is_names = isinstance(given, tuple | list) and all(isinstance(each, str) for each in given)
    return (is_names or isinstance(given, range)) and bool(given)


def _check_numbering(choices: range | Sequence[str], action: str) -> None:
    """The step is given a choice's index, so a range must be its own indices. Names may be any text."""
    if isinstance(choices, range) and choices != range(len(choices)):
        value = action if choices.step == 1 else f"{choices.step} * {action}"
        raise ValueError(
            f"actions() gives {choices}, but a range of actions must start at 0 and count by 1, since the "
            f"step is given the action's index. Give range({len(choices)}), and use "
            f"{f'{choices.start} + ' * bool(choices.start)}{value} in the step"
        )


def _entries(given: Any) -> tuple[tuple[tuple[str, ...], ...], bool]:
    is_vector = not _is_choice(given)
    entries = given if is_vector else [given]
    if isinstance(given, list | tuple) and given and all(isinstance(each, Number) for each in given):
        raise ValueError(
            f"actions() gives the numbers {str(given)[:60]}, but the step is given the action's index. Give "
            f"range({len(given)}), or a name for each; and look it up in the step, as in SIZES[action]"
        )
    if not (isinstance(entries, list | tuple) and entries and all(map(_is_choice, entries))):
        raise ValueError(
            f'actions() gives {str(given)[:60]}. Give a tuple of names, as in ("run", "maintain"); a range; '
            "or a list of those, for an action with several entries"
        )
    if max(map(len, entries)) > _MOST_CHOICES or len(entries) > size_limits.MODEL_NUMBERS:
        raise ValueError(
            f"actions() may give {size_limits.MODEL_NUMBERS:,} entries of {_MOST_CHOICES:,} choices at most"
        )
    for place, entry in enumerate(entries):
        _check_numbering(entry, f"action[{place}]" if is_vector else "action")
    return tuple(tuple(map(str, entry)) for entry in entries), is_vector


def names_of(member: str, given: Any) -> tuple[str, ...]:
    """A lone name is forgiven its missing comma."""
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, tuple | list):
        raise ValueError(f'{member} must be a tuple of names, as in {member} = ("holding", "upkeep")')
    for name in names:
        check_name(name, f"one of the {member}")
    return tuple(names)


def _hiding(fields: tuple[Field, ...], names: tuple[str, ...], wants_belief: bool) -> Hiding | None:
    if not names:
        return None
    by_name = {field.name: field for field in fields}
    for name in names:
        if name not in by_name:
            raise ValueError(f"hidden names '{name}', which is no field. {suggest(name, by_name)}")
    if BELIEF in by_name:
        raise ValueError(f"with hidden fields, {BELIEF} is what a policy sees of them. Rename that field")
    if real := next((field.name for field in fields if field.is_real), None):
        raise ValueError(
            f"{real} is a wearlab.Real, but a model with hidden fields may have only whole numbers in its "
            "state. Make it a range, in a unit that is fine enough"
        )
    visible = tuple(field for field in fields if field.name not in names)
    hiding = Hiding(visible, tuple(by_name[name] for name in dict.fromkeys(names)))
    cause = "" if wants_belief else f"{BELIEF} is false. Leave that key out"
    if (count := math.prod(map(len, hiding.ranges))) > size_limits.HIDDEN_VALUES:
        cause = (
            f"the hidden fields have {size_limits.spelt(count)} values together, and a belief may have "
            f"{size_limits.HIDDEN_VALUES}. Hide fewer fields, or give them smaller ranges"
        )
    if cause and not visible:
        raise ValueError(f"all fields are hidden, so without a belief there is nothing to show; but {cause}")
    return replace(hiding, why_no_belief=cause)


def _check_end(layout: Layout) -> None:
    if layout.has_end and layout.hiding:
        raise ValueError(
            "a model with hidden fields cannot have an end, by ends or by ends_after. Leave out one of the "
            "two; under a discount, a state that is never left and costs nothing serves as an end"
        )
    if layout.ends_after and any(field.name == DECISIONS_LEFT for field in layout.fields):
        raise ValueError(f"with ends_after, wearlab adds the field {DECISIONS_LEFT}. Rename yours")


def read_layout(model: Any, has: OptionalParts, wants_belief: bool = True) -> Layout:
    """Raises `ValueError` with the cause and the mend."""
    costs, counts, stages = names_of("costs", model.costs), names_of("counts", model.counts), model.stages()
    if not costs:
        raise ValueError('costs is missing. Name the parts of the cost, as in costs = ("holding", "upkeep")')
    if twice := [name for name in costs + counts if (costs + counts).count(name) > 1]:
        raise ValueError(f"{twice[0]} is named twice among the costs and counts. Rename one")
    if not (isinstance(stages, Integral) and 0 <= int(stages) <= size_limits.MODEL_NUMBERS):
        raise ValueError(
            f"stages() must give a whole number up to {size_limits.MODEL_NUMBERS:,}, not {stages!r}"
        )
    fields, entries = _fields(model.fields()), _entries(model.actions())
    hiding = _hiding(fields, names_of("hidden", model.hidden), wants_belief)
    layout = Layout(fields, *entries, costs, counts, int(stages), hiding, has, model.ends_after or 0)
    _check_end(layout)
    return layout
