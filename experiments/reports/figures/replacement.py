"""The cost against the age of replacement."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from wearlab.core.units import of_one
from wearlab.exact.solving import optimum
from wearlab.experiments.interface import OwnFigures
from wearlab.experiments.reports.figures import style
from wearlab.systems.replacement import Replacement

_POINTS = 400
_BEYOND_BEST = 4  # times the best age, or the mean life, to which the curve goes
_HIGHEST = 3  # times the least cost, at which the curve is cut


def _with_unit(name: str, unit: str | None) -> str:
    return style.literal(f"{name}, in {unit}" if unit else name)


def cost_against_age(plant: Replacement) -> Figure:
    unit = plant.unit
    best, never = optimum(plant).form["age"], unit.cost_of_never
    has_best = best is not None and best > plant.age_step
    oldest = min(_BEYOND_BEST * (best if has_best else unit.life.mean), unit.searched_ages[-1])
    ages = np.linspace(0, oldest, _POINTS + 1)[1:]
    costs = unit.cost_of(unit.so_far(ages))
    top = _HIGHEST * costs.min()
    figure, (panel,) = style.panels(1)
    panel.plot(ages, costs, color=style.COLOURS[0], label="replace at this age")
    if never <= top:
        panel.axhline(never, color=style.COLOURS[7], linestyle="--", label="never replace")
    if has_best:
        panel.plot(best, unit.cost_at(best), "o", color=style.COLOURS[1], label=f"the best age, {best:g}")
    what = (
        plant.cost_criterion.name
        if plant.cost_criterion.is_total
        else f"cost per {of_one(plant.time_unit or 'unit of time')}"
    )
    panel.set(xlim=(0, oldest), ylim=(0, top))
    style.label_curves(panel, _with_unit("age", plant.time_unit), _with_unit(what, plant.currency))
    return figure


def report_figures(plant: Replacement, policy: str, metrics: Mapping[str, float]) -> dict[str, Figure]:
    return {"Cost against the age of replacement": cost_against_age(plant)}


OWN_FIGURES = OwnFigures(in_report=report_figures)
