"""From a policy to a decision rule on a listed model's states."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.spaces.listed_grids import ListedGrid
from wearlab.exact.decision_process import PairWeights

_BLOCK = 1 << 22  # states times actions that are asked for together
_INSET = 0.499  # of a cell's width: how far from its point a policy is probed, to stay clear of ties
_CHANGE = 0.02  # in a probability within a cell; below it the point stands for the cell to second order
_VISITED = 1e-6  # a share of all decisions
_PROBES, _PROBES_PER_CELL = 2_000_000, (16, 256)  # in all, and in each cell where the action changes


def certain(actions: Ints, count: int) -> sparse.csr_array:
    """As the chances of so many actions."""
    entries = np.ones(len(actions)), actions, np.arange(len(actions) + 1)
    return sparse.csr_array(entries, shape=(len(actions), count))


def rule_from(chances: sparse.csr_array) -> PairWeights:
    """From those of the actions, by state."""
    states = np.repeat(np.arange(chances.shape[0]), np.diff(chances.indptr))
    return PairWeights(states, chances.indices, chances.data)


def action_chances(policy: Policy, observations: Floats) -> sparse.csr_array:
    """Of the joint actions, by observation."""
    choices = policy.space.action_set
    blocks = np.array_split(
        observations, len(observations) * (choices.count if policy.is_randomised else 16) // _BLOCK + 1
    )
    if policy.is_randomised:
        return sparse.csr_array(
            sparse.vstack([sparse.csr_array(policy.joint_probabilities(each)) for each in blocks])
        )
    actions = np.concatenate([choices.numbers_of(policy.act(each)) for each in blocks])
    return certain(actions, choices.count)


def _spread_evenly(count: int, dimensions: int) -> Floats:
    """A lattice in the cube from -1/2 to 1/2. Its first coordinates are the midpoints of equal parts."""
    root = 2.0
    for _ in range(50):  # of x^(d + 1) = x + 1, whose powers are as far from fractions as can be
        root = (1 + root) ** (1 / (dimensions + 1))
    turns = np.append(1 / count, root ** -np.arange(1.0, dimensions))
    return np.asarray(np.outer(np.arange(count) + 0.5, turns) % 1 - 0.5)


def half_cells(points: Floats, values: Floats) -> Floats:
    """Two rows: half the way down, and up, from the point of a grid at each value. An end is mirrored."""
    halves = np.diff(points) / 2
    places = np.minimum(np.searchsorted(points, values), len(halves))
    return np.stack([np.append(halves[0], halves)[places], np.append(halves, halves[-1])[places]])


def limits_in_wide_cells(
    grid: ListedGrid, place: int, points: Floats, widest: float, policy: Policy, visits: Floats
) -> Floats:
    """The values of one axis at which a policy's action changes, within visited cells that are too wide.

    The plant would stay in such a cell for many steps, so mixing the actions there would stop it too soon.
    """
    states = np.flatnonzero(visits > _VISITED * visits.sum())
    seen, found = grid.observations(states), [np.zeros(0)]
    for way, halves in zip((-2, 2), half_cells(points, seen[:, place]), strict=True):
        near = seen[2 * halves > widest]
        far = near.copy()
        far[:, place] = np.clip(far[:, place] + way * halves[2 * halves > widest], points[0], points[-1])
        if len(near) and (changes := _differ(policy, near, far)).any():
            near, far = near[changes], far[changes]
            while abs(far - near).max() > widest / 4 + 1e-12 * abs(near[:, place]).max():
                middle = (near + far) / 2
                is_beyond = _differ(policy, near, middle)[:, None]
                near, far = np.where(is_beyond, near, middle), np.where(is_beyond, middle, far)
            found.append(np.round(near[:, place] / widest) * widest)
    return np.unique(np.concatenate(found))


def _differ(policy: Policy, one: Floats, other: Floats) -> Array:
    numbers_of = policy.space.action_set.numbers_of
    return np.asarray(numbers_of(policy.act(one)) != numbers_of(policy.act(other)))


def decision_rule(
    grid: ListedGrid, field_points: dict[int, Floats], policy: Policy, states: Ints, rules: int = 1
) -> PairWeights:
    """In these states. Where the action changes within a cell of one of the `field_points`, it is mixed.

    The probes of such cells are shared among so many `rules`.
    """
    if isinstance(policy, TablePolicy) and policy.space.grid is grid:
        return PairWeights(
            states, policy.space.action_set.numbers_of(policy.actions[states]), np.ones(len(states))
        )
    points, places = grid.observations(states), list(field_points)
    table = action_chances(policy, points)
    if len(places) and policy.space.grid is not grid:
        below, above = np.stack(
            [
                half_cells(field_points[place], points[:, place])
                * ~grid.are_atoms[place][grid.digits(states, place)]
                for place in places
            ],
            axis=-1,
        )
        sides, middles = below + above, points[:, places] + (above - below) / 2
        lows, highs = np.array([(grid.axes[place].low, grid.axes[place].high) for place in places]).T

        def mean_around(cells: Ints, offsets: Floats) -> sparse.csr_array:
            probes = np.repeat(points[cells], len(offsets), axis=0)
            moved = middles[cells, None] + sides[cells, None] * offsets
            moved += 2 * np.maximum(lows - moved, 0) - 2 * np.maximum(
                moved - highs, 0
            )  # mirrored at the ends
            probes[:, places] = moved.reshape(len(probes), -1)
            means = sparse.kron(
                sparse.eye_array(len(cells)), np.full((1, len(offsets)), 1 / len(offsets)), "csr"
            )
            return sparse.csr_array(means @ action_chances(policy, probes))

        is_changing, every = np.zeros(len(states), dtype=bool), np.arange(len(states))
        for offset in _INSET * np.vstack([np.eye(len(places)), -np.eye(len(places))]):
            is_changing |= abs(mean_around(every, offset[None]) - table).sum(axis=1) > 2 * _CHANGE
        if len(changing := np.flatnonzero(is_changing)):
            mixed = mean_around(
                changing,
                _spread_evenly(
                    int(np.clip(_PROBES // rules // len(changing), *_PROBES_PER_CELL)), len(places)
                ),
            )
            rows = np.where(is_changing, len(states) + np.cumsum(is_changing) - 1, every)
            table = sparse.csr_array(sparse.vstack([table, mixed], "csr"))[rows]
    rule = rule_from(table)
    return replace(rule, states=states[rule.states])
