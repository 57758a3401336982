"""`Solution.monotone`.

A **line** is the reached states that differ only in one field, in its order. Each has a set of optimal
actions. Some choice from these never falls along the line just if the greedy one does not: take in each state
the least action that is not below the last. Lines share no state, so each is judged alone.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.spaces.belief_grids import BELIEF, HIDDEN_FIELDS
from wearlab.core.spaces.observations import Space

_REACHED = 1e-12  # of the most visited state's visits. Less is the rounding of the chain's equations
Choices = Sequence[Sequence[int]]  # by state


def _first_conflict(line: Sequence[int], choices: Choices) -> int | None:
    """The first place on the line up to which no choice keeps from falling."""
    least = -np.inf
    for place, state in enumerate(line):
        if not (left := [each for each in choices[state] if each >= least]):
            return place
        least = min(left)
    return None


def _chain(line: Sequence[int], choices: Choices) -> list[int]:
    """Backward from the conflict in which the line ends: each state that lowers what the earlier may take."""
    chain, most = [], np.inf
    for state in reversed(line):
        left = [each for each in choices[state] if each <= most]
        if not left or max(left) < most:
            chain.append(state)
        if not left:
            break
        most = max(left)
    return chain[::-1]


def _lines(states: Floats, field: int) -> list[Ints]:
    others = np.delete(states, field, axis=1)
    order = np.lexsort([states[:, field], *others.T[::-1]])
    edges = [0, *(1 + np.flatnonzero(np.diff(others[order], axis=0).any(axis=1))), len(order)]
    return [order[first:end] for first, end in pairwise(edges) if end - first > 1]


def _against_rising(lines: list[Ints], choices: Choices, visits: Floats) -> list[int] | None:
    """Of the lines' chains, the one whose rarest state is visited most."""

    def chains() -> Iterator[list[int]]:
        for line in map(np.ndarray.tolist, lines):
            while (place := _first_conflict(line, choices)) is not None:
                yield _chain(line[: place + 1], choices)
                line = line[place:]

    return max(chains(), key=lambda chain: visits[chain].min(), default=None)


def _fields(table: pd.DataFrame, space: Space) -> list[str]:
    """The columns before the action's. Of two chances in a belief, one implies the other."""
    fields = list(table.columns[: table.columns.get_loc("name") - len(space.action_set.sizes)])
    beliefs = [axis.label for axis in space.grid.axes if axis.field == BELIEF and axis.column is not None]
    if HIDDEN_FIELDS not in space.shape:
        return fields
    if len(beliefs) > 2:
        raise NoExactModelError(
            "A belief about over two values has no order, and is never the same in two states. Ask this of "
            "the model with nothing hidden."
        )
    return [field for field in fields if field not in beliefs[:1]]


def monotone(table: pd.DataFrame, space: Space) -> pd.DataFrame:
    fields, entries = _fields(table, space), len(space.action_set.sizes)
    table = table[table["visits"] > _REACHED * table["visits"].max()].drop_duplicates(fields)
    taken = table.iloc[:, table.columns.get_loc("name") - entries :].iloc[:, :entries].to_numpy().tolist()
    optimal = [
        [own, *np.reshape(ties, (-1, entries)).tolist()]
        for own, ties in zip(taken, table["ties"], strict=True)
    ]
    states, visits = table[fields].to_numpy(float), table["visits"].to_numpy()
    rows: list[dict[str, Any]] = []

    def shown(chain: list[int] | None, choices: Choices) -> list[dict[str, Any]] | None:
        if chain is None:
            return None
        own = zip(table[fields].iloc[chain].to_dict("records"), chain, strict=True)
        return [each | {"actions": choices[state], "visits": float(visits[state])} for each, state in own]

    lines_by_field = [_lines(states, place) for place in range(len(fields))]
    for entry in range(entries):
        choices = [sorted({int(action[entry]) for action in actions}) for actions in optimal]
        mirrored = [[-each for each in own] for own in choices]
        for field, lines in zip(fields, lines_by_field, strict=True):
            rising, falling = (_against_rising(lines, each, visits) for each in (choices, mirrored))
            rows.append(
                {
                    "field": field,
                    **({"entry": entry} if space.action_set.is_vector else {}),
                    "rises": rising is None,
                    "falls": falling is None,
                    "pairs": sum(len(line) - 1 for line in lines),
                    "against_rising": shown(rising, choices),
                    "against_falling": shown(falling, choices),
                }
            )
    return pd.DataFrame(sorted(rows, key=lambda row: fields.index(row["field"]))).set_index("field")
