"""The figures that a line has in place of, or beside, those of one machine."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.exact import solving
from wearlab.exact.forms.line import by_machine, in_conditions
from wearlab.exact.models.line.banded_line import Edges
from wearlab.experiments.interface import OwnFigures
from wearlab.experiments.reports.figures import style
from wearlab.experiments.reports.figures.maps import MapRequest, mark_costliest, panels_for
from wearlab.experiments.reports.figures.policies import HARDLY_REACHED, plane_map
from wearlab.systems.line import Line

_LEAST_MARKED = 0.25  # of the worst point's excess cost
_AGES, _BEYOND_LAST_EDGE = 400, 1.1  # the points along an axis of ages, and where it ends
_NO_LOSS = 1e-7  # of the optimal cost
# Each activity's label and colour; those that a neighbour causes come last.
_ACTIVITIES = {
    "working": ("working", 0),
    "job": ("under a job", 1),
    "waiting": ("failed and waiting", 5),
    "idle": ("idle", 2),
    "starved": ("starved", 4),
    "blocked": ("blocked", 7),
}


def _across(edges: Edges, conditions: int) -> tuple[Floats, Ints]:
    """Evenly spaced points along a panel, and the condition or band that each shows."""
    if not edges:
        return np.arange(conditions, dtype=float), np.arange(conditions)
    ages = np.linspace(0, _BEYOND_LAST_EDGE * edges[-1] + 1, _AGES)
    return ages, np.searchsorted(edges, ages, side="right") - 1


def _draw_usual(panel: Axes, visits: Floats, kinds: list[int], edges: Edges, title: str) -> None:
    points, shown = _across(edges, visits.shape[1])
    usual, levels = np.array(kinds)[visits.argmax(axis=2)], np.arange(len(visits))
    style.regions(panel, points, levels, usual[:, shown], "age" if edges else "condition", "units after it")
    style.veil(panel, (visits.sum(axis=2) <= HARDLY_REACHED * visits.max())[:, shown], opacity=1.0)
    panel.set_title(title, fontsize="medium")


def _usual_best(plant: Line) -> tuple[list[Floats], tuple[Edges, ...]]:
    best = solving.optimum(plant).policy
    own = in_conditions(plant, best)
    visited = own.problem.frequencies(own.of_policy(best))
    seen = own.line.grid.observations(visited.states)
    return by_machine(own.line, seen, own.of_policy(best).act(seen), visited.weights), own.edges


def policy_map(plant: Line, policy: Policy, request: MapRequest) -> Figure:
    """Unless a plane is asked for: each machine's most frequent entry, under the policy and the optimum."""
    if not request.is_plain:
        return plane_map(plant, policy, request)
    best, own = solving.optimum(plant), in_conditions(plant, policy)
    losses = own.problem.losses(own.of_policy(policy))
    visited = np.flatnonzero(losses.visits > 0)
    seen = own.line.grid.observations(visited)
    actions = own.of_policy(policy).act(seen)
    usual = by_machine(own.line, seen, actions, losses.visits[visited])
    differs = actions != own.of_policy(best.policy).act(seen)
    excess = by_machine(own.line, seen, actions, losses.excess[visited, None] * differs)
    usual_best, best_edges = _usual_best(plant)
    least_marked = max(_LEAST_MARKED * max(each.sum(axis=2).max() for each in excess), _NO_LOSS * best.cost)
    shown = [place for place, entry in enumerate(plant.space.entries) if len(entry) > 1] or [0]
    names = list(dict.fromkeys(name for entry in plant.space.entries for name in entry))
    columns = len(request.titles)
    figure, axes = panels_for(request, columns * len(shown), columns, height=2.8)
    marks: list[Any] = []
    for place, left, right in zip(shown, axes[::columns], axes[columns - 1 :: columns], strict=True):
        kinds, edges = [names.index(each) for each in plant.space.entries[place]], own.edges[place]
        label = style.literal(plant.labels[place])
        _draw_usual(left, usual[place], kinds, edges, f"{label}: {request.titles[0]}")
        if not request.beside_optimum:
            continue
        _draw_usual(right, usual_best[place], kinds, best_edges[place], f"{label}: optimal")
        costly = excess[place].sum(axis=2)
        across, levels = edges or range(costly.shape[1]), range(len(costly))
        marks = mark_costliest(left, across, levels, costly * (costly > least_marked)) or marks
    figure.suptitle(
        "What is most often done when a crew is free (white: hardly ever reached)",
        fontsize="medium",
        wrap=True,
    )
    keys = style.region_keys(dict(enumerate(map(style.literal, names))))
    style.legend_below(figure, [*keys, *marks], columns=2 * columns)
    return figure


def _shares_of_time(plant: Line, metrics: Mapping[str, float], used: list[float]) -> Figure:
    places = range(len(plant.machines))
    figure, (panel,) = style.panels(1, height=1.4 + 0.35 * len(places))
    left = np.zeros(len(places))
    for activity, (label, colour) in _ACTIVITIES.items():
        if activity not in plant.activities:
            continue
        shares = np.array([metrics[f"{activity}_share_{place}"] for place in places])
        panel.barh(
            places, shares, 0.6, left=left, color=style.COLOURS[colour], edgecolor="white", label=label
        )
        left += shares
    panel.plot(used, places, "D", color="white", markeredgecolor="black", label="utilisation", clip_on=False)
    panel.set_yticks(
        places,
        [
            style.literal(plant.labels[place]) + ", bottleneck" * (used[place] == max(used))
            for place in places
        ],
    )
    panel.set(xlim=(0, 1), ylim=(len(places) - 0.4, -0.6), xlabel="share of time")
    style.side_legend(panel)
    return figure


def report_figures(plant: Line, policy: str, metrics: Mapping[str, float]) -> dict[str, Figure]:
    """By caption. The bottleneck is the machine that its neighbours hold up least."""
    used = [metrics[f"utilisation_{place}"] for place in range(len(plant.machines))]
    bottleneck = plant.labels[np.argmax(used)]
    caption = f"Under {policy}, {bottleneck} is the bottleneck, with a utilisation of {max(used):.1%}"
    return {caption: _shares_of_time(plant, metrics, used)}


OWN_FIGURES = OwnFigures(policy_map, report_figures)
