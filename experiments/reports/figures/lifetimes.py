"""Fitted laws over the records' own survival curve."""

import numpy as np
from matplotlib.figure import Figure

from wearlab.experiments.reports.figures import style
from wearlab.fitting import Fitted
from wearlab.fitting.likelihoods.survival import kaplan_meier, turnbull


def fit_plot(fitted: Fitted) -> Figure:
    """If all units entered late, the curves are of those that survive to the first entry."""
    figure, (panel,) = style.panels(1, width=8.5)
    spells = fitted._spells
    first, last = float(spells.entry.min()), float(spells.time.max())
    if spells.inexact.any():  # drawn straight across each interval, within which it says nothing
        starts, ends, alive = turnbull(spells)
        steps = np.repeat(np.append(1.0, alive), 2)
        corners = [first, *np.column_stack([starts, ends]).ravel(), last]
        panel.plot(corners, steps, color="black", label="Turnbull")
    else:
        times, alive = kaplan_meier(spells)
        steps = np.append(1.0, alive)
        panel.step(
            [first, *times, last], [*steps, steps[-1]], where="post", color="black", label="Kaplan-Meier"
        )
    ages = np.linspace(first, last, 300)
    for index, each in enumerate(fitted.fits):
        survival = each._law().log_survival(ages)
        look = {**style.look(index), "markevery": (8 * index + 5, 40), "markersize": 4, "linewidth": 1.2}
        panel.plot(ages, np.exp(survival - survival[0]), label=f"{each.dist}, AIC {each.aic:.1f}", **look)
    virtual = "repair_efficiency" in fitted.fits[0].parameters
    panel.set(
        xlabel=("virtual age" if virtual else "age") + (f", in {fitted.unit}" if fitted.unit else ""),
        ylabel="share surviving" + (f" from age {first:g}" if first else ""),
    )
    panel.grid(alpha=0.25)
    style.side_legend(panel)
    return figure
