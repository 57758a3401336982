"""The policy map and the sample path of a user's model, whose fields and actions can be anything."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.core.spaces.listed_grids import ListedGrid
from wearlab.core.spaces.observations import Axis, Grid
from wearlab.exact import solving
from wearlab.exact.grids.problem import discretised
from wearlab.exact.interface import Losses
from wearlab.exact.scoring import problem_of
from wearlab.experiments.interface import OwnFigures
from wearlab.experiments.reports.figures import policies, style
from wearlab.sim.processes import start_process
from wearlab.sim.processes.own_model import Plant
from wearlab.systems.own_model.model import Model

_MOST_POINTS = 200  # along an axis of the map
_MOST_WEIGHED = 20_000  # states, from which the plane of the map is chosen
_PATH_DECISIONS = 200  # enough to show a pattern, few enough to tell apart
_MOST_PANELS, _MOST_LANES, _MOST_NAMED = 6, 12, 8


def _plane(grid: ListedGrid, weights: Floats) -> tuple[tuple[int, ...], Array]:
    """The two axes whose best plane holds most of the weight, and which states lie in that plane."""
    digits = np.column_stack([grid.digits(np.arange(grid.size), place) for place in range(len(grid.axes))])
    longest = sorted(range(len(grid.axes)), key=lambda place: -len(grid.values[place]))[:_MOST_PANELS]
    heavy = np.argsort(-weights)[:_MOST_WEIGHED]
    best: tuple[float, tuple[int, ...], Ints] = (-1.0, (), digits[0])
    for pair in combinations(sorted(longest), min(len(longest), 2)):
        others = np.where(np.isin(np.arange(digits.shape[1]), pair), 0, digits[heavy])
        planes, numbers = np.unique(others, axis=0, return_inverse=True)
        held = np.bincount(numbers.ravel(), weights[heavy])
        best = max(best, (held.max(), pair, planes[held.argmax()]), key=lambda each: each[0])
    return best[1], np.delete(digits == best[2], best[1], axis=1).all(axis=1)


def _points(axis: Axis, values: Floats) -> Floats:
    """Evenly spaced, over these values."""
    count = round(float(np.ptp(values)) / axis.step) + 1
    return np.linspace(values.min(), values.max(), min(count, _MOST_POINTS) if axis.whole else _MOST_POINTS)


def _nearest(points: Floats, values: Floats) -> Ints:
    return np.searchsorted((points[1:] + points[:-1]) / 2, values)


def _in_decision_states(plant: Model, found: Losses) -> tuple[Losses, ListedGrid]:
    """Without the states in which the model has ended, or which cannot occur in their period."""
    grid = found.grid
    if plant.cost_criterion.has_end:
        problem: Any = discretised(plant)
        is_decision = (
            problem.is_reached(np.arange(problem.model.states))
            if plant.ends_after
            else problem.model.is_decision
        )
        cells = np.flatnonzero(is_decision)
        grid = ListedGrid.of(grid.axes, list(grid.observations(cells).T), {})
        found = Losses(grid, found.visits[cells], found.excess[cells])
    assert isinstance(grid, ListedGrid)
    return found, grid


def policy_map(plant: Model, policy: Policy, name: str) -> Figure:
    """With more than two fields, the plane of two in which the policy loses most, or else is most often."""
    if plant.own_step.layout.hiding:
        from wearlab.experiments.reports.figures.own_model import beliefs

        return beliefs.policy_map(plant, policy, name)
    found, best, choices = problem_of(plant).losses(policy), solving.optimum(plant), plant.space.action_set
    found, grid = _in_decision_states(plant, found)
    loses = found.excess.sum() > policies.NO_LOSS * abs(best.cost)
    places, inside = _plane(grid, found.excess if loses else found.visits)
    states = grid.observations(np.flatnonzero(inside))
    sides = [_points(grid.axes[place], states[:, place]) for place in places]
    x, y = [*sides, np.zeros(1)][:2]
    shown = np.tile(states[0], (len(x) * len(y), 1))
    for place, values in zip(places, np.meshgrid(x, y), strict=False):
        shown[:, place] = np.rint(values.ravel()) if grid.axes[place].whole else values.ravel()
    cells = grid.cells(shown)
    whole = [axis.whole for axis in grid.axes]
    seen = grid.observations(cells)
    is_listed = (seen == shown)[:, whole].all(axis=1) | (len(x) == _MOST_POINTS and whole[places[0]])
    joint = [choices.numbers_of(plant.space.taken(seen, each.act(seen))) for each in (policy, best.policy)]
    kinds = np.unique([each[is_listed] for each in joint])
    labels = [*(style.literal(grid.axes[place].label) for place in places), ""][:2]
    figure, panels = style.panels(2, columns=2, height=4.4 if len(y) > 1 else 2.2)
    for panel, actions in zip(panels, joint, strict=True):
        style.regions(panel, x, y, np.searchsorted(kinds[:-1], actions).reshape(len(y), -1), *labels)
        style.veil(panel, ~is_listed.reshape(len(y), -1), opacity=1.0)
        if len(places) == 1:
            panel.set_yticks([])
    style.veil(
        panels[0], (found.visits[cells] < policies.HARDLY_REACHED * found.visits.max()).reshape(len(y), -1)
    )
    panels[0].set_title(f"{style.literal(name)} (pale: hardly ever reached)")
    panels[1].set_title("optimal" + " (white: cannot occur)" * (not is_listed.all()))
    excess = np.zeros((len(y), len(x)))
    np.add.at(
        excess, (_nearest(y, states[:, places[-1]]), _nearest(x, states[:, places[0]])), found.excess[inside]
    )
    marks = policies.mark_costliest(panels[0], x, y, excess) if loses else []
    fixed = [
        f"{axis.label} = {states[0, place]:.4g}"
        for place, axis in enumerate(grid.axes)
        if place not in places
    ]
    if fixed:
        figure.suptitle(f"at {', '.join(fixed)}", fontsize="medium", wrap=True)
    names = [style.literal(plant.space.action_name(action)) for action in choices.numbered(kinds)]
    style.legend_of_regions(figure, dict(enumerate(names[: 3 * _MOST_NAMED])), *marks)
    return figure


def sample_path(plant: Model, policy: Policy, seed: int = 0) -> Figure:
    """A panel for each of the first fields, and a lane for each of the commonest actions."""
    process, actor = (
        start_process(plant, np.random.SeedSequence(seed)),
        policy.actor(np.random.default_rng(0)),
    )
    assert isinstance(process, Plant)
    times, states, taken = [0.0], [process.observe()], []
    wholes = [process.values]
    for decision in range(_PATH_DECISIONS):
        action = actor(np.array(states[-1:], dtype=float), np.array([decision == 0]))[0]
        taken.append(plant.space.action_name(plant.space.taken(np.array(states[-1:]), action[None])[0]))
        times.append(times[-1] + process.step(action.tolist()))
        states.append(process.observe())
        wholes.append(process.values)
        if process.has_ended:
            break
    fields = dict(list(plant.grid.named(np.array(states, dtype=float)).items())[:_MOST_PANELS])
    if hiding := plant.own_step.layout.hiding:
        seen = np.array(states)[:, len(hiding.visible_places) :]
        hidden = Grid(hiding.hidden_axes).named(np.array(wholes)[:, hiding.hidden_places])
        belief = {BELIEF: seen} if seen.size else {}
        fields = {**{f"{name} (hidden)": each for name, each in hidden.items()}, **belief, **fields}
        fields = dict(list(fields.items())[:_MOST_PANELS])
    lanes = sorted(dict.fromkeys(taken), key=taken.count, reverse=True)[:_MOST_LANES]
    heights = [*[1.4] * len(fields), 0.3 + 0.2 * len(lanes)]
    figure, (*panels, bottom) = style.time_panels(heights, height=0.6 + sum(heights))
    for panel, (field, values) in zip(panels, fields.items(), strict=True):
        for index, column in enumerate(np.atleast_2d(values.T)[:_MOST_NAMED]):
            look = style.path_look(index)
            panel.plot(times, column, drawstyle="steps-post", label=f"{field}_{index}", **look)
        panel.set_ylabel(field)
        style.whole_ticks(panel.yaxis, values.ravel())
        if values.ndim > 1 and values.shape[1] > 1:
            style.side_legend(panel)
    lanes.sort(key=lambda name: (len(name), name))
    for lane, name in enumerate(lanes):
        spells = [
            (times[place], times[place + 1] - times[place])
            for place, each in enumerate(taken)
            if each == name
        ]
        colour = style.look(lane)["color"]
        bottom.broken_barh(spells, (lane - 0.35, 0.7), facecolor=colour, edgecolor=colour, linewidth=0.5)
    bottom.set_yticks(range(len(lanes)), list(map(style.literal, lanes)))
    bottom.set_ylabel("action")
    return figure


OWN_FIGURES = OwnFigures(policy_map, sample_path=sample_path)
