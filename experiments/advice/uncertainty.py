"""What some policies would cost under each of the laws that the records allow.

Scoring them under thousands of refits would take too long. They are scored under a few dozen that lie far
apart, and the rest is interpolated. The refits that then decide an interval's ends are scored too.
Refits may be of several families, so they are placed by the main directions in which their curves differ.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from wearlab.agents.heuristics.one_parameter import simulated_cost
from wearlab.core import progress
from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.policies.policy import Policy
from wearlab.core.requirements import Requirement
from wearlab.exact import scoring
from wearlab.experiments.advice.records import Records
from wearlab.fitting.plausible import plausible
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario

RECOMMENDED, CURRENT, NEVER, OPTIMUM, REQUIRED = "recommended", "current", "never", "optimum", "required"
ENDS = (0.025, 0.975)
_EACH_DIMENSION = 10  # refits that are scored first
WITHIN = 0.99  # the share of the refits among which those are chosen; the rest are too odd to matter
_BEYOND = 0.1  # of the range of the known values, to which a curve is trusted
_MOST_DIMENSIONS, _LEAST_SPREAD = 5, 0.04  # directions for one key; and of the widest's spread, the narrowest
_SMOOTHING = 1e-3  # since refits at one place may still differ, in the directions that are left out
_ROUNDS = 3  # of scoring the refits at the ends


@dataclass(frozen=True)
class PoliciesAtStake:
    plant: Scenario
    policies: Mapping[str, Policy]  # by role
    requirement: Requirement | None
    is_exact: bool

    def answers(self, plant: Scenario) -> dict[str, float]:
        """By role, on a plant like its own: each policy's cost; and the optimum's, or the required metric."""
        is_exact, costs, found = self.is_exact, {}, {}
        for policy in dict.fromkeys(self.policies.values()):  # one may have two roles
            if not is_exact or policy.why_no_table():
                costs[policy] = simulated_cost(plant, policy, None)
                continue
            score = scoring.plain_score(plant, policy)
            costs[policy] = score.cost
            if policy is self.policies[RECOMMENDED] and self.requirement:
                found[REQUIRED] = score.metrics[self.requirement.metric]
        if is_exact and not self.requirement:
            found[OPTIMUM] = scoring.problem_of(plant).rough_optimum(near=self.policies[RECOMMENDED]).cost
        return found | {role: costs[policy] for role, policy in self.policies.items()}


def quantiles(values: Floats, shares: Sequence[float]) -> list[float]:
    """They may be infinite."""
    return [float(each) for each in np.quantile(values, shares, method="nearest")]


def _far_apart(points: Floats, count: int) -> list[int]:
    """The first point, and then each time the one furthest from all so far."""
    sizes = np.linalg.norm(points, axis=1)
    distances, chosen = np.where(sizes <= np.quantile(sizes, WITHIN), sizes, 0.0), [0]
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen


def _interpolated(known: Floats, values: Floats, points: Floats) -> Floats:
    """A cost is more nearly linear in its logarithm. An infinite one holds for all that are nearest to it."""
    nearest = values[KDTree(known).query(points)[1]]
    is_smooth = np.isfinite(values) & ((values > 0) | (values < 0).any())
    if is_smooth.sum() <= 2 * known.shape[1] + 1:
        return np.asarray(nearest)
    is_positive = (values >= 0).all()
    usable = np.log(values[is_smooth]) if is_positive else values[is_smooth]
    curve = RBFInterpolator(known[is_smooth], usable, kernel="cubic", smoothing=_SMOOTHING)(points)
    margin = _BEYOND * np.ptp(usable)
    curve = np.clip(curve, usable.min() - margin, usable.max() + margin)
    is_apart = ~np.isfinite(nearest) | (is_positive & (nearest == 0))
    return np.asarray(np.where(is_apart, nearest, np.exp(curve) if is_positive else curve))


def _errors(traits: Floats) -> Floats:
    """From the first row, along the principal components, each in units of its usual size."""
    errors = traits - traits[0]
    sizes = np.linalg.norm(errors, axis=1)
    _, spreads, directions = np.linalg.svd(errors[sizes <= np.quantile(sizes, WITHIN)], full_matrices=False)
    errors = errors @ directions[spreads > _LEAST_SPREAD * spreads[0]][:_MOST_DIMENSIONS].T
    return np.asarray(errors / abs(errors).mean(axis=0))


class _Refits:
    """The first is the fit itself."""

    def __init__(self, at_stake: PoliciesAtStake, records: Sequence[Records]) -> None:
        rng, self._at_stake = np.random.default_rng(0), at_stake
        with progress.stage(0.2):
            self._drawn = [(each, plausible(each.fitted, rng)) for each in records]
        self.errors = np.hstack([_errors(drawn.traits) for _, drawn in self._drawn])
        self._answers = {0: at_stake.answers(at_stake.plant)}
        self.tried = {0}

    def score(self, refit: int) -> None:
        if refit not in self.tried:
            self.tried.add(refit)
            plant, laws = self._at_stake.plant, dict[str, object]()
            for records, drawn in self._drawn:
                laws |= records.keys_of(drawn.values[refit], plant)
            with suppress(WearlabError):  # a law so odd that the plant is impossible
                self._answers[refit] = self._at_stake.answers(load(plant, **laws))
        progress.advance()

    @property
    def refused(self) -> int:
        return len(self.tried) - len(self._answers)

    def by_role(self) -> dict[str, Floats]:
        known, answers = self.errors[list(self._answers)], self._answers.values()
        return {
            role: _interpolated(known, np.array([each[role] for each in answers]), self.errors)
            for role in self._answers[0]
        }


def under_refits(
    at_stake: PoliciesAtStake, records: Sequence[Records]
) -> tuple[dict[str, Floats], list[str]]:
    """By role, a value for the fit and then one for each refit; and any warnings."""
    refits = _Refits(at_stake, records)
    first = _far_apart(refits.errors, _EACH_DIMENSION * refits.errors.shape[1])
    with progress.stage(0.8, steps=len(first) + _ROUNDS * len(ENDS)):
        for refit in first:
            refits.score(refit)
        for _ in range(_ROUNDS if CURRENT in at_stake.policies else 0):
            costs = refits.by_role()
            with np.errstate(invalid="ignore"):
                order = np.argsort(costs[CURRENT] - costs[RECOMMENDED])
            for share in ENDS:
                refits.score(int(order[round(share * (len(order) - 1))]))
    doubt = (
        f"Under {refits.refused} of the {len(refits.tried)} refits that were tried, the plant cannot be "
        "scored. The interval is then extrapolated, and may be too narrow."
    )
    return refits.by_role(), [doubt] * bool(refits.refused)
