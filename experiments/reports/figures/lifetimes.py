"""Fitted laws over the records' own survival curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearlab.experiments.reports.figures import style
from wearlab.fitting.likelihoods.laws import Fit
from wearlab.fitting.likelihoods.survival import kaplan_meier, turnbull
from wearlab.fitting.lives import Fitted, drawn_spells
from wearlab.fitting.shown import label_of
from wearlab.fitting.spells import Spells

_DECADES = (
    30  # times the shortest group's longest life: the range beyond which ages are drawn logarithmically
)
_LEGEND_HEIGHT = 0.2  # inches for each group


def _own_survival(panel: Axes, spells: Spells, is_named: bool, **look: Any) -> None:
    first, last = float(spells.entry.min()), float(spells.time.max())
    if spells.inexact.any():  # drawn straight across each interval, within which it says nothing
        starts, ends, alive = turnbull(spells)
        corners = [first, *np.column_stack([starts, ends]).ravel(), last]
        panel.plot(corners, np.repeat(np.append(1.0, alive), 2), label="Turnbull" * is_named, **look)
    else:
        times, alive = kaplan_meier(spells)
        steps = np.append(1.0, alive)
        panel.step(
            [first, *times, last], [*steps, steps[-1]], where="post", label="Kaplan-Meier" * is_named, **look
        )


def _law(panel: Axes, fit: Fit, spells: Spells, index: int, label: str) -> None:
    ages = np.linspace(spells.entry.min(), spells.time.max(), 300)
    survival = fit.distribution().log_survival(ages)
    look = {**style.look(index), "markevery": (8 * (index % 5) + 5, 40), "markersize": 4, "linewidth": 1.2}
    panel.plot(ages, np.exp(survival - survival[0]), label=label, **look)


def fit_plot(fitted: Fitted) -> Figure:
    """If all units entered late, the curves are of those that survive to the first entry."""
    figure, (panel,) = style.panels(1, width=8.5, height=max(3.8, _LEGEND_HEIGHT * len(fitted.groups)))
    parts = list(fitted.groups.values()) or [fitted]
    for index, (label, group) in enumerate(fitted.groups.items()):
        _own_survival(
            panel, drawn_spells(group), False, color=style.look(index)["color"], linewidth=0.8, alpha=0.7
        )
        _law(
            panel,
            group.fits[0],
            drawn_spells(group),
            index,
            f"{style.literal(label_of(label))}: {group.fits[0].dist}",
        )
    if not fitted.groups:
        _own_survival(panel, drawn_spells(fitted), True, color="black")
    for index, each in enumerate(fitted.fits):
        _law(panel, each, drawn_spells(fitted), index, f"{each.dist}, AIC {each.aic:.1f}")
    longest = [float(drawn_spells(each).time.max()) for each in parts]
    if max(longest) > _DECADES * min(longest):
        panel.set_xscale("log", nonpositive="mask")
    firsts = {float(drawn_spells(each).entry.min()) for each in parts}
    since = (
        " from each group's first entry" if len(firsts) > 1 else f" from age {max(firsts):g}" * any(firsts)
    )
    virtual = "repair_efficiency" in parts[0].fits[0].parameters
    panel.set(
        xlabel=("virtual age" if virtual else "age") + (f", in {fitted.unit}" if fitted.unit else ""),
        ylabel=f"share surviving{since}",
    )
    panel.grid(alpha=0.25)
    style.side_legend(panel)
    return figure
