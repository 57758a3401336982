"""Maximum likelihood within bounds, with 95% intervals."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import optimize

from wearlab.core.arrays import Floats

_Z = 1.959963984540054
_DROP = _Z**2 / 2  # of the profile log-likelihood, at the ends of an interval
# Distances between parameters, which are of order one.
_ROUGH = 1e-3  # enough to choose among starts, or to say that a maximum is on a bound
_FINE = 1e-9  # of the maximum itself
_PROFILE = 1e-6  # of an interval's ends, which are printed to five digits
_SIMPLEX = 0.1  # the first simplex's edge
_FIRST_STEP = 0.02  # away from the maximum, about an interval's width with thousands of failures
_DIFFERENCE = 1e-4  # for the curvature: the fourth root of the rounding
_MOST_ITERATIONS = 1500  # of one climb; three parameters usually take some hundreds
_MOST_RESTARTS = 20  # two are usual
_LEVEL = 1e-8  # log-likelihoods this close are the same
_FLAT = 1e-6  # a bound whose profile is no further below the maximum lies on a ridge
_APART = 0.05  # two maxima nearer than this are one


def _distinct(points: list[Floats]) -> list[Floats]:
    kept: list[Floats] = []
    for point in points:
        if all(abs(point - other).max() > _APART for other in kept):
            kept.append(point)
    return kept


def curvature(function: Callable[[Floats], float], point: Floats, step: float = _DIFFERENCE) -> Floats:
    steps, signs = step * np.eye(len(point)), [(a, b) for a in (1, -1) for b in (1, -1)]
    sums = [[sum(a * b * function(point + a * u + b * v) for a, b in signs) for u in steps] for v in steps]
    return np.asarray(np.array(sums) / (2 * step) ** 2)


class Likelihood:
    """A log-likelihood of parameters that are each of order one, such as logarithms of scaled ones."""

    def __init__(
        self,
        function: Callable[[Floats], float],
        bounds: Sequence[tuple[float, float]],
        starts: Sequence[Sequence[float]],
    ) -> None:
        self._function, self.bounds = function, np.array(bounds, dtype=float)
        rough = [
            self._climb(self._loss, np.array(start, dtype=float), self.bounds, _ROUGH) for start in starts
        ]
        least = min(loss for _, loss in rough)
        modes = [
            self._settle(point)
            for point in _distinct(
                [point for point, loss in sorted(rough, key=lambda pair: pair[1]) if loss <= least + _DROP]
            )
        ]
        self.best, loss = min(modes, key=lambda pair: pair[1])
        self.value = -loss
        self._modes = _distinct([self.best, *(point for point, other in modes if other < loss + _DROP)])
        self._ridge_ends: set[int] = set()

    def _settle(self, point: Floats) -> tuple[Floats, float]:
        """A restart frees a simplex that has collapsed in a narrow valley."""
        loss = self._loss(point)
        for _ in range(_MOST_RESTARTS):
            point, lower = self._climb(self._loss, point, self.bounds, _FINE)
            if not lower < loss - _LEVEL:
                break
            loss = lower
        return point, self._loss(point)

    def _loss(self, point: Floats) -> float:
        with np.errstate(all="ignore"):
            value = self._function(point)
        return -value if np.isfinite(value) else 1e300

    @staticmethod
    def _climb(
        loss: Callable[[Floats], float], start: Floats, bounds: Floats, tolerance: float
    ) -> tuple[Floats, float]:
        """Nelder-Mead, reflected at the bounds, since clipping would flatten the simplex against them."""
        low, width = bounds[:, 0], bounds[:, 1] - bounds[:, 0]

        def inside(point: Floats) -> Floats:
            return np.where(
                (point < low) | (point > low + width),
                low + abs((point - low + width) % (2 * width) - width),
                point,
            )

        simplex = np.vstack([start, start + _SIMPLEX * np.eye(len(start))])
        options = {
            "xatol": tolerance,
            "fatol": np.inf,
            "initial_simplex": simplex,
            "maxiter": _MOST_ITERATIONS,
        }
        found = optimize.minimize(
            lambda point: loss(inside(point)), start, method="Nelder-Mead", options=options
        )
        return inside(found.x), float(found.fun)

    def at_bound(self, place: int) -> bool:
        """Whether the maximum is there, or as high there as anywhere, as `intervals` has found."""
        return place in self._ridge_ends or bool(abs(self.best[place] - self.bounds[place]).min() < _ROUGH)

    @staticmethod
    def _crossing(shortfall: Callable[[float], float], near: float, far: float) -> float:
        if shortfall(near) >= 0 or shortfall(far) <= 0:
            return near if shortfall(near) >= 0 else far
        return float(optimize.brentq(shortfall, near, far, xtol=_PROFILE))

    def _profile_end(self, mode: Floats, place: int, bound: float) -> float:
        others, rest = np.delete(mode, place), np.delete(self.bounds, place, axis=0)

        def shortfall(value: float) -> float:
            nonlocal others
            if not len(others):
                return self.value + self._loss(np.array([value])) - _DROP
            others, loss = self._climb(
                lambda point: self._loss(np.insert(point, place, value)), others, rest, _PROFILE
            )
            return self.value + loss - _DROP

        def from_inside(start: Floats, value: float) -> float:
            nonlocal others
            others = start
            return shortfall(value)

        near, step = float(mode[place]), _FIRST_STEP
        while near != bound:
            far = bound if abs(bound - near) < step else near + np.sign(bound - near) * step
            inside = others
            if (short := shortfall(far)) > 0:
                return self._crossing(partial(from_inside, inside), near, far)
            if far == bound and short + _DROP < _FLAT:
                self._ridge_ends.add(place)
            near, step = far, 2 * step
        return float(np.sign(bound - self.bounds[place].mean()) * np.inf)

    def _profile_interval(self, place: int) -> tuple[float, float]:
        """An end is infinite where the data do not close it within the bounds. It spans all likely modes."""
        low, high = (
            [self._profile_end(mode, place, bound) for mode in self._modes] for bound in self.bounds[place]
        )
        return min(low), max(high)

    def intervals(self, places: Sequence[int], is_quick: bool = False) -> list[tuple[float, float]]:
        """Quick ones are from the curvature, and the same as the profile's once there are many failures."""
        if is_quick and np.linalg.eigvalsh(bend := curvature(self._loss, self.best)).min() > 0:
            halves = _Z * np.sqrt(np.diag(np.linalg.inv(bend)))
            return [(self.best[place] - halves[place], self.best[place] + halves[place]) for place in places]
        return [self._profile_interval(place) for place in places]
