"""Fitted laws over the records' own survival curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearlab.experiments.reports.figures import style
from wearlab.fitting.demand import FittedDemand, tally_of
from wearlab.fitting.likelihoods.fit import Fit
from wearlab.fitting.likelihoods.survival import kaplan_meier, turnbull
from wearlab.fitting.lives import Fitted, drawn_spells
from wearlab.fitting.shown import label_of
from wearlab.fitting.spells import Spells

_DECADES = (
    30  # times the shortest group's longest life: the range beyond which ages are drawn logarithmically
)
_LEGEND_HEIGHT = 0.2  # inches for each group


def _own_survival(panel: Axes, spells: Spells, **look: Any) -> None:
    first, last = float(spells.entry.min()), float(spells.time.max())
    if spells.inexact.any():  # drawn straight across each interval, within which it says nothing
        starts, ends, alive = turnbull(spells)
        corners = [first, *np.column_stack([starts, ends]).ravel(), last]
        panel.plot(corners, np.repeat(np.append(1.0, alive), 2), **look)
    else:
        times, alive = kaplan_meier(spells)
        steps = np.append(1.0, alive)
        panel.step([first, *times, last], [*steps, steps[-1]], where="post", **look)


def _law(panel: Axes, fit: Fit, spells: Spells, index: int, label: str) -> None:
    ages = np.linspace(spells.entry.min(), spells.time.max(), 300)
    survival = fit.distribution().log_survival(ages)
    look = {**style.look(index), "markevery": (8 * (index % 5) + 5, 40), "markersize": 4, "linewidth": 1.2}
    panel.plot(ages, np.exp(survival - survival[0]), label=label, **look)


def _demand_plot(fitted: FittedDemand, is_plain: bool) -> Figure:
    figure, (panel,) = style.panels(1, width=6 if is_plain else 8.5, height=3.4)
    index = 0
    for label, each in (fitted.groups or {"": fitted}).items():
        (values, periods), name = tally_of(each), f"{style.literal(label_of(label))}: " * bool(fitted.groups)
        colour = style.look(index)["color"] if name else "black"
        beyond = 1 - np.cumsum(periods) / periods.sum()
        panel.plot(values, beyond, "o", color=colour, markersize=4, label=f"{name}the records")
        counts = np.arange(max(values[0] - 1, 0), values[-1] + 2)
        for fit in each.fits[: 1 if is_plain or name else None]:
            look: dict[str, Any] = {**style.look(index), "marker": None, "linewidth": 1.2}
            shown = "the fitted law" if is_plain else f"{name}{fit.dist}, AIC {fit.aic:.1f}"
            panel.step(counts, fit.distribution().survival(counts), where="post", label=shown, **look)
            index += 1
    panel.set(xlabel="demand in a period", ylabel="share of periods with more")
    panel.locator_params(axis="x", integer=True)
    panel.grid(alpha=0.25)
    style.side_legend(panel)
    return figure


def fit_plot(fitted: Fitted | FittedDemand, is_plain: bool = False) -> Figure:
    """If all units entered late, the curves are of those that survive to the first entry.

    A plain one has the best law alone, and no terms of statistics.
    """
    if isinstance(fitted, FittedDemand):
        return _demand_plot(fitted, is_plain)
    figure, (panel,) = style.panels(
        1, 1, *((6, 3) if is_plain else (8.5, max(3.8, _LEGEND_HEIGHT * len(fitted.groups))))
    )
    parts = list(fitted.groups.values()) or [fitted]
    for index, (label, group) in enumerate(fitted.groups.items()):
        _own_survival(panel, drawn_spells(group), color=style.look(index)["color"], linewidth=0.8, alpha=0.7)
        _law(
            panel,
            group.fits[0],
            drawn_spells(group),
            index,
            f"{style.literal(label_of(label))}: {group.fits[0].dist}",
        )
    if not fitted.groups:
        estimate = "Turnbull" if drawn_spells(fitted).inexact.any() else "Kaplan-Meier"
        _own_survival(
            panel, drawn_spells(fitted), color="black", label="the records" if is_plain else estimate
        )
    for index, each in enumerate(fitted.fits[: 1 if is_plain else None]):
        name = "the fitted law" if is_plain else f"{each.dist}, AIC {each.aic:.1f}"
        _law(panel, each, drawn_spells(fitted), index, name)
    longest = [float(drawn_spells(each).time.max()) for each in parts]
    if max(longest) > _DECADES * min(longest):
        panel.set_xscale("log", nonpositive="mask")
    firsts = {float(drawn_spells(each).entry.min()) for each in parts}
    since = (
        " from each group's first entry" if len(firsts) > 1 else f" from age {max(firsts):g}" * any(firsts)
    )
    virtual = "repair_efficiency" in parts[0].fits[0].parameters
    panel.set(
        xlabel=("virtual age" if virtual else "age")
        + (f", in {style.literal(fitted.unit)}" if fitted.unit else ""),
        ylabel=f"share surviving{since}",
    )
    panel.grid(alpha=0.25)
    style.side_legend(panel)
    return figure
