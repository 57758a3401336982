"""Fitting the laws of a life: to independent units, or to machines that are repaired."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError
from wearlab.core.laws.distributions import Gamma, Law, Lognormal, Weibull
from wearlab.fitting.likelihood import Likelihood
from wearlab.fitting.records import Records

_MANY = 5000  # failures, from which intervals come from the curvature
_SIZE = (-40.0, 40.0)  # the logarithm of a scale, in units of the longest time


@dataclass(frozen=True)
class Fit:
    """A fitted law. `intervals` are 95%; `line` is what to paste into a scenario file."""

    dist: str
    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def law(self) -> dict[str, str | float]:
        """As a value for `time_to_failure` in `wearlab.load`."""
        return {
            "dist": self.dist,
            **{key: value for key, value in self.parameters.items() if key != "repair_efficiency"},
        }

    @property
    def line(self) -> str:
        values = ", ".join(
            f"{key} = {value:.6g}" for key, value in self.parameters.items() if key in self.law
        )
        efficiency = self.parameters.get("repair_efficiency")
        extra = "" if efficiency is None else f"\nrepair_efficiency = {efficiency:.4f}"
        return f'time_to_failure = {{ dist = "{self.dist}", {values} }}{extra}'


@dataclass(frozen=True)
class Spells:
    """Units watched from the age `entry` to the age `time`."""

    time: Floats
    failed: Array
    entry: Floats
    count: Floats


def _log_density(law: Law, t: Floats) -> Floats:
    if isinstance(law, Lognormal):
        return np.asarray(
            -(((np.log(t) - law.mu) / law.sigma) ** 2) / 2 - np.log(t * law.sigma * math.sqrt(2 * math.pi))
        )
    assert isinstance(law, Gamma | Weibull)
    x = t / law.scale
    rest = -x - special.gammaln(law.shape) if isinstance(law, Gamma) else math.log(law.shape) - x**law.shape
    return np.asarray((law.shape - 1) * np.log(x) + rest - math.log(law.scale))


def _log_likelihood(law: Law, spells: Spells) -> float:
    failed, late, count = spells.failed, spells.entry > 0, spells.count
    ends = count[failed] @ _log_density(law, spells.time[failed]) + count[~failed] @ law.log_survival(
        spells.time[~failed]
    )
    starts = count[late] @ law.log_survival(spells.entry[late])
    return (
        float(ends - starts) if starts > -1e7 * count.sum() else -math.inf
    )  # beyond, the difference is rounding


@dataclass(frozen=True)
class _Family:
    """Its parameters are logarithms, the last of them that of a time."""

    names: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    make: Callable[..., Law]


FAMILIES = {
    "exponential": _Family(("mean",), (_SIZE,), lambda size: Weibull(1.0, math.exp(size))),
    "weibull": _Family(
        ("shape", "scale"), ((-3.9, 7), _SIZE), lambda shape, size: Weibull(math.exp(shape), math.exp(size))
    ),
    "gamma": _Family(
        ("shape", "scale"), ((-3.9, 13), _SIZE), lambda shape, size: Gamma(math.exp(shape), math.exp(size))
    ),
    "lognormal": _Family(
        ("sigma", "mu"), ((-8, 2.3), _SIZE), lambda sigma, size: Lognormal(size, math.exp(sigma))
    ),
}


def _result(dist: str, names: tuple[str, ...], found: Likelihood, unit: float, failures: float) -> Fit:
    """Back in the records' units. A repair efficiency is the one parameter that may rest on a bound."""
    if not abs(found.value) < 1e299 or any(
        found.at_bound(p) for p, name in enumerate(names) if name != "repair_efficiency"
    ):
        raise WearlabError(
            "its likelihood has no maximum for these records; they need more, and more varied, failures"
        )

    def natural(name: str, value: float) -> float:
        if name == "repair_efficiency":
            return min(max(value, 0.0), 1.0)
        return (
            value + math.log(unit)
            if name == "mu"
            else math.exp(value) * (unit if name in ("scale", "mean") else 1)
        )

    quick = found.wald_intervals() if failures >= _MANY and "repair_efficiency" not in names else None
    ends = quick or [found.profile_interval(place) for place in range(len(names))]
    order = sorted(range(len(names)), key=lambda place: names[place] != "mu")
    parameters = {names[place]: natural(names[place], float(found.best[place])) for place in order}
    intervals = {names[p]: (natural(names[p], ends[p][0]), natural(names[p], ends[p][1])) for p in order}
    return Fit(dist, parameters, intervals, found.value - failures * math.log(unit))


