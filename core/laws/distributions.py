"""The laws of durations, lives and demand intervals."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from wearlab.core.arrays import Floats

# Two times this close, relative to their size, are one instant. Sums of constant times then meet an
# atom of the life in the same way in every view of a system, whatever the rounding.
TIE = 1e-9
FAINTEST = 1e-80  # the least chance that an exact model looks at, however much the outcome might cost
_NORMAL_QUARTILE_RANGE = 1.35  # in standard deviations
_GAMMA_OVERFLOW = 171.6  # beyond which the gamma function exceeds every double
_FRACTION_TERMS = 60  # of the gamma tail's continued fraction; ample so far above the mean
_EARLY, _LATE = -1e-3, -600  # log-survivals beyond which the survival itself rounds to one, or underflows
_TAIL_LENGTHS = 5  # times the values down to a chance of 1e-15, in which a geometric tail falls by 1e-75
_LAST_HAZARD = 45.0  # of a geometric law's listed atoms; later ones have chances below rounding


class Law(ABC):
    """A distribution on the non-negative numbers, with a finite mean."""

    written: Any = None  # as the scenario gave it

    def __deepcopy__(self, memo: dict[int, Any]) -> "Law":
        return self  # it never changes

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def _log_survival(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _at_hazard(self, hazard: Floats) -> Floats: ...

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """By inversion, unless the law has a sampler of its own."""
        return self.at_hazard(rng.standard_exponential(size))

    def log_survival(self, t: ArrayLike) -> Floats:
        """log P(X > t), accurate where P(X > t) underflows."""
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            return self._log_survival(np.maximum(np.asarray(t, dtype=float), 0.0))

    def survival(self, t: ArrayLike) -> Floats:
        """P(X > t)."""
        return np.exp(self.log_survival(t))

    def at_hazard(self, hazard: ArrayLike) -> Floats:
        """The first time at which the cumulative hazard, -log P(X > t), reaches `hazard`."""
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            return self._at_hazard(np.asarray(hazard, dtype=float))

    def outlived_by(self, share: float) -> float:
        """The time that only this share of draws exceeds."""
        return float(self.at_hazard(-math.log(share)))

    @property
    def spread(self) -> float:
        """The standard deviation of a normal law with the same quartiles. No tail makes it infinite."""
        return (self.outlived_by(0.25) - self.outlived_by(0.75)) / _NORMAL_QUARTILE_RANGE

    @property
    def atoms(self) -> tuple[Floats, Floats] | None:
        """The values and probabilities of a discrete law; None for a continuous one."""
        return None

    @property
    def rare_atoms(self) -> tuple[Floats, Floats] | None:
        """As `atoms`, with those too whose chances are lost in a sum, down to `FAINTEST`."""
        return self.atoms

    @property
    def corners(self) -> Floats:
        """The times at which the survival function jumps or bends."""
        return np.zeros(0) if self.atoms is None else self.atoms[0]

    @property
    def upper(self) -> float:
        """The end of the support."""
        return math.inf


def _gamma_tail(shape: float, x: Floats) -> Floats:
    """log Q(shape, x) for x far above the mean, by Legendre's continued fraction."""
    rest = np.zeros_like(x)
    for k in range(_FRACTION_TERMS, 0, -1):
        rest = k * (k - shape) / (x + 2 * k + 1 - shape - rest)
    return np.asarray(shape * np.log(x) - x - scipy.special.gammaln(shape) - np.log(x + 1 - shape - rest))


@dataclass(eq=False)
class Gamma(Law):
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    def _log_survival(self, t: Floats) -> Floats:
        x = np.minimum(t / self.scale, 1e300)
        result = np.array(np.log(scipy.special.gammaincc(self.shape, x)))
        early, late = result > _EARLY, result < _LATE
        result[early] = np.log1p(-scipy.special.gammainc(self.shape, x[early]))
        if late.any():
            result[late] = _gamma_tail(self.shape, x[late])
        return result

    def _at_hazard(self, hazard: Floats) -> Floats:
        early = scipy.special.gammaincinv(self.shape, -np.expm1(-hazard))
        late = scipy.special.gammainccinv(self.shape, np.exp(-hazard))
        return np.asarray(self.scale * np.where(hazard < 0.5, early, late))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.shape, self.scale, size)


@dataclass(eq=False)
class Weibull(Law):
    """With shape 1 this is the exponential law."""

    shape: float
    scale: float

    @property
    def mean(self) -> float:
        argument = 1 + 1 / self.shape
        return self.scale * (math.gamma(argument) if argument < _GAMMA_OVERFLOW else math.inf)

    def _log_survival(self, t: Floats) -> Floats:
        return -((t / self.scale) ** self.shape)

    def _at_hazard(self, hazard: Floats) -> Floats:
        return self.scale * hazard ** (1 / self.shape)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.scale * rng.weibull(self.shape, size)


@dataclass(eq=False)
class Lognormal(Law):
    mu: float
    sigma: float

    @property
    def mean(self) -> float:
        return math.exp(min(self.mu + self.sigma**2 / 2, 700))

    def _log_survival(self, t: Floats) -> Floats:
        return np.asarray(scipy.special.log_ndtr((self.mu - np.log(t)) / self.sigma))

    def _at_hazard(self, hazard: Floats) -> Floats:
        return np.asarray(np.exp(self.mu - self.sigma * scipy.special.ndtri_exp(-hazard)))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.lognormal(self.mu, self.sigma, size)


