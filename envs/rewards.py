"""The reward of a step, such that an agent which knows nothing of durations finds the plant's best policy.

A step from s to s' has the cost c, the duration t and the discount factor b = exp(-a t), where a is the
plant's discount rate. A stock agent maximises the sum of gamma^n r_n over steps n, whatever time they take.

Equal steps. Steps and time are then the same thing, and r = -c.

Long-run average cost. The optimality equation is h(s) = max E[-c + g t + h(s')], where g is the least cost
per unit of time. That is the equation of an ordinary decision process with r = -c + g t. For g stands the
running cost rate of the policy being played. A policy that gains on average under that r has a lower cost
rate, so learning comes to rest only at the optimum (Dinkelbach's iteration).

Discounted cost. Write the value of a state as h(s) - g / a, and let d = (1 - b) / a be the discounted
duration. Then, for any g,

    h(s) = max E[-c + g d + b h(s')] = max E[r + gamma h(s')],   where r = -c + g d + (b - gamma) h(s').

So an agent that discounts each step by gamma solves the plant's own equation. No constant can stand for the
last term, since what a delay is worth depends on the state that is delayed. Both g and h are estimated from
the steps played so far.

With an end. The number of steps is then the policy's to choose, so nothing may be subtracted from each: g is
0, and h is the value itself, which is 0 at the end. Without a discount, r = -c.
"""

from contextvars import ContextVar
from numbers import Real
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.core.spaces.observations import Grid
from wearlab.envs.rates import WINDOW, RewardRate
from wearlab.envs.state_values import StateValues
from wearlab.sim.copies import Copies
from wearlab.systems.scenario import Scenario

BY_VERSION = ("cost", "relative")  # the reward of the ids that end in -v0 and in -v1
STOCK_GAMMA = 0.99  # the default of Stable-Baselines3's learners, and of most others
_SAME_LENGTH = 1e-6  # of a duration. SimPy's is a difference of two clock readings, and so is rounded
_IDLE_ESTIMATES = 64  # that are kept, for a curriculum that comes back to a plant
_NONE = np.zeros(0, dtype=np.int64)

# True while `relative_reward` steps an environment, since that subtracts a rate of its own.
costs_only: ContextVar[bool] = ContextVar("costs_only", default=False)


class RewardEstimate:
    """Nothing is known of a model's steps beforehand, so they are equal until two differ."""

    def __init__(self, plant: Scenario, gamma: float, rate: RewardRate, grid: Grid) -> None:
        """`grid` is that of the states whose values are estimated."""
        criterion = plant.cost_criterion
        self._rate, self._gamma = RewardRate(WINDOW, 0.0) if criterion.has_end else rate, gamma
        self._values = StateValues(grid, criterion.discount_rate) if criterion.discount_rate else None
        self._shortest, self._longest, self._are_equal = np.inf, 0.0, True

    def _note_lengths(self, shortest: float, longest: float) -> None:
        self._shortest, self._longest = min(self._shortest, shortest), max(self._longest, longest)
        self._are_equal = self._longest <= self._shortest * (1 + _SAME_LENGTH)

    def of_one(self, reward: float, duration: float) -> float:
        """The same as `of` for one undiscounted step, several times faster."""
        if self._are_equal:
            self._note_lengths(duration, duration)
        relative = self._rate.subtracted_from_one(reward, duration)
        return reward if self._are_equal else relative

    def of(self, outcome: Floats, states: Floats | None, restarted: Ints = _NONE) -> Floats:
        """`outcome` has rows of minus the cost, duration and discount; `states`, those before and after.

        Those that only `restarted` took no step.
        """
        stepped = np.delete(np.arange(outcome.shape[1]), restarted) if len(restarted) else slice(None)
        if self._are_equal:
            self._note_lengths(outcome[1, stepped].min(initial=np.inf), outcome[1, stepped].max(initial=0))
        relative = self._rate.subtracted(*outcome)
        if self._are_equal:
            return np.asarray(outcome[0])
        if self._values and states is not None and len(restarted) < len(relative):
            steps = self._rate.centred(outcome, relative)[:, stepped]
            later = self._values.reached(states[:, stepped], steps, self._rate.value) * (steps[2] > 0)
            relative[stepped] += (steps[2] - self._gamma) * later
        return relative


