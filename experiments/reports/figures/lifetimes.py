"""Fitted laws over the records' own survival curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearlab.experiments.reports.figures import style
from wearlab.fitting.demand import FittedDemand, tally_of
from wearlab.fitting.likelihoods.fit import Fit
from wearlab.fitting.likelihoods.survival import kaplan_meier, turnbull
from wearlab.fitting.lives import Fitted, drawn_spells, reading_of
from wearlab.fitting.shown import named_groups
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
    for label, each in named_groups(fitted):
        (values, periods), name = tally_of(each), label and f"{style.literal(label)}: "
        colour = style.look(index)["color"] if name else "black"
        beyond = 1 - np.cumsum(periods) / periods.sum()
        panel.plot(values, beyond, "o", color=colour, markersize=4, label=f"{name}the records")
        counts = np.arange(max(values[0] - 1, 0), values[-1] + 2)
        for fit in each.fits[: 1 if is_plain or name else None]:
            look: dict[str, Any] = {**style.look(index), "marker": None, "linewidth": 1.2}
            shown = "the fitted law" if is_plain else f"{name}{fit.dist}, AIC {fit.aic:.1f}"
            panel.step(counts, fit.distribution().survival(counts), where="post", label=shown, **look)
            index += 1
    panel.locator_params(axis="x", integer=True)
    style.label_curves(panel, "demand in a period", "share of periods with more")
    return figure


def fit_plot(fitted: Fitted | FittedDemand, is_plain: bool = False) -> Figure:
    """If all units entered late, the curves are of those that survive to the first entry.

    A plain one has the best law alone, and no terms of statistics.
    """
    if isinstance(fitted, FittedDemand):
        return _demand_plot(fitted, is_plain)
    size = (6, 3) if is_plain else (8.5, max(3.8, _LEGEND_HEIGHT * len(fitted.groups)))
    figure, (panel,) = style.panels(1, 1, *size)
    parts = named_groups(fitted)
    for index, (name, each) in enumerate(parts):
        spells, best = drawn_spells(each), each.fits[0]
        if fitted.groups:
            _own_survival(panel, spells, color=style.look(index)["color"], linewidth=0.8, alpha=0.7)
            _law(panel, best, spells, index, f"{style.literal(name)}: {best.dist}")
        elif is_plain:
            _own_survival(panel, spells, color="black", label="the records")
            _law(panel, best, spells, 0, "the fitted law")
        else:
            estimate = "Turnbull" if spells.inexact.any() else "Kaplan-Meier"
            _own_survival(panel, spells, color="black", label=estimate)
            for rank, fit in enumerate(each.fits):
                _law(panel, fit, spells, rank, f"{fit.dist}, AIC {fit.aic:.1f}")
    longest = [float(drawn_spells(each).time.max()) for _, each in parts]
    if max(longest) > _DECADES * min(longest):
        panel.set_xscale("log", nonpositive="mask")
    firsts = {float(drawn_spells(each).entry.min()) for _, each in parts}
    since = (
        " from each group's first entry" if len(firsts) > 1 else f" from age {max(firsts):g}" * any(firsts)
    )
    age = "virtual age" if reading_of(fitted).table.options.repairable else "age"
    unit = f", in {style.literal(fitted.unit)}" if fitted.unit else ""
    style.label_curves(panel, age + unit, f"share surviving{since}")
    return figure
