"""Fitted laws over the records' own survival curve."""

import numpy as np
from matplotlib.figure import Figure

from wearlab.core.arrays import Floats
from wearlab.core.laws.reading import read_law
from wearlab.experiments.reports.figures import style
from wearlab.fitting import Fitted
from wearlab.fitting.laws import Spells


def kaplan_meier(spells: Spells) -> tuple[Floats, Floats]:
    """The failure times, and the survival after each. A unit is at risk after its entry, up to its time."""
    watched = spells.time > spells.entry
    times, places = np.unique(spells.time[spells.failed & watched], return_inverse=True)

    def before(ages: Floats) -> Floats:
        order = np.argsort(ages)
        return np.append(0, np.cumsum(spells.count[order]))[np.searchsorted(ages[order], times)]

    deaths = np.bincount(places, spells.count[spells.failed & watched])
    return times, np.cumprod(1 - deaths / (before(spells.entry) - before(spells.time)), dtype=float)


def fit_plot(fitted: Fitted) -> Figure:
    """If all units entered late, the curves are of those that survive to the first entry."""
    figure, (panel,) = style.panels(1, width=8.5)
    spells = fitted._spells
    first, last = float(spells.entry.min()), float(spells.time.max())
    times, alive = kaplan_meier(spells)
    steps = np.append(1.0, alive)
    panel.step([first, *times, last], [*steps, steps[-1]], where="post", color="black", label="Kaplan-Meier")
    ages = np.linspace(first, last, 300)
    for index, each in enumerate(fitted.fits):
        survival = read_law(each.law).log_survival(ages)
        look = {**style.look(index), "markevery": (8 * index + 5, 40), "markersize": 4, "linewidth": 1.2}
        panel.plot(ages, np.exp(survival - survival[0]), label=f"{each.dist}, AIC {each.aic:.1f}", **look)
    virtual = "repair_efficiency" in fitted.fits[0].parameters
    panel.set(
        xlabel="virtual age" if virtual else "age",
        ylabel="share surviving" + (f" from age {first:g}" if first else ""),
    )
    panel.grid(alpha=0.25)
    style.side_legend(panel)
    return figure
