"""The policy map and the sample path of a user's model, whose fields and actions can be anything."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wearlab.core.arrays import Array as Array
from wearlab.core.arrays import Floats as Floats
from wearlab.core.arrays import Ints as Ints
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.core.spaces.listed_grids import ListedGrid as ListedGrid
from wearlab.core.spaces.observations import Axis as Axis
from wearlab.core.spaces.observations import Grid
from wearlab.exact import solving as solving
from wearlab.exact.grids.problem import discretised
from wearlab.exact.interface import Losses as Losses
from wearlab.exact.scoring import problem_of as problem_of
from wearlab.experiments.interface import OwnFigures
from wearlab.experiments.reports.figures import policies, style
from wearlab.experiments.reports.figures.maps import MapRequest
from wearlab.sim.processes import start_process
from wearlab.sim.processes.own_model import Plant
from wearlab.systems.own_model.model import Model

_PATH_DECISIONS = 200  # enough to show a pattern, few enough to tell apart
_MOST_PANELS, _MOST_LANES, _MOST_NAMED = 6, 12, 8


def policy_map(plant: Model, policy: Policy, request: MapRequest) -> Figure:
    """Without the states in which the model has ended, or which cannot occur in their period."""
    if plant.own_step.layout.hiding:
        from wearlab.experiments.reports.figures.own_model import beliefs

        return beliefs.policy_map(plant, policy, request)
    if not plant.cost_criterion.has_end:
        return policies.plane_map(plant, policy, request)
    problem: Any = discretised(plant)
    model = problem.model
    is_decision = (
        problem.is_reached(np.arange(model.states)).ravel() if plant.ends_after else model.is_decision
    )
    return policies.plane_map(plant, policy, request, is_decision)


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
