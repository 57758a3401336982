"""The figures of a fleet. Its joint states are too many to draw, so both show simulated runs."""

import numpy as np
from matplotlib.figure import Figure

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.fleets.serving import states_at
from wearlab.core.policies.policy import Policy
from wearlab.exact import solving
from wearlab.experiments.interface import OwnFigures
from wearlab.experiments.reports.figures import style
from wearlab.experiments.reports.figures.maps import MapRequest, add_legend, panels_for
from wearlab.sim.forecasts import periods_of
from wearlab.systems.fleet.scenario import FleetScenario, units_of

_PATH_PERIODS, _MAP_PERIODS = 60, 200  # where the fleet has no earlier end
_MAP_STEPS, _MOST_RUNS = 1_000_000, 500  # of units
_MOST_FIELDS, _MOST_POINTS = 4, 40
_LEAST_SEEN = 20  # times, for a point to be drawn


def _worked_on(plant: FleetScenario, policy: Policy) -> tuple[Floats, Floats]:
    """For each unit in each period of some runs: its fields, and whether its action was not the default."""
    units, count, periods = units_of(plant), len(plant.labels), plant.outline.ends_after or _MAP_PERIODS
    runs = 1 if policy.one_at_a_time else int(np.clip(_MAP_STEPS // (count * periods), 1, _MOST_RUNS))
    fields, has_work = [], []
    for seen, actions, _ in periods_of(plant, policy, periods, runs, 0):
        fields.append(
            seen[:, : count * len(units.lows)]
            .reshape(runs, -1, count)
            .swapaxes(1, 2)
            .reshape(runs * count, -1)
        )
        has_work.append((actions != units.defaults[states_at(units, seen)]).ravel())
    return np.vstack(fields), np.concatenate(has_work).astype(float)


def policy_map(plant: FleetScenario, policy: Policy, request: MapRequest) -> Figure:
    """The share of the units that get work, against each field of a unit; or against `x` alone."""
    if request.y or request.at:
        raise WearlabError("A fleet's map is along one field of its units at a time. Leave out y and at.")
    axes = plant.team[0].space.grid.axes[: len(plant.outline.axes[0])]
    chosen = request.places(axes)[0]
    places = range(min(len(axes), len(request.axes) or _MOST_FIELDS)) if chosen is None else [chosen]
    policies = zip(request.titles, (policy, solving.optimum(plant).policy), strict=False)
    shown = {title: _worked_on(plant, each) for title, each in policies}
    figure, panels = panels_for(request, len(places), min(len(places), 2), height=2.8)
    for place, panel in zip(places, panels, strict=True):
        axis = axes[place]
        reach = max(fields[:, place].max() for fields, _ in shown.values()) - axis.low
        width, curves = axis.step * max(np.ceil(reach / axis.step / _MOST_POINTS), 1), {}
        for label, (fields, has_work) in shown.items():
            cells = ((fields[:, place] - axis.low) / width + 1e-9).astype(int)
            counts, worked = np.bincount(cells), np.bincount(cells, has_work)
            points = np.flatnonzero(counts >= min(_LEAST_SEEN, counts.max()))
            curves[label] = (axis.low + width * points, worked[points] / counts[points])
        style.lines(panel, curves, axis.field, "share that gets work", legend=False)
    add_legend(figure, panels[0], request, list(panels[0].lines))
    return figure


def sample_path(plant: FleetScenario, policy: Policy, seed: int) -> Figure:
    """The cost of each period, and the use of each limit."""
    own = plant.outline
    periods = min(own.ends_after or _PATH_PERIODS, _MAP_PERIODS)
    tallies = np.vstack([each.tallies for each in periods_of(plant, policy, periods, 1, seed)])
    figure, (top, *lower) = style.time_panels([3, *[2] * len(own.limits)], height=2.4 + 1.3 * len(own.limits))
    edges = own.period * np.arange(periods + 1)
    for place, name in enumerate(own.costs):
        top.stairs(
            tallies[:, place],
            edges,
            baseline=None,
            label=style.literal(name),
            color=style.look(place)["color"],
            linewidth=1.2,
        )
    top.set_ylabel("cost")
    style.side_legend(top)
    for panel, (name, most), count in zip(lower, own.limits.items(), own.limit_counts, strict=True):
        panel.stairs(
            tallies[:, (*own.costs, *own.counts).index(count)],
            edges,
            fill=True,
            color=style.COLOURS[4],
            label="used",
        )
        panel.axhline(most, color="black", linestyle="--", linewidth=1, label="limit")
        panel.set_ylabel(style.literal(name))
        style.whole_ticks(panel.yaxis, [most])
        style.side_legend(panel)
    return figure


OWN_FIGURES = OwnFigures(policy_map=policy_map, sample_path=sample_path)
