"""Estimates and 95% intervals from the totals of independent runs.

Every figure is a function of the totals summed over all runs; its interval is Student's t on the
jackknife over the runs.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from wearlab.core.arrays import Floats
from wearlab.sim.processes import process_class
from wearlab.systems.scenario import Scenario

Totals = dict[str, Floats]
_FEW_EVENTS = 200  # below which a count is too skewed for a symmetric interval
_FALSE_ALARM = 1e-7  # the chance of taking one closed class for several


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


def resampled(totals: Totals) -> Totals:
    """Each total over all runs, then without each run in turn."""
    return {name: by_run.sum() - np.append(0.0, by_run) for name, by_run in totals.items()}


def ratio(top: Floats, bottom: Floats | float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom != 0, top / bottom, np.nan)


def estimate(values: Floats) -> Estimate:
    """From a figure's values on the `resampled` totals."""
    runs = len(values) - 1
    if np.isinf(values).all():
        return Estimate(*[float(values[0])] * 3)
    half = float(scipy.special.stdtrit(runs - 1, 0.975) * np.sqrt((runs - 1) * np.var(values[1:])))
    return Estimate(float(values[0]), float(values[0]) - half, float(values[0]) + half)


def costs(plant: Scenario, sums: Totals, name: str = "cost") -> Floats:
    return ratio(sums[name], sums[plant.cost_criterion.denominator])


def metrics(plant: Scenario, sums: Totals) -> Totals:
    return {name: ratio(sums[top], sums[bottom]) for name, (top, bottom) in plant.metric_ratios.items()}


def metric_estimate(plant: Scenario, sums: Totals, name: str) -> Estimate:
    """A rate of rare events also gets the exact Poisson interval (Garwood 1936), which covers at zero."""
    top, bottom = plant.metric_ratios[name]
    found, events, exposure = estimate(ratio(sums[top], sums[bottom])), sums[top][0], sums[bottom][0]
    low, high = max(found.low, 0.0) if found.value >= 0 else found.low, found.high
    is_unseen = not events and top in plant.counted_tallies.values()
    if (is_unseen or top in process_class(plant).event_tallies) and events < _FEW_EVENTS and exposure > 0:
        low = min(low, scipy.special.gammaincinv(events, 0.025) / exposure) if events else 0.0
        high = max(high, scipy.special.gammaincinv(events + 1, 0.975) / exposure)
    return Estimate(found.value, float(low), float(high))


def weighed_by_run(halfway: Totals, totals: Totals) -> Totals:
    """The totals, scaled to equal time if the runs have settled into regimes whose steps differ in length.

    A policy can split the states into several closed classes. The cost from the start state weighs each
    by its probability, whereas pooled runs would also weigh it by the length of its steps.
    """
    time, runs = totals["time"], len(totals["time"])
    between, within = np.var(time, ddof=1), np.mean((time - 2 * halfway["time"]) ** 2)
    if between <= scipy.special.fdtri(runs - 1, runs, 1 - _FALSE_ALARM) * within:
        return totals
    return {name: by_run * time.mean() / time for name, by_run in totals.items()}