class Rewards:
    """Those of an environment. Copies of one plant that were seeded together share their estimates."""

    def __init__(self, name: Any, gamma: Any) -> None:
        if not (isinstance(name, str) and name in BY_VERSION):
            raise WearlabError(f'reward must be "relative" or "cost", not {name!r}.')
        if not (isinstance(gamma, Real) and 0 <= float(gamma) <= 1):
            raise WearlabError(f"agent_gamma must be a number from 0 to 1, not {gamma!r}.")
        self.name, self.gamma, self._seedings = name, float(gamma), 0
        self._seeding_of: dict[int, int] = {}  # by copy, for those that were seeded apart from the rest
        self._estimates: dict[tuple[int, str], RewardEstimate] = {}  # by seeding and plant, the oldest first

    def clear(self) -> None:
        self._seeding_of, self._estimates = {}, {}

    def clear_for(self, which: Ints) -> None:
        """These copies begin estimates of their own, and the others keep theirs."""
        self._seedings += 1
        self._seeding_of |= dict.fromkeys(which.tolist(), self._seedings)

    @property
    def _are_costs(self) -> bool:
        return self.name == "cost" or costs_only.get()

    def _key(self, copies: Copies, copy: int) -> tuple[int, str]:
        return self._seeding_of.get(copy, 0), copies.plants[copies.owners[copy]].fingerprint

    def _estimate(self, copies: Copies, copy: int) -> RewardEstimate:
        if (key := self._key(copies, copy)) not in self._estimates:
            if len(self._estimates) >= 2 * (copies.size + _IDLE_ESTIMATES):
                in_use = (self._key(copies, each) for each in range(copies.size))
                kept = {*list(self._estimates)[-_IDLE_ESTIMATES:], *in_use}
                self._estimates = {key: each for key, each in self._estimates.items() if key in kept}
            plant = copies.plants[copies.owners[copy]]
            self._estimates[key] = RewardEstimate(plant, self.gamma, RewardRate(WINDOW), plant.grid)
        return self._estimates[key]

    def _sharing(self, copies: Copies, restarted: Ints) -> list[Ints]:
        """The copies that took a step, in groups that share an estimate."""
        stepped = np.delete(np.arange(copies.size), restarted)
        seedings = np.zeros(copies.size, dtype=np.int64)
        seedings[list(self._seeding_of)] = list(self._seeding_of.values())
        keys = (seedings * len(copies.plants) + copies.owners)[stepped]
        order = np.argsort(keys, kind="stable")
        return np.split(stepped[order], np.flatnonzero(np.diff(keys[order])) + 1) if len(stepped) else []

    def states_before(self, copies: Copies) -> Floats | None:
        """The observations before a step, if its reward will need them."""
        is_needed = not self._are_costs and any(plant.discount_per_time for plant in copies.plants)
        return copies.observations() if is_needed else None

    def of_single(self, copies: Copies, outcome: Floats, before: Floats | None) -> float:
        if before is not None:
            return float(self.of(copies, outcome, before, _NONE)[0])
        reward, duration, _ = outcome[:, 0].tolist()
        return float(reward if self._are_costs else self._estimate(copies, 0).of_one(reward, duration))

    def of(self, copies: Copies, outcome: Floats, before: Floats | None, restarted: Ints) -> Floats:
        """For each copy. Those that only `restarted` took no step, and get nothing."""
        if self._are_costs:
            return np.asarray(outcome[0])
        states = None if before is None else np.stack([before, copies.observations()])
        if len(copies.plants) == 1 and not (self._seeding_of or len(restarted)):
            return self._estimate(copies, 0).of(outcome, states)
        rewards = np.zeros(copies.size)
        for which in self._sharing(copies, restarted):
            estimate = self._estimate(copies, int(which[0]))
            if len(which) == 1 and states is None:
                rewards[which] = estimate.of_one(*outcome[:2, which[0]].tolist())
            else:
                rewards[which] = estimate.of(outcome[:, which], None if states is None else states[:, which])
        return rewards
