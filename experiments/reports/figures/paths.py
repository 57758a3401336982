"""The figure of one short run."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from wearlab.core.arrays import Floats
from wearlab.core.policies.policy import Policy
from wearlab.experiments.interface import FIGURES, highlights
from wearlab.experiments.reports.figures import style
from wearlab.sim.processes import start_process
from wearlab.sim.tracing import flat
from wearlab.systems.scenario import Scenario

_PATH_STOPS = 12  # enough to show a pattern, few enough to tell apart
_PATH_EVENTS = 20_000  # the most that a figure of this width can show
_STATE_COLOURS = {"maintenance": 1, "replacement": 2, "waiting": 3, "idle": 7, "repair": 5}  # others, 0
_HALF_LANE = 0.35
_MOST_CURVES, _MOST_LABELS = 3, 6
_EVENTS_WITHOUT_STOPS = 200  # of a plant that has no machine to stop

Trace = dict[str, list[Any]]


def _trace(plant: Scenario, policy: Policy, seed: int) -> Trace:
    """One SimPy run, until the machine has stopped a dozen times."""
    events: list[dict[str, Any]] = []
    process, stops = start_process(plant, np.random.SeedSequence(seed), events.append), 0
    actor, starts = policy.actor(np.random.default_rng(0)), np.array([True])
    most_events = _PATH_EVENTS if plant.limit_form else _EVENTS_WITHOUT_STOPS
    while stops < _PATH_STOPS * max(len(plant.team), 1) and len(events) < most_events:
        before = len(events)
        process.step(actor(np.array([process.observe()], dtype=float), starts)[0].tolist())
        if len(events) == before and not plant.limit_form:
            process.note("decision")
        starts = np.array([False])
        stops += sum(event["event"] in ("failure", "maintenance") for event in events[before:])
    columns = defaultdict(list)
    for event in events:
        for name, value in flat(event).items():
            columns[name].append(value)
    return columns


def _colour(state: str) -> str:
    return style.COLOURS[_STATE_COLOURS.get(state, 0)]


def _draw_spells(panel: Axes, time: Floats, states: list[str], state: str, lane: int) -> None:
    inside = np.concatenate([[0], np.array(states[:-1]) == state, [0]])
    edges = time[np.flatnonzero(np.diff(inside))].reshape(-1, 2)
    spells = [(start, end - start) for start, end in edges]
    panel.broken_barh(spells, (lane - _HALF_LANE, 2 * _HALF_LANE), color=_colour(state))


def _lanes_by_state(panel: Axes, time: Floats, trace: Trace) -> None:
    lanes, events = list(dict.fromkeys(trace["state"])), np.array(trace["event"])
    for lane, state in enumerate(lanes):
        _draw_spells(panel, time, trace["state"], state, lane)
    for event in ("repair", "replacement"):  # these take no time
        if (events == event).any():
            panel.vlines(
                time[events == event], len(lanes) - _HALF_LANE, len(lanes) + _HALF_LANE, color=_colour(event)
            )
            lanes.append(event)
    panel.set_yticks(range(len(lanes)), lanes)


def _lanes_by_machine(panel: Axes, time: Floats, trace: Trace, labels: tuple[str, ...]) -> None:
    machines = [states for name, states in trace.items() if name.startswith("state_")]
    kinds = list(dict.fromkeys(state for states in machines for state in states))
    for lane, states in enumerate(machines):
        for state in kinds:
            _draw_spells(panel, time, states, state, lane)
    style.whole_ticks(panel.yaxis, [0])
    if len(labels) <= _MOST_LABELS:
        panel.set_yticks(range(len(labels)), list(map(style.literal, labels)))
    panel.invert_yaxis()
    style.side_legend(panel, [Patch(color=_colour(state), label=state) for state in kinds])


def _draw_curves(panel: Axes, time: Floats, trace: Trace, field: str, names: list[str]) -> None:
    for index, name in enumerate(names):
        drawn = "steps-post" if isinstance(trace[name][0], int) else "default"
        panel.plot(time, trace[name], drawstyle=drawn, label=name, **style.path_look(index))
    panel.set_ylabel(field)
    style.whole_ticks(panel.yaxis, trace[names[0]])
    if len(names) > 1:
        style.side_legend(panel)


def _draw_shades(panel: Axes, time: Floats, trace: Trace, field: str, names: list[str]) -> None:
    """A lane for each stock, as so many curves would hide each other."""
    values = np.array([trace[name][:-1] for name in names])
    mesh = panel.pcolormesh(time, np.arange(len(names) + 1) - 0.5, values, cmap="viridis", rasterized=True)
    panel.figure.colorbar(mesh, cax=panel.inset_axes((1.03, 0, 0.02, 1)), label="units")
    panel.set_ylabel(f"{field}, by number")
    style.whole_ticks(panel.yaxis, [0])
    panel.invert_yaxis()


def sample_path(plant: Scenario, policy: Policy, seed: int = 0) -> Figure:
    if (own := FIGURES.get(plant.system)) and own.sample_path:
        return own.sample_path(plant, policy, seed)
    trace = _trace(plant, policy, seed)
    has_machines = any(name.startswith("state") for name in trace)
    figure, (top, *lower) = style.time_panels([2, 1] if has_machines else [1], height=4.4)
    field = highlights(plant).field
    names = [name for name in trace if name.startswith(field)]
    time = np.array(trace["time"])
    (_draw_curves if len(names) <= _MOST_CURVES else _draw_shades)(top, time, trace, field, names)
    for panel in lower:
        if "state" in trace:
            _lanes_by_state(panel, time, trace)
        else:
            _lanes_by_machine(panel, time, trace, plant.labels)
        panel.set_ylabel("machine")
    return figure
