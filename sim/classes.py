"""Whether runs settle into closed classes of states that differ in cost, and how soon.

The long-run average from the start is then g = sum_k p_k g_k, over the classes k with their chances p_k. A
run shows only one g_k however long it is, and a few runs may all miss a rare class. So a probe starts many
short runs, and follows the most unusual ones. In one class their cost rates soon agree, and the probe ends.
Rates that still differ after a very long time are taken to be those of different classes.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from wearlab.core.arrays import Floats, Ints
from wearlab.sim.compiled_runs import CompiledRuns
from wearlab.sim.run_lengths import affordable
from wearlab.sim.runs import BatchSizer
from wearlab.sim.statistics import ratio
from wearlab.systems.scenario import Scenario

STARTS = 2000  # of a probe; a class with a chance of 0.35% is among them 999 times in 1000
_EXTREMES = 4  # runs that are followed for the highest cost, for the lowest, and for rare values of fields
_THINNING = 8  # one run in so many goes on for a while in any case, for a choice that comes later
_BATCHES = 8  # of a stretch of a run, whose spread is the noise in its rate
_FALSE_ALARM = 1e-3  # which only costs a longer look
_NEGLIGIBLE = 1e-3  # difference between rates, as a share of them: a tenth of the default precision
_GROWTH = 4  # from one stretch to the next
_FOREVER = 1_000_000  # decisions of one run: eight times those of a default round
_IN_PYTHON = 30  # times fewer, where the policy is asked in Python
_SETTLING_RUNS = 128  # they show a drift of a third of one run's noise
_FIRST_STRETCH = 100  # decisions, as in the shortest warm-up of a model
_CALM_STRETCHES = 3  # before the final one, so that rates have held for some 200 times the transient
_DRIFT, _SCATTER = 4.0, 3.0  # standard errors, and times the variance, that are beyond chance


@dataclass(frozen=True)
class Classes:
    settled: int | None  # decisions, after which a run has forgotten all but its class; None if too many
    lowest: float  # of the cost rates that were seen
    highest: float

    def are_among(self, rates: Floats) -> bool:
        """Whether some of these runs are near each end."""
        near = (self.highest - self.lowest) / 4
        return bool(rates.min() < self.lowest + near and rates.max() > self.highest - near)


def _rates(runs: CompiledRuns, decisions: int, batches: int = 1) -> Floats:
    """The cost rates over so many more decisions, by batch and run."""
    marks, sizer = [runs.totals], BatchSizer()
    for _ in range(batches):
        quotas = runs.decisions + max(decisions // batches, 1)
        while not runs.advance(quotas, sizer.next()):
            pass
        marks.append(runs.totals)
    return ratio(*(np.diff([mark[name] for mark in marks], axis=0) for name in ("cost", "time")))


def _unusual(runs: CompiledRuns, decisions: int) -> Ints:
    """By their cost, and by the fields that no longer move, whose cost may take longer to show."""
    _rates(runs, decisions // 2)
    before = runs.values
    by_cost = np.argsort(_rates(runs, decisions // 2)[0], kind="stable")
    still = before[:, (before == runs.values).mean(axis=0) > 1 - 1 / _BATCHES]
    kinds = still @ np.random.default_rng(0).random(still.shape[1])  # one number for each set of values
    _, firsts, counts = np.unique(kinds, return_index=True, return_counts=True)
    rarest = firsts[np.argsort(counts, kind="stable")[:_EXTREMES]]
    return np.unique(np.concatenate([by_cost[:_EXTREMES], by_cost[-_EXTREMES:], rarest]))


def _differ(rates: Floats) -> bool:
    """Fisher's analysis of variance, between the runs and within them."""
    means, (batches, runs) = rates.mean(axis=0), rates.shape
    limit = scipy.special.fdtri(runs - 1, runs * (batches - 1), 1 - _FALSE_ALARM)
    is_clear = batches * means.var(ddof=1) > limit * rates.var(axis=0, ddof=1).mean()
    return bool(is_clear and np.ptp(means) > _NEGLIGIBLE * abs(means).max())


def _is_transient(rates: Floats, share: float, final: Floats) -> bool:
    """Whether the rates of a stretch, this share of a batch long, are not yet those of the final batches."""
    errors, slack = rates - final.mean(axis=0), _NEGLIGIBLE * abs(final).mean()
    drifts = abs(errors.mean()) > _DRIFT * errors.std() / np.sqrt(len(errors)) + slack
    noises = final.var(axis=0, ddof=1) * (1 / share + 1 / _BATCHES)
    noisy = noises.sum() ** 2 / (noises**2).sum() if noises.any() else 1.0  # runs, in effect (Satterthwaite)
    limit = max(scipy.special.fdtri(noisy, noisy * (_BATCHES - 1), 1 - _FALSE_ALARM), _SCATTER)
    return bool(drifts or errors.var() > limit * noises.mean() + slack**2)


def _settling_time(runs: CompiledRuns, most: int) -> int | None:
    """The end of the last transient stretch, once enough others have followed it."""
    lengths, stretches = [_FIRST_STRETCH], [_rates(runs, _FIRST_STRETCH)[0]]
    while lengths[-1] < most:
        final = _rates(runs, length := lengths[-1] * _GROWTH, _BATCHES)
        flags = [
            _is_transient(each, own * _BATCHES / length, final)
            for each, own in zip(stretches, lengths, strict=True)
        ]
        transients = int(np.flatnonzero([True, *flags[1:]])[-1]) + 1
        if len(lengths) - transients >= _CALM_STRETCHES:
            return sum(lengths[:transients])
        lengths.append(length)
        stretches.append(final.mean(axis=0))
    return None


def find_classes(plant: Scenario, like: CompiledRuns, decisions: int, seed: int) -> Classes | None:
    """With one class, this takes about so many decisions, in three stages of ever fewer and longer runs."""
    starts = min(STARTS, (stage := decisions // 3) // _BATCHES)
    if starts < _THINNING * _EXTREMES:
        return None
    forever = affordable(plant, _FOREVER // (_IN_PYTHON if like.asks_in_python else 1))
    runs = like.afresh(starts, seed)
    runs.keep(np.union1d(_unusual(runs, stage // starts), np.arange(starts // _THINNING)))
    runs.keep(_unusual(runs, stage // len(runs.decisions)))
    length = stage // len(runs.decisions)
    while _differ(rates := _rates(runs, length, _BATCHES)):
        means = rates.mean(axis=0)
        if length >= forever:
            settled = _settling_time(
                like.afresh(_SETTLING_RUNS, seed + 1),
                max(forever // _BATCHES, _FIRST_STRETCH * _GROWTH**_CALM_STRETCHES),
            )
            return Classes(settled, means.min(), means.max())
        if length * _GROWTH**2 > forever:  # by now the cheapest and the dearest are enough
            runs.keep(np.unique(np.argsort(means)[[0, 1, -2, -1]]))
        length = min(length * _GROWTH, forever)
    return None
