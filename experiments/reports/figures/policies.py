"""Figures of one policy on one scenario."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wearlab.core.arrays import Array
from wearlab.core.policies.policy import Policy
from wearlab.exact import optimum
from wearlab.exact.scoring import discretised
from wearlab.experiments.reports.figures import style
from wearlab.sim.processes.process import start_process
from wearlab.sim.tracing import flat
from wearlab.systems.scenario import Scenario

_PLOTTED = ("stock", "level", "levels", "surplus", "age")  # a sample path shows the first that the plant has
_MARKED = 8  # states on a policy map; more would hide it
_MARKS_ACROSS = 25  # how many marks fit side by side in a panel
_LEAST_MARKED = 0.02  # of the worst state's excess cost
_HARDLY_REACHED = 1e-7  # of the most visited state's visits
_SHOWN_VISITS = 0.9999  # a long axis is cut somewhat beyond this share of the visits
_SHOWN_MARGIN = 1.5
_SHORT_AXIS = 30  # points, which are always all shown
_PATH_STOPS = 12  # of a sample path: enough to show a pattern, few enough to tell apart
_PATH_EVENTS = 20_000  # the most that a figure of this width can show
_STATE_COLOURS = {"maintenance": 1, "replacement": 2, "idle": 7, "repair": 5}  # others, 0


def _worst(excess: Array) -> list[tuple[int, int]]:
    """The cells that cost most, far enough apart for their marks not to overlap."""
    left, cells, (high, wide) = (
        excess.copy(),
        list[tuple[int, int]](),
        (size // _MARKS_ACROSS for size in excess.shape),
    )
    while len(cells) < _MARKED and left.max() > _LEAST_MARKED * excess.max():
        row, column = divmod(int(left.argmax()), left.shape[1])
        left[max(row - high, 0) : row + high + 1, max(column - wide, 0) : column + wide + 1] = 0
        cells.append((row, column))
    return cells


def policy_map(plant: Scenario, policy: Policy, name: str = "policy") -> Figure:
    """With more than two fields, the plane of two in which the policy loses most."""
    found = discretised(plant).losses(policy)
    grid = found.grid
    across = grid.place(plant.limit_form.field)
    upward = next(place for place in range(len(grid.axes)) if place != across)
    x, y, rest = (
        grid.axes[across],
        grid.axes[upward],
        [a for p, a in enumerate(grid.axes) if p not in (across, upward)],
    )

    def planes(table: Array) -> Array:
        return np.moveaxis(table.reshape(grid.shape), (upward, across), (-2, -1)).reshape(-1, y.size, x.size)

    weights = found.excess if found.excess.sum() > 1e-9 * optimum.optimum(plant).cost else None
    plane = int(planes(found.visits if weights is None else weights).sum(axis=(1, 2)).argmax())
    reached = np.cumsum(planes(found.visits).sum(axis=(0, 1)))
    shown = (
        min(int(_SHOWN_MARGIN * np.searchsorted(reached, _SHOWN_VISITS * reached[-1])) + 4, x.size)
        if x.size > _SHORT_AXIS
        else x.size
    )
    along = np.linspace(x.low, x.points[shown - 1], shown)  # the axis's own points, unless its steps grow
    picked = x.nearest(along)
    tables = [planes(each.table(grid))[plane][:, picked] for each in (policy, optimum.optimum(plant).policy)]
    figure, axes = style.panels(2, columns=2, height=4)
    for panel, table in zip(axes, tables, strict=True):
        style.regions(panel, along, y.points, table, x.label, y.label)
    axes[1].set_title("optimal")
    unseen = planes(found.visits)[plane][:, picked] < _HARDLY_REACHED * found.visits.max()
    veil = np.where(unseen[:, :, None], (1, 1, 1, 0.65), 0)
    axes[0].imshow(
        veil, origin="lower", extent=axes[0].images[0].get_extent(), aspect="auto", interpolation="nearest"
    )
    axes[0].set_title(f"{style.literal(name)} (pale: hardly ever reached)")
    marks = []
    if weights is not None and (
        cells := _worst(planes(weights)[plane][:, picked] * (tables[0] != tables[1]))
    ):
        rows, columns = np.transpose(cells)
        mark: dict[str, Any] = {
            "marker": "X",
            "color": "black",
            "edgecolors": "white",
            "s": 70,
            "clip_on": False,
        }
        marks.append(axes[0].scatter(along[columns], y.points[rows], label="states that cost most", **mark))
    fixed = zip(rest, np.unravel_index(plane, [axis.size for axis in rest]) if rest else (), strict=True)
    if where := ", ".join(f"{axis.label} = {axis.points[index]:g}" for axis, index in fixed):
        figure.suptitle(f"at {where}", fontsize="medium")
    style.legend_of_regions(
        figure, {int(action): plant.space.actions[action] for action in np.unique(tables)}, *marks
    )
    return figure


def _trace(plant: Scenario, policy: Policy, seed: int) -> dict[str, list[Any]]:
    """One SimPy run, until the machine has stopped a dozen times."""
    events: list[dict[str, Any]] = []
    process, stops = start_process(plant, np.random.SeedSequence(seed), events.append), 0
    actor, starts = policy.actor(None), np.array([True])
    while stops < _PATH_STOPS and len(events) < _PATH_EVENTS:
        before = len(events)
        process.step(int(actor(np.array([process.observe()], dtype=float), starts)[0]))
        starts = np.array([False])
        stops += sum(event["event"] in ("failure", "maintenance") for event in events[before:])
    columns = defaultdict(list)
    for event in events:
        for name, value in flat(event).items():
            columns[name].append(value)
    return columns


def sample_path(plant: Scenario, policy: Policy, seed: int = 0) -> Figure:
    trace = _trace(plant, policy, seed)
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    field = next(name for name in _PLOTTED if name in plant.grid.fields)
    names = [name for name in trace if name.startswith(field)]
    time = np.array(trace["time"])
    for index, name in enumerate(names):
        drawn = "steps-post" if isinstance(trace[name][0], int) else "default"
        top.plot(
            time,
            trace[name],
            **{**style.look(index), "marker": "", "linestyle": ("-", "--", ":")[index % 3]},
            drawstyle=drawn,
            label=name,
            linewidth=1.2,
        )
    top.set_ylabel(field)
    style.whole_ticks(top.yaxis, trace[names[0]])
    if len(names) > 1:
        style.side_legend(top)
    states, events = np.array(trace["state"]), np.array(trace["event"])
    lanes = list(dict.fromkeys(trace["state"]))
    for lane, state in enumerate(lanes):
        edges = time[np.flatnonzero(np.diff(np.concatenate([[0], states[:-1] == state, [0]])))].reshape(-1, 2)
        bottom.broken_barh(
            [(start, end - start) for start, end in edges],
            (lane - 0.35, 0.7),
            color=style.COLOURS[_STATE_COLOURS.get(state, 0)],
        )
    for event in ("repair", "replacement"):  # these take no time
        if (events == event).any():
            bottom.vlines(
                time[events == event],
                len(lanes) - 0.35,
                len(lanes) + 0.35,
                color=style.COLOURS[_STATE_COLOURS[event]],
            )
            lanes.append(event)
    bottom.set_yticks(range(len(lanes)), lanes)
    bottom.set(xlabel="time", ylabel="machine")
    for panel in (top, bottom):
        panel.spines[["top", "right"]].set_visible(False)
    return figure
