"""The visible states in groups that have the same future, whatever is hidden.

Each next visible state is a branch, with a matrix M(h, h') of chances; see `hidden/moves.py`. Two visible
states share a group if they allow the same hidden values, and under each action have the same amounts, and
branches with the same matrices into the same groups. Groups are split until that holds, as in minimising an
automaton. A signal that only moves the belief, or a count that only a heuristic reads, then adds no work.

With G groups, A actions, H hidden values and T tallies, the row of group g and action a is g A + a.
`is_possible` has the shape (G, H), and `amounts` (G A, H, 2 + T): the duration, the cost and the tallies.
"""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.criteria import Criterion
from wearlab.core.steps.hidden.moves import Branches, Moves, firsts_of
from wearlab.exact.models.own_model.model import ListedModel

DURATION, COST, TALLIES = 0, 1, slice(2, None)  # along the last axis of `amounts`
_ROUNDED_BITS = np.uint64(10)  # of a double's 52: sums of the same chances in another order differ by less
_MOST_WORK = 200_000_000  # branches, over all passes that split groups: some seconds


@dataclass(frozen=True, eq=False)
class Groups:
    """A row is a group and an action, and the last row is the start. The branches lead to groups."""

    of_state: Ints  # by visible state
    states: Floats  # by group: the fields of one of its visible states
    is_possible: Array  # by group and hidden value
    amounts: Floats  # by row but the last, hidden value, and what is counted
    branches: Branches
    criterion: Criterion
    least_mean_duration: float

    @property
    def action_count(self) -> int:
        return len(self.amounts) // len(self.states)

    def rows(self, groups: Ints, actions: Ints | int) -> Ints:
        return groups * self.action_count + actions

    @property
    def hidden_count(self) -> int:
        return int(self.is_possible.shape[1])


def members(firsts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """With `firsts` as a sparse matrix's row pointers: the chosen rows' entries, and pointers into those."""
    counts = firsts[chosen + 1] - firsts[chosen]
    starts = firsts_of(counts)
    return np.arange(starts[-1]) + np.repeat(firsts[chosen] - starts[:-1], counts), starts


def owners(firsts: Ints) -> Ints:
    """With `firsts` as a sparse matrix's row pointers: each entry's row. [0, 2, 3] gives [0, 0, 1]."""
    return np.repeat(np.arange(len(firsts) - 1), np.diff(firsts))


def digest(*parts: Array) -> Array:
    """A hash of whole numbers, by Steele and others' (2014) mixing. A sum of digests stands for a set."""
    mixed = np.zeros(1, np.uint64)
    for part in parts:
        mixed = mixed + part.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        mixed = mixed ^ (mixed >> np.uint64(31))
    return mixed


def _rounded(numbers: Floats) -> Array:
    bits = np.ascontiguousarray(numbers + 0.0).view(np.uint64)
    return np.asarray((bits + (np.uint64(1) << (_ROUNDED_BITS - np.uint64(1)))) >> _ROUNDED_BITS)


def _numbered(digests: Array) -> Ints:
    return np.asarray(np.unique(digests, return_inverse=True)[1])


def _split(moves: Moves, amounts: Floats, labels: Ints) -> Ints:
    """The coarsest groups within those of `labels`, in which all states have the same amounts and moves."""
    branches, count = moves.branches, len(moves.codes)
    own = np.column_stack([_rounded(amounts.reshape(count, -1)), moves.is_possible])
    groups = _numbered(digest(digest(np.arange(own.shape[1]), own).sum(axis=1), labels))
    entries = digest(branches.sources, branches.arrivals, _rounded(branches.chances))
    matrices = np.add.reduceat(entries, branches.first_entries[:-1])
    for _ in range(_MOST_WORK // len(matrices)):
        rows = np.add.reduceat(digest(matrices, groups[branches.targets]), branches.first_branches[:-1])
        rows = rows[:-1].reshape(count, -1)
        finer = _numbered(digest(digest(np.arange(rows.shape[1]), rows).sum(axis=1), groups))
        if finer.max() == groups.max():
            return groups
        groups = finer
    return np.arange(count)


def _amounts(model: ListedModel, moves: Moves) -> Floats:
    """By visible state, action, hidden value, and what is counted."""
    by_row = np.column_stack([model.duration, model.pairs.cost, model.amounts])
    rows = model.pairs.rows[moves.listed].transpose(0, 2, 1)
    return np.asarray(by_row[rows] * moves.is_possible[:, None, :, None])


def grouped(model: ListedModel, moves: Moves, labels: Ints) -> Groups:
    """The groups of a model. `labels` are by visible state, and states with different ones stay apart."""
    amounts, whole = _amounts(model, moves), moves.branches
    of_state, actions = _split(moves, amounts, labels), amounts.shape[1]
    examples = np.unique(of_state, return_index=True)[1]
    rows = np.append(examples[:, None] * actions + np.arange(actions), len(of_state) * actions)
    branches, first_branches = members(whole.first_branches, rows)
    entries, first_entries = members(whole.first_entries, branches)
    return Groups(
        of_state,
        moves.states[examples],
        moves.is_possible[examples],
        amounts[examples].reshape(-1, *amounts.shape[2:]),
        Branches(
            first_branches,
            of_state[whole.targets[branches]],
            first_entries,
            whole.sources[entries],
            whole.arrivals[entries],
            whole.chances[entries],
        ),
        model.criterion,
        model.least_mean_duration,
    )
