"""The map of a policy over two fields, with the others held. By default it shows where most is lost."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from matplotlib.figure import Figure

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.observations import Axis, Grid
from wearlab.exact import solving
from wearlab.exact.interface import Losses
from wearlab.exact.scoring import problem_of
from wearlab.experiments.interface import FIGURES
from wearlab.experiments.reports.figures import maps, style
from wearlab.experiments.reports.figures.maps import MapRequest
from wearlab.systems.scenario import Scenario

HARDLY_REACHED = 1e-7  # of the most visited state's visits
_NO_LOSS = 1e-9  # of the optimal cost
_SHOWN_VISITS, _SHOWN_MARGIN = 0.9999, 0.5  # a long axis is cut so much further than this share of the visits
_SHORT_AXIS, _MOST_POINTS = 30, 200  # points: up to which all are shown; and along an axis of the map
_MOST_WEIGHED, _MOST_TRIED = 20_000, 6  # states, and axes, from which the plane of the map is chosen


@dataclass(frozen=True)
class _Weighed:
    """The states that a policy visits most, or loses most in."""

    states: Floats
    weights: Floats

    def best_plane(self, places: tuple[int, ...], held: dict[int, float]) -> tuple[float, Floats]:
        """The weight of the heaviest plane along these places, nearest to `held`; and a state in it."""
        apart = abs(self.states[:, list(held)] - list(held.values())).sum(axis=1)
        states, weights = self.states[apart == apart.min()], self.weights[apart == apart.min()]
        numbers = np.unique(np.delete(states, places, axis=1), axis=0, return_inverse=True)[1].ravel()
        sums = np.bincount(numbers, weights)
        state = states[np.flatnonzero(numbers == sums.argmax())[0]].copy()
        state[list(held)] = list(held.values())
        return float(sums.max()), state


def _heaviest(grid: Grid, weights: Floats) -> _Weighed:
    cells = np.flatnonzero(weights > 0)
    cells = cells[np.argsort(-weights[cells], kind="stable")[:_MOST_WEIGHED]]
    if not len(cells):
        raise WearlabError("The model ends at its start, so there is no policy to draw.")
    return _Weighed(grid.observations(cells), weights[cells])


def _chosen_places(
    plant: Scenario, axes: tuple[Axis, ...], request: MapRequest, weighed: _Weighed
) -> tuple[int, ...]:
    """Across and upward. By default, a field that has control limits lies across."""
    given, held = request.places(axes), request.held(axes)
    free = [place for place in range(len(axes)) if place not in held]
    if not free:
        raise WearlabError("at holds every field. Leave out one or two, for the axes of the map.")
    limited = Grid(axes).place(plant.limit_form.field) if plant.limit_form else None
    if given[0] is None and limited in free and limited != given[1]:
        given[0] = limited
    if len(free) == 1:
        return (free[0],)
    longest = sorted(free, key=lambda place: (place not in given, -axes[place].size))[:_MOST_TRIED]
    pairs = (combinations if given == [None, None] else permutations)(sorted(longest), 2)
    fitting = (
        pair for pair in pairs if all(own in (None, place) for own, place in zip(given, pair, strict=True))
    )
    return max(fitting, key=lambda pair: weighed.best_plane(pair, held)[0])


def _points(axis: Axis, visited: _Weighed, place: int) -> Floats:
    """Evenly spaced. A long axis ends somewhat beyond the values that are met."""
    low, high = axis.low, axis.high
    if axis.size > _SHORT_AXIS:
        shares = [1 - _SHOWN_VISITS, _SHOWN_VISITS]
        least, most = np.quantile(
            visited.states[:, place], shares, weights=visited.weights, method="inverted_cdf"
        )
        margin = _SHOWN_MARGIN * (most - least) + 3 * axis.step
        ends = axis.at(axis.nearest(np.array([least - margin, most + margin])))
        low, high = float(ends[0]), float(ends[1])
    count = round((high - low) / axis.step) + 1
    points = np.linspace(
        low, high, _MOST_POINTS if axis.continuous and high > low else min(count, _MOST_POINTS)
    )
    return np.asarray(axis.at(axis.nearest(points)) if axis.whole else points)


def _occur(found: Losses, cells: Ints, shown: Floats, can_occur: Array | None) -> Array:
    whole = [axis.whole and (len(found.grid.shape) != len(found.grid.axes)) for axis in found.grid.axes]
    is_listed = (found.grid.observations(cells) == shown)[:, whole].all(axis=1)
    return np.asarray(is_listed if can_occur is None else is_listed & can_occur[cells])


def plane_map(plant: Scenario, policy: Policy, request: MapRequest, can_occur: Array | None = None) -> Figure:
    """`can_occur` is by cell of the policy's losses: whether a decision is ever made there."""
    found, best = problem_of(plant).losses(policy), solving.optimum(plant)
    axes, visits = found.grid.axes, found.visits if can_occur is None else found.visits * can_occur
    loses = request.beside_optimum and found.excess.sum() > _NO_LOSS * abs(best.cost)
    visited = _heaviest(found.grid, visits)
    weighed = _heaviest(found.grid, found.excess) if loses else visited
    places = _chosen_places(plant, axes, request, weighed)
    state = weighed.best_plane(places, request.held(axes))[1]
    x, y = [*(_points(axes[place], visited, place) for place in places), np.zeros(1)][:2]
    shown = np.tile(state, (len(x) * len(y), 1))
    for place, values in zip(places, np.meshgrid(x, y), strict=False):
        shown[:, place] = values.ravel()
    cells, others = found.grid.cells(shown), [place for place in range(len(axes)) if place not in places]
    where = ", ".join(f"{axes[place].label} = {state[place]:.4g}" for place in others)
    if not (occurs := _occur(found, cells, shown, can_occur)).any():
        raise WearlabError(f"No decision is made at {where}. Give other values in at.")
    seen, choices = found.grid.observations(cells[occurs]), plant.space.action_set
    tables = np.full((len(request.titles), len(cells)), maps.BLANK)
    for table, each in zip(tables, (policy, best.policy), strict=False):
        taken = plant.space.best(seen, each.probabilities(seen)) if each.is_randomised else each.act(seen)
        table[occurs] = choices.numbers_of(plant.space.taken(seen, taken))
    names = [*(style.literal(axes[place].label) for place in places), ""][:2]
    is_rare = occurs & (visits[cells] < HARDLY_REACHED * visits.max())
    excess = (found.excess[cells] * (tables[0] != tables[-1])).reshape(len(y), -1) if loses else None
    actions, remark = list(tables.reshape(-1, len(y), len(x))), f"at {where}" * bool(others)
    plane = maps.Plane(
        x, y, names[0], names[1], actions, remark, is_rare=is_rare.reshape(len(y), -1), excess=excess
    )
    return maps.drawn(plant.space, plane, request)


def policy_map(plant: Scenario, policy: Policy, request: MapRequest) -> Figure:
    own = FIGURES.get(plant.system)
    return (own.policy_map if own and own.policy_map else plane_map)(plant, policy, request)
