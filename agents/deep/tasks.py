"""The plant as Stable-Baselines3's learners see it, and the two buffers that discount by elapsed time."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from wearlab.agents.closed_classes import restart_chance
from wearlab.agents.training import PilotRun
from wearlab.core.arrays import Array, Floats
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.envs.family_rewards import RateByKeys
from wearlab.envs.rates import WINDOW, RewardRate
from wearlab.envs.sb3 import PlantVecEnv
from wearlab.systems.catalog import EPISODE_STEPS
from wearlab.systems.families import Family, one_plant
from wearlab.systems.scenario import Scenario, why_no_belief

_RESTARTS = 0.25  # the part of a scenario's discounting that is done by ending episodes
_RETURN_DISCOUNT = 0.99  # of the sums whose spread scales the rewards, as in VecNormalize
_LEAST_VARIANCE = 1e-12  # for a plant that costs nothing
_LEAST_SPREAD = 0.01  # of a scaled observation, so that a field which seldom moves is not blown up
_BELIEF_STAY = 20_000  # steps with one member, where each needs a listing for its belief
_RARE = 0.999  # the quantile of the pilot's costs that counts as rare and large


class Task(PlantVecEnv):
    """Standardised observations, and rewards free of the user's units. It never truncates.

    A truncation would add the critic's value to a reward. A discounted scenario instead ends an episode at
    random, and `factors` is the discount that remains to be applied; so the start state stays in view.
    Where the plant has masks, an observation is followed by its mask.
    """

    def __init__(self, given: Scenario | Family, copies: int, pilot_run: PilotRun, seed: int) -> None:
        plant = one_plant(given)
        belief: dict[str, Any] = {BELIEF: False} if why_no_belief(plant) else {}
        super().__init__(given, copies, max_episode_steps=None, reward="cost", **belief)
        self.centre = pilot_run.observations.mean(axis=0)
        self.spread = np.where(
            np.ptp(pilot_run.observations, axis=0) > 0, pilot_run.observations.std(axis=0), 1.0
        )
        self._has_masks, self._has_end = bool(plant.space.masks), plant.cost_criterion.has_end
        self.mask_width = self._has_masks * self._mask_width(plant)
        self.observation_space = spaces.Box(
            -np.inf, np.inf, (len(self.centre) + self.mask_width,), np.float32
        )
        self.rate, self.factors = RewardRate(WINDOW, 0.0 if self._has_end else None), np.ones(copies)
        self._restart_chance = restart_chance(plant) if self._has_end else 0.0
        self._rng, self._infos = np.random.default_rng([seed, 2]), [dict[str, Any]() for _ in range(copies)]

    def _mask_width(self, plant: Scenario) -> int:
        return plant.space.action_set.width

    def _present_masks(self) -> Array:
        return self.action_masks()

    def _standardised(self, observations: Any) -> Array:
        seen = (observations - self.centre) / self.spread
        return np.asarray(
            np.hstack([seen, self._present_masks()]) if self._has_masks else seen, dtype=np.float32
        )

    def reset(self) -> VecEnvObs:
        return self._standardised(super().reset())

    def reward(self, rewards: Floats, durations: Floats, discounts: Floats) -> Floats:
        raise NotImplementedError

    def _restart(self, ends: Array) -> Array:
        return self.envs.copies.restart(ends)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, _, infos = self.envs.step(self._actions)
        ending = _RESTARTS * (1 - infos["discount"]) + self._restart_chance
        ends, self.factors = self._rng.random(self.num_envs) < ending, infos["discount"] / (1 - ending)
        rewards = self.reward(rewards, infos["duration"], infos["discount"])
        if ends.any():
            observations = self._restart(ends)
        return self._standardised(observations), rewards.astype(np.float32), ends | terminated, self._infos


class OnPolicyTask(Task):
    """The reward is minus (cost - rate x duration), over the spread of its recent sums."""

    def __init__(
        self, given: Scenario | Family, copies: int, pilot_run: PilotRun, seed: int, per_step: bool
    ) -> None:
        super().__init__(given, copies, pilot_run, seed)
        self._per_step, self._unit = per_step, float(abs(pilot_run.costs).mean()) or 1.0
        self._sums, self._spread = np.zeros(copies), RunningMeanStd()

    def reward(self, rewards: Floats, durations: Floats, discounts: Floats) -> Floats:
        timing = (np.ones_like(durations),) if self._per_step else (durations, discounts)
        relative = self.rate.subtracted(rewards, *timing) / self._unit
        self._sums = _RETURN_DISCOUNT * self._sums + relative
        self._spread.update(self._sums)
        return np.asarray(relative / np.sqrt(self._spread.var + _LEAST_VARIANCE))


class FamilyTask(OnPolicyTask):
    """A copy gets a new member now and then, which ends its episode.

    The keys move a good policy's limits only a little, and where it dwells. So the scale of the rewards
    forgets the poor policies at the start. That of the observations does too, but only for `settling` steps:
    a limit that moved with the mean of the states would drag that mean after it.
    """

    def __init__(
        self, family: Family, copies: int, pilot_run: PilotRun, seed: int, per_step: bool, settling: int
    ) -> None:
        super().__init__(family, copies, pilot_run, seed, per_step)
        self._settling, self._seen = settling, RunningMeanStd(WINDOW, self.centre.shape)
        self._seen.mean, self._seen.var = self.centre, self.spread**2
        self._stay = _BELIEF_STAY if BELIEF in family.scenario.grid.fields else EPISODE_STEPS
        self._ages = np.zeros(copies, np.int64)  # the steps for which each copy has had its member
        if not self._has_end:
            self.rate, self._restart_chance = RateByKeys(self.envs.shown_keys), 1 / self._stay

    def _restart(self, ends: Array) -> Array:
        """A discount ends episodes more often than new members are worth making."""
        is_due = ends & (self._ages >= self._stay // 2)
        self._ages[is_due] = 0
        if is_due.any():
            self.envs.begin_episodes(np.flatnonzero(is_due), None, self.envs.np_random)
        return self.envs.shown_keys.after(super()._restart(ends & ~is_due))

    def _standardised(self, observations: Any) -> Array:
        self._spread.count, self._settling = min(self._spread.count, WINDOW), self._settling - self.num_envs
        self._ages += 1
        if self._settling > 0:
            self._seen.count = WINDOW
            self._seen.update(observations)
            self.centre, self.spread = self._seen.mean, np.sqrt(self._seen.var + _LEAST_SPREAD**2)
        return super()._standardised(observations)


class TimedRollouts(RolloutBuffer):
    """The buffer multiplies what follows a step by 1 - `episode_start`, so a fraction there is a discount."""

    def __init__(self, *args: Any, task: Task, **options: Any) -> None:
        super().__init__(*args, **options)
        self._task, self._factors = task, np.ones((self.buffer_size, self.n_envs))

    def add(self, *args: Any, **options: Any) -> None:
        self._factors[self.pos] = self._task.factors
        super().add(*args, **options)

    def compute_returns_and_advantage(self, last_values: Any, dones: Array) -> None:
        self.episode_starts[1:] = 1 - (1 - self.episode_starts[1:]) * self._factors[:-1]
        super().compute_returns_and_advantage(last_values, 1 - (1 - dones) * self._factors[-1])


class OffPolicyTask(Task):
    """Stored steps outlive any estimate of the rate, so the criterion must not lean on one.

    An undiscounted scenario is discounted by elapsed time, over `horizon` mean steps; the rate then only
    centres the values. The unit is a rare, large cost, which keeps the Huber loss in its quadratic part.
    """

    def __init__(self, plant: Scenario, copies: int, pilot_run: PilotRun, seed: int, horizon: float) -> None:
        super().__init__(plant, copies, pilot_run, seed)
        deviations = abs(
            pilot_run.costs - pilot_run.durations * pilot_run.costs.mean() / pilot_run.mean_duration
        )
        self.unit = float(2 * np.quantile(deviations, _RARE) + abs(pilot_run.costs.mean())) or 1.0
        self._own_discount = 0.0 if plant.cost_criterion.is_total else 1 / (horizon * pilot_run.mean_duration)
        self.times = np.zeros(copies)
        self.action_space = spaces.Discrete(plant.space.action_set.count)

    def _mask_width(self, plant: Scenario) -> int:
        return plant.space.action_set.count

    def _present_masks(self) -> Array:
        assert self.scenario.space.masks
        return self.scenario.space.masks.joint(self.envs.copies.observations())

    def step_async(self, actions: Array) -> None:
        """A random action that is forbidden is changed in place, so that the one taken is stored."""
        space = self.scenario.space
        entries = space.taken(self.envs.copies.observations(), space.action_set.numbered(actions))
        actions[:] = space.action_set.numbers_of(entries)
        super().step_async(entries)

    def reward(self, rewards: Floats, durations: Floats, discounts: Floats) -> Floats:
        if self._has_end:
            return rewards / self.unit
        if self._own_discount:
            self.factors = discounts = np.exp(-self._own_discount * durations)
        self.times = (1 - discounts) / (self._own_discount or self.scenario.discount_per_time)
        if self._own_discount:  # a step's cost counts as spread evenly over it
            rewards = rewards * np.divide(
                self.times, durations, out=np.ones_like(durations), where=self.times > 0
            )
        self.rate.subtracted(rewards, self.times)
        return rewards / self.unit


class TimedReplay(ReplayBuffer):
    """Gives each sample its own discount, and centres it on the present rate."""

    def __init__(self, *args: Any, task: OffPolicyTask, **options: Any) -> None:
        super().__init__(*args, **options)
        self._task, self._timing = task, np.zeros((2, self.buffer_size, self.n_envs), dtype=np.float32)

    def add(self, *args: Any, **options: Any) -> None:
        self._timing[:, self.pos] = self._task.factors, self._task.times / self._task.unit
        super().add(*args, **options)

    def _get_samples(self, batch_inds: Array, env: VecNormalize | None = None) -> ReplayBufferSamples:
        places = (batch_inds, np.random.randint(self.n_envs, size=len(batch_inds)))
        factors, times = self._timing[:, *places]
        rewards = (self.rewards[places] - self._task.rate.value * times).astype(np.float32)
        steps = (self.observations[places], self.actions[places], self.next_observations[places])
        return ReplayBufferSamples(
            *map(self.to_torch, (*steps, *np.stack([self.dones[places], rewards, factors])[:, :, None]))
        )
