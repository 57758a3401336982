"""The two policies between which the optimum under a requirement lies (Beutler and Ross 1985).

Let x be a policy's shortfall, which is linear in its tallies. For each multiplier m >= 0, the least of
cost + m x over all policies is a lower bound on the cost of any with x <= 0. Each policy is a line in m, and
the best bound is where the line of one that misses the requirement crosses that of one that meets it.
"""

from dataclasses import dataclass, replace

from wearlab.core import progress
from wearlab.core.errors import ConvergenceError
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.requirements import Requirement
from wearlab.exact.decision_process import weighed
from wearlab.exact.grids.discretisation import Discretisation
from wearlab.exact.grids.levels import Levels
from wearlab.exact.interface import Score, Totals

_GROWTH = 8  # of the multiplier, until the requirement is met
_FIRST_SHARE = 0.1  # of the cost, which the charge on a shortfall is at least
_DECISIVE = 1e5  # times the cost; a policy that still pays such a charge cannot do otherwise
_SETTLED = 1e-9  # of the cost: a policy that is no further below the crossing changes nothing
_ASIDE = 1e-5  # of the multiplier; enough to break a tie between two actions, and too little to cost anything
_AS_GOOD = 1e-7  # of the cost
_MOST_ROUNDS = 200  # some ten are usual


@dataclass(frozen=True)
class Candidate:
    policy: Policy
    totals: Totals
    metrics: dict[str, float]
    shortfall: float

    @property
    def cost(self) -> float:
        return self.totals["cost"]

    def charged_cost(self, multiplier: float) -> float:
        return self.cost + multiplier * self.shortfall


@dataclass(frozen=True)
class Bracket:
    missing: Candidate
    meeting: Candidate

    @property
    def multiplier(self) -> float:
        """Where their lines cross."""
        saved = self.meeting.cost - self.missing.cost
        return max(saved / (self.missing.shortfall - self.meeting.shortfall), 0.0)

    @property
    def cost(self) -> float:
        """Of the mixture that just meets the requirement."""
        return self.meeting.charged_cost(self.multiplier)


class MultiplierSearch:
    """At one level of refinement. `bound` is the best that has been proved so far."""

    def __init__(self, levels: Levels, requirement: Requirement, level: int, method: str) -> None:
        self.levels, self.plant = levels, levels.plant
        self.requirement, self.level, self._method = requirement, level, method
        self.bound, self.iterations = -float("inf"), 0

    def candidate(self, policy: Policy) -> Candidate:
        totals = self.levels.at(self.level).totals(policy)
        metrics = Score.of(self.plant, totals).metrics
        return Candidate(policy, totals, metrics, float(weighed(totals, self.requirement.weights)))

    def meets(self, candidate: Candidate) -> bool:
        return self.requirement.is_met(candidate.metrics) or candidate.shortfall <= 0

    def scale(self, candidate: Candidate) -> float:
        """The size of its cost, even where rewards cancel it."""
        parts = Score.of(self.plant, candidate.totals).components.values()
        return sum(map(abs, parts)) or 1.0

    def _size(self, candidate: Candidate) -> float:
        """Of the terms of its shortfall."""
        return sum(abs(weight * candidate.totals[name]) for name, weight in self.requirement.weights.items())

    def charged(self, multiplier: float, near: Candidate) -> Discretisation:
        """The charge on time keeps the cost away from zero, as the solvers' tolerances are shares of it."""
        charges = {name: multiplier * weight for name, weight in self.requirement.weights.items()}
        charges["time"] = charges.get("time", 0.0) + multiplier * self._size(near) / near.totals["time"]
        return self.levels.freely_at(self.level).charged(charges)

    def least(self, multiplier: float, near: Candidate) -> tuple[TablePolicy, float, float]:
        """The policy with the least charged cost, that cost, and a lower bound on it."""
        problem = self.charged(multiplier, near)
        found = problem.optimise(self._method, near.policy)
        self.iterations += found.iterations
        progress.advance()
        cost = sum(Score.of(self.plant, found.totals).components.values())
        cost += multiplier * float(weighed(found.totals, self.requirement.weights))
        return TablePolicy(problem.space, found.actions), cost, cost - (found.totals["cost"] - found.bound)

    def best_at(self, multiplier: float, near: Candidate) -> Candidate:
        policy, _, bound = self.least(multiplier, near)
        self.bound = max(self.bound, bound)
        return self.candidate(self.levels.as_shown(policy))

    def _with(self, bracket: Bracket, candidate: Candidate) -> Bracket:
        return (
            replace(bracket, meeting=candidate)
            if self.meets(candidate)
            else replace(bracket, missing=candidate)
        )

    def first_bracket(self, missing: Candidate) -> Bracket | Candidate:
        """Or, if no policy meets the requirement, the one that comes nearest."""
        multiplier, scale = self.scale(missing) / self._size(missing), self.scale(missing)
        while not self.meets(found := self.best_at(multiplier, missing)):
            missing, scale = found, max(scale, self.scale(found))
            if multiplier * found.shortfall > _DECISIVE * scale:
                return self._nearest(multiplier, found)
            multiplier = _GROWTH * max(multiplier, _FIRST_SHARE * scale / found.shortfall)
        return Bracket(missing, found)

    def _nearest(self, multiplier: float, best: Candidate) -> Candidate:
        """By Dinkelbach's (1967) method, since the metric is a ratio: ask for what the last policy had."""
        wanted = self.requirement
        for _ in range(_MOST_ROUNDS):
            if not best.totals[wanted.bottom]:
                break
            own = replace(wanted, bound=best.metrics[wanted.metric])
            search = MultiplierSearch(self.levels, own, self.level, self._method)
            if size := search._size(best):  # a bound far out of reach was decisive at a small multiplier
                multiplier = max(multiplier, _DECISIVE * self.scale(best) / size)
            found = search.best_at(multiplier, best)
            if not own.shortfall(found.metrics) < -_SETTLED * abs(own.bound):
                break
            best = found
        return best

    def narrowed(self, bracket: Bracket) -> Bracket:
        """Until no policy lies below the crossing."""
        found = bracket.meeting
        for _ in range(_MOST_ROUNDS):
            found = self.best_at(bracket.multiplier, found)
            if found.charged_cost(bracket.multiplier) >= bracket.cost - _SETTLED * self.scale(found):
                return self._optimal_everywhere(bracket)
            bracket = self._with(bracket, found)
        raise ConvergenceError("The price of the requirement does not settle. Try a slightly other bound.")

    def _optimal_everywhere(self, bracket: Bracket) -> Bracket:
        """A mixture visits states that one of the two never does, so both must be optimal there too."""
        multiplier, cost = bracket.multiplier, bracket.cost
        for near, side in ((bracket.missing, -1), (bracket.meeting, 1)):
            found = self.best_at(multiplier * (1 + side * _ASIDE), near)
            if found.charged_cost(multiplier) <= cost + _AS_GOOD * self.scale(found):
                bracket = self._with(bracket, found)
        return bracket