@dataclass(eq=False)
class Gompertz(Law):
    """Its hazard rate is shape x rate x exp(rate t)."""

    shape: float
    rate: float

    @property
    def mean(self) -> float:
        return float(scipy.special.hyperu(1, 1, self.shape)) / self.rate  # exp(c) E1(c), without overflow

    def _log_survival(self, t: Floats) -> Floats:
        return -self.shape * np.expm1(self.rate * t)

    def _at_hazard(self, hazard: Floats) -> Floats:
        return np.log1p(hazard / self.shape) / self.rate


@dataclass(eq=False)
class Uniform(Law):
    low: float
    high: float

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def corners(self) -> Floats:
        return np.array([self.low, self.high])

    @property
    def upper(self) -> float:
        return self.high

    def _log_survival(self, t: Floats) -> Floats:
        t, width = np.clip(t, self.low, self.high), self.high - self.low
        return np.where(t < self.mean, np.log1p((self.low - t) / width), np.log((self.high - t) / width))

    def _at_hazard(self, hazard: Floats) -> Floats:
        return self.low - (self.high - self.low) * np.expm1(-hazard)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)


@dataclass(eq=False)
class Triangular(Law):
    low: float
    mode: float
    high: float

    @property
    def mean(self) -> float:
        return (self.low + self.mode + self.high) / 3

    @property
    def corners(self) -> Floats:
        return np.array([self.low, self.mode, self.high])

    @property
    def upper(self) -> float:
        return self.high

    def _log_survival(self, t: Floats) -> Floats:
        t, width = np.clip(t, self.low, self.high), self.high - self.low
        with np.errstate(invalid="ignore"):
            rising = np.log1p(-np.divide((t - self.low) ** 2, width * (self.mode - self.low)))
            falling = np.log(np.divide((self.high - t) ** 2, width * (self.high - self.mode)))
        return np.where(t >= self.high, -np.inf, np.where(t < self.mode, rising, falling))

    def _at_hazard(self, hazard: Floats) -> Floats:
        width = self.high - self.low
        rising = self.low + np.sqrt(-np.expm1(-hazard) * width * (self.mode - self.low))
        falling = self.high - np.sqrt(np.exp(-hazard) * width * (self.high - self.mode))
        return np.where(rising < self.mode, rising, falling)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.triangular(self.low, self.mode, self.high, size)


@dataclass(eq=False)
class Geometric(Law):
    """The number of trials up to the first success, for p < 1."""

    p: float

    @property
    def mean(self) -> float:
        return 1 / self.p

    def _atoms_to(self, hazard: float) -> tuple[Floats, Floats]:
        values = np.arange(1.0, float(self.at_hazard(hazard)) + 1)
        return values, self.p * (1 - self.p) ** (values - 1)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        return self._atoms_to(_LAST_HAZARD)

    @property
    def rare_atoms(self) -> tuple[Floats, Floats]:
        return self._atoms_to(-math.log(FAINTEST))

    def _log_survival(self, t: Floats) -> Floats:
        return np.floor(t * (1 + TIE)) * math.log1p(-self.p)

    def _at_hazard(self, hazard: Floats) -> Floats:
        return np.maximum(np.ceil(-hazard / math.log1p(-self.p)), 1.0)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.geometric(self.p, size).astype(float)


@dataclass(eq=False)
class Discrete(Law):
    """Finitely many values, in rising order: a constant, or an empirical law."""

    values: Floats
    probabilities: Floats

    @property
    def mean(self) -> float:
        return float(self.values @ self.probabilities)

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        return self.values, self.probabilities

    @property
    def upper(self) -> float:
        return float(self.values[-1])

    @cached_property
    def _beyond(self) -> Floats:
        """The probability of value i and all later ones; then zero."""
        tail = np.append(np.cumsum(self.probabilities[::-1])[::-1], 0.0)
        return np.asarray(tail / tail[0])

    def _log_survival(self, t: Floats) -> Floats:
        return np.log(self._beyond[np.searchsorted(self.values, t * (1 + TIE), side="right")])

    def _at_hazard(self, hazard: Floats) -> Floats:
        return np.asarray(self.values[np.searchsorted(-self._beyond[1:], -np.exp(-hazard))])


@dataclass(eq=False)
class FrozenCount(Discrete):
    """A frozen `scipy.stats` distribution on the whole numbers, moved by `shift`, without its far tail."""

    distribution: Any
    shift: float

    @property
    def rare_atoms(self) -> tuple[Floats, Floats]:
        more = round(self.values[-1] - self.shift) + np.arange(1.0, _TAIL_LENGTHS * len(self.values))
        chances = self.distribution.pmf(more)
        kept = chances > FAINTEST
        return np.append(self.values, more[kept] + self.shift), np.append(self.probabilities, chances[kept])


@dataclass(eq=False)
class Frozen(Law):
    """Any continuous frozen `scipy.stats` distribution."""

    distribution: Any

    @cached_property
    def mean(self) -> float:
        return float(self.distribution.mean())

    @property
    def corners(self) -> Floats:
        ends = np.array(self.distribution.support(), dtype=float)
        return np.asarray(ends[np.isfinite(ends)])

    @property
    def upper(self) -> float:
        return float(self.distribution.support()[1])

    def _log_survival(self, t: Floats) -> Floats:
        result = np.array(np.nan_to_num(self.distribution.logsf(t), nan=-np.inf, neginf=-np.inf))
        if (early := result > _EARLY).any():
            result[early] = np.log1p(-self.distribution.cdf(np.asarray(t)[early]))
        return result

    def _at_hazard(self, hazard: Floats) -> Floats:
        early = self.distribution.ppf(-np.expm1(-hazard))
        return np.asarray(np.where(hazard < 0.5, early, self.distribution.isf(np.exp(-hazard))))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(self.distribution.rvs(size=size, random_state=rng), dtype=float)