def merged(records: Records) -> Spells:
    rows, places = np.unique(
        np.stack([records.time, records.failed, records.entry]), axis=1, return_inverse=True
    )
    count = np.bincount(places.ravel(), records.count).astype(float)
    return Spells(rows[0, count > 0], rows[1, count > 0] > 0, rows[2, count > 0], count[count > 0])


def fit_law(dist: str, spells: Spells) -> Fit:
    family, unit, failures = (
        FAMILIES[dist],
        float(spells.time.max()),
        float(spells.count[spells.failed].sum()),
    )
    scaled = Spells(spells.time / unit, spells.failed, spells.entry / unit, spells.count)
    size = math.log(max(float(scaled.count @ (scaled.time - scaled.entry)) / failures, 1e-12))
    starts = [[size]] if dist == "exponential" else [[0, size], [1.5, -0.5 - 1.5 * (dist == "gamma")]]
    found = Likelihood(lambda point: _log_likelihood(family.make(*point), scaled), family.bounds, starts)
    return _result(dist, family.names, found, unit, failures)


def previous_failures(records: Records) -> Floats:
    """For each row, the time of its machine's failure before; zero if there was none."""
    if records.entry.any() or (records.count != 1).any():
        raise WearlabError(
            "--repairable takes one row for each failure from new on, with no entry or count. Give "
            "--entry none or --count none."
        )
    previous, latest, ended = np.zeros(len(records.time)), dict[str, float](), set()
    for row, (machine, time, failed) in enumerate(
        zip(records.machine, records.time, records.failed, strict=True)
    ):
        previous[row] = latest.get(machine, 0.0)
        problem = None
        if not machine:
            problem = "the machine is not named. Fill in every row"
        elif machine in ended:
            problem = "the machine's record has already ended with a censored row. Put that row last"
        elif time < previous[row] or (failed and time == previous[row]):
            problem = (
                f"the time {time:g} is not after the machine's last, {previous[row]:g}. Give times "
                "since new, not between "
                "failures, in rising order; and name the machines with --machine"
            )
        if problem:
            raise WearlabError(f"Line {records.lines[row]}: {problem}.")
        latest[machine] = time
        ended |= set() if failed else {machine}
    if not previous.any():
        raise WearlabError(
            "No machine runs on after a failure, so repairs cannot be judged. Check --machine, or "
            "leave out --repairable."
        )
    return previous


def virtual_spells(records: Records, previous: Floats, efficiency: float, unit: float = 1.0) -> Spells:
    """Kijima's type I: each spell starts from the virtual age (1 - efficiency) x real age."""
    time, entry = (records.time - efficiency * previous) / unit, (1 - efficiency) * previous / unit
    return Spells(time, records.failed, entry, records.count)


def fit_repairable(records: Records, previous: Floats) -> Fit:
    family, unit = FAMILIES["weibull"], float(records.time.max())
    size = math.log(float((records.time - previous).sum() / records.failed.sum()) / unit)

    def value(point: Floats) -> float:
        return _log_likelihood(family.make(*point[:2]), virtual_spells(records, previous, point[2], unit))

    found = Likelihood(
        value, (*family.bounds, (0.0, 1.0)), [[0.5, size + 0.5, start] for start in (0.05, 0.5, 0.85)]
    )
    return _result("weibull", (*family.names, "repair_efficiency"), found, unit, float(records.failed.sum()))
