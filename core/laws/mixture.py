"""Weibull lives of several kinds of unit, mixed."""

import math
from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law, Weibull

_MOST_STEPS, _SETTLED = 100, 1e-11  # in the logarithm of a time; six steps are usual
_LOG_TIMES = 700.0  # on either side of zero: all that doubles hold


def _log_survival(t: Floats, shares: Floats, shapes: Floats, scales: Floats) -> Floats:
    hazards = (t[..., None] / scales) ** shapes
    failed = (shares * -np.expm1(-hazards)).sum(axis=-1)
    late = np.logaddexp.reduce(np.log(shares) - hazards, axis=-1)
    return np.asarray(np.where(failed < 0.5, np.log1p(-np.minimum(failed, 0.5)), late))


def times_at(hazard: Floats, shares: Floats, shapes: Floats, scales: Floats) -> Floats:
    """The kinds are the last axis. The time lies between their own, and is found by Newton's method.

    The logarithm of the hazard is nearly linear in that of the time. Where a step would leave the bracket, as
    on the plateau between two kinds, the bracket is halved.
    """
    wanted = np.log(np.clip(hazard, 1e-300, 1e300))
    own = np.log(scales) + wanted[..., None] / shapes
    low, high = np.clip([own.min(axis=-1), own.max(axis=-1)], -_LOG_TIMES, _LOG_TIMES)
    log_time = (low + high) / 2
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            time = np.asarray(np.exp(log_time))
            hazards = (time[..., None] / scales) ** shapes
            reached = -_log_survival(time, shares, shapes, scales)
            slope = (shares * np.exp(reached[..., None] - hazards) * shapes * hazards).sum(axis=-1) / reached
            excess = np.log(reached) - wanted
            low, high = np.where(excess >= 0, low, log_time), np.where(excess >= 0, log_time, high)
            before, log_time = log_time, log_time - excess / slope
            log_time = np.where((low <= log_time) & (log_time <= high), log_time, (low + high) / 2)
            if (abs(log_time - before) < _SETTLED).all():
                break
    return np.where(
        (log_time > _LOG_TIMES - 1) | (hazard == math.inf), math.inf, np.exp(log_time) * (hazard > 0)
    )


@dataclass(eq=False)
class WeibullMixture(Law):
    """A unit is of kind j with the chance shares[j]. S(t) sums shares[j] exp(-(t / scales[j])^shapes[j]).

    A kind with an infinite scale never fails. Only a fit holds such a law, since its mean is infinite.
    """

    shares: Floats
    shapes: Floats
    scales: Floats

    @property
    def mean(self) -> float:
        kinds = zip(self.shares, self.shapes.tolist(), self.scales.tolist(), strict=True)
        return float(sum(share * Weibull(shape, scale).mean for share, shape, scale in kinds))

    def _log_survival(self, t: Floats) -> Floats:
        return _log_survival(t, self.shares, self.shapes, self.scales)

    def _at_hazard(self, hazard: Floats) -> Floats:
        return times_at(hazard, self.shares, self.shapes, self.scales)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        kinds = rng.choice(len(self.shares), size, p=self.shares)
        return np.asarray(self.scales[kinds] * rng.weibull(self.shapes[kinds]))
