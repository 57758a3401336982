"""The laws that could have given some records, from refits on resamples.

A resample gives each life a random weight (Xu et al. 2020), so that none loses all its failures. Every family
here is a scale and a shape, and is described by the logarithm of one quantile, m, and the spread of the
logarithm of the life, s. For Weibull and lognormal lives, (m* - m) / s* and s* / s of a refit then have a law
that does not depend on the truth (Lawless 2003). So each refit is mirrored through the fit, which also undoes
the bias of a small sample.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wearlab.core import progress
from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law
from wearlab.fitting.likelihoods.fit import Fit
from wearlab.fitting.likelihoods.laws import FAMILIES, log_likelihoods, parameters_at
from wearlab.fitting.likelihoods.maximum import curvature
from wearlab.fitting.likelihoods.posterior import DRAWS, widening
from wearlab.fitting.spells import Spells

# A refit is the best point of a lattice about the fit. In standard errors:
_REACH, _POINTS = 6.0, 49
_MOST_GROUPS = 1000  # of rows with a weight of their own; so many give the variance to within 5%
_IMPOSSIBLE = -1e100  # in place of a log-likelihood that is not finite
_SHAPES = 400  # at which a family's spread is tabulated
_QUARTILES = -np.log([0.75, 0.25])  # as cumulative hazards
_EARLIEST = 1e-9  # the least cumulative hazard of the quantile m
_DIFFERENCE = 1e-3  # for the curvature, in spreads
_WIDEST = 1.5  # standard error of log s, or of m in spreads; records that say less say nothing


@dataclass(frozen=True)
class Coordinates:
    """A family of laws as points (m, log s). The quantile is where the failures are, so the two errors are
    nearly independent."""

    dist: str
    hazard: float

    @property
    def has_shape(self) -> bool:
        return len(FAMILIES[self.dist].names) > 1

    def point_of(self, law: Law) -> Floats:
        low, high = law.at_hazard(_QUARTILES)
        return np.log([law.at_hazard(self.hazard), np.log(high / low)])

    @cached_property
    def _shapes_by_spread(self) -> tuple[Floats, Floats]:
        family = FAMILIES[self.dist]
        shapes = np.linspace(*family.bounds[0], _SHAPES)
        with np.errstate(all="ignore"):
            spreads = np.array([self.point_of(family.make(shape, 0.0))[1] for shape in shapes])
        order = np.argsort(spreads)[: np.isfinite(spreads).sum()]
        return spreads[order], shapes[order]

    def _logarithms(self, point: Floats) -> list[float]:
        shape = [float(np.interp(point[1], *self._shapes_by_spread))] if self.has_shape else []
        return [
            *shape,
            float(point[0] - np.log(FAMILIES[self.dist].make(*shape, 0.0).at_hazard(self.hazard))),
        ]

    def law_at(self, point: Floats) -> Law:
        return FAMILIES[self.dist].make(*self._logarithms(point))

    def written(self, point: Floats) -> dict[str, str | float]:
        """As a scenario holds it."""
        return {"dist": self.dist, **parameters_at(self.dist, self._logarithms(point))}


def _by_row(coordinates: Coordinates, point: Floats, spells: Spells) -> Floats:
    """The log-likelihood of one life of each row."""
    try:
        with np.errstate(all="ignore"):
            each = log_likelihoods(coordinates.law_at(point), spells)
    except (OverflowError, ValueError):
        each = np.full(len(spells.count), math.nan)
    return np.where(np.isfinite(each), each, _IMPOSSIBLE)


def _weights(counts: Floats, rng: np.random.Generator) -> tuple[Floats, Any]:
    """By resample, how far each group's weight is from its mean; and the matrix from rows to groups.

    Each row is a group, unless they are very many. Then they are summed with random signs, which keeps the
    variance that they would give alone.
    """
    if (rows := len(counts)) <= _MOST_GROUPS:
        return rng.gamma(counts, size=(DRAWS, rows)) - counts, sparse.eye_array(rows, format="csr")
    signed, groups = rng.choice([-1.0, 1.0], rows) * np.sqrt(counts), rng.permutation(rows) % _MOST_GROUPS
    return rng.standard_normal((DRAWS, _MOST_GROUPS)), sparse.csr_array((signed, (groups, np.arange(rows))))


def _error_axes(coordinates: Coordinates, fitted: Floats, spells: Spells) -> Floats:
    """Rows that are each one standard error long, from the curvature of the likelihood."""
    units = np.diag([math.exp(fitted[1]), 1.0])[: 1 + coordinates.has_shape]

    def loss(move: Floats) -> float:
        return -float(spells.count @ _by_row(coordinates, fitted + move @ units, spells))

    sizes, directions = np.linalg.eigh(curvature(loss, np.zeros(len(units)), _DIFFERENCE))
    return np.asarray((directions / np.sqrt(np.maximum(sizes, _WIDEST**-2))).T @ units)


def _refits(coordinates: Coordinates, fitted: Floats, spells: Spells, rng: np.random.Generator) -> Floats:
    axes, along = _error_axes(coordinates, fitted, spells), np.linspace(-_REACH, _REACH, _POINTS)
    lattice = np.stack(np.meshgrid(*[along] * len(axes)), axis=-1).reshape(-1, len(axes))
    (weights, grouping), totals, by_group = _weights(spells.count, rng), [], []
    with progress.stage(1.0, steps=len(lattice)):
        for point in fitted + lattice @ axes:
            each = _by_row(coordinates, point, spells)
            totals.append(spells.count @ each if (each > _IMPOSSIBLE).all() else -math.inf)
            by_group.append(grouping @ each)
            progress.advance()
    best = lattice[(np.array(totals) + weights @ np.transpose(by_group)).argmax(axis=1)]
    within_cell = rng.uniform(-0.5, 0.5, best.shape) * (along[1] - along[0])
    return np.asarray(fitted + (best + within_cell) @ axes)


def plausible_laws(fit: Fit, spells: Spells, rng: np.random.Generator) -> tuple[Coordinates, Floats]:
    """A point for each resample."""
    law, failed = fit.distribution(), spells.failed
    typical = np.exp(np.average(np.log(spells.time[failed]), weights=spells.count[failed]))
    coordinates = Coordinates(fit.dist, max(-float(law.log_survival(typical)), _EARLIEST))
    fitted = coordinates.point_of(law)
    errors = (_refits(coordinates, fitted, spells, rng) - fitted) * widening(
        spells.failures, len(fit.parameters)
    )
    mirrored = np.column_stack([errors[:, 0] * np.exp(-errors[:, 1]), errors[:, 1]])
    return coordinates, fitted - mirrored
