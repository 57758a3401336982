"""Many copies of a plant as one Gymnasium vector environment, on the compiled kernel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from wearlab.core import learning, size_limits
from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError, whole_number
from wearlab.envs import rendering, spaces
from wearlab.envs.attributes import Attributes
from wearlab.envs.base import RESET_INFO, PlantHolder
from wearlab.envs.members import ShownKeys
from wearlab.sim.compiled_copies import CompiledCopies
from wearlab.sim.copies import SEEDS
from wearlab.sim.runs import RESTART
from wearlab.sim.simulation import engine_name
from wearlab.systems import catalog
from wearlab.systems.families import Family
from wearlab.systems.loading import Source

Infos = dict[str, Any]
_ENDLESS = size_limits.DECISIONS  # steps, which no episode reaches


def episode_steps(given: int | None) -> int:
    if given is None or (isinstance(given, int | np.integer) and given == -1):
        return _ENDLESS
    return whole_number("max_episode_steps, unless it is -1 for no end,", given, 1, size_limits.SEED)


def _infos(outcome: Floats, present: Array) -> Infos:
    """`outcome` has rows of minus the cost, duration and discount."""
    return {
        "cost": 0.0 - outcome[0],
        "_cost": present.copy(),
        "duration": outcome[1],
        "_duration": present.copy(),
        "discount": outcome[2],
        "_discount": present.copy(),
    }


class PlantVectorEnv(PlantHolder, VectorEnv[Any, Any, Any]):
    """Each copy truncates after `max_episode_steps`; None or -1 turns that off."""

    metadata = {**rendering.METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    engine = "compiled"

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Source | Family | None = None,
        engine: str = "compiled",
        system: str | None = None,
        max_episode_steps: int | None = catalog.EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        id_version: int = 0,
        **options: Any,
    ) -> None:
        if engine_name(engine) != "compiled":
            raise WearlabError(
                'The native vector environment is compiled. For SimPy, pass vectorization_mode="sync".'
            )
        if autoreset_mode not in (*AutoresetMode, *(mode.value for mode in AutoresetMode)):
            raise WearlabError('autoreset_mode must be "NextStep", "SameStep" or "Disabled".')
        self.num_envs = whole_number("num_envs", num_envs, 1, size_limits.COPIES)
        super().__init__(*spaces.opened(system, scenario, options, id_version), self.num_envs)
        self.autoreset_mode, self.render_mode = AutoresetMode(autoreset_mode), render_mode
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = self._spaces
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._episode_steps = episode_steps(max_episode_steps)
        self._steps = np.zeros(self.num_envs, dtype=np.int64)  # of each copy's episode
        self._finished = np.zeros(0, dtype=np.int64)  # the copies that wait for their reset
        self.attributes = Attributes(self)

    def action_masks(self) -> Array:
        """By copy: which actions are allowed now. A vector has each entry's choices in turn."""
        return self.copies.masks()

    @property
    def shown_keys(self) -> ShownKeys:
        return self._keys

    def reset_info(self, copy: int, masks: Array | None) -> Infos:
        """As a single environment gives it."""
        mask = {} if masks is None else {"action_mask": masks[copy].astype(np.int8)}
        return RESET_INFO | mask | self._keys.info(copy)

    def any_masks(self) -> Array | None:
        return self.action_masks() if self._has_masks else None

    def _state_infos(self, present: Array) -> Infos:
        """Any masks, and any keys."""
        if not self._has_masks:
            return self._keys.infos(present)
        masks = self.action_masks().astype(np.int8)
        return {"action_mask": masks, "_action_mask": present.copy(), **self._keys.infos(present)}

    def _masked(self, mask: Any) -> Ints:
        if not (isinstance(mask, np.ndarray) and mask.dtype == bool and mask.shape == (self.num_envs,)):
            raise WearlabError(f"reset_mask must be a NumPy array of {self.num_envs} booleans.")
        if not mask.any() or (self._copies is None and not mask.all()):
            raise WearlabError("reset_mask must select a copy, and at the first reset all of them.")
        return np.flatnonzero(mask)

    def reset_copy(self, copy: int, seed: int | None, fields: Mapping[str, Any] | None) -> Array:
        """With a seed, the copy runs as a single environment on the compiled engine would."""
        made, which, rng = self.copies, np.array([copy]), self.np_random
        if seed is not None and isinstance(made, CompiledCopies):
            self._rewards.clear_for(which)
            rng = np.random.default_rng(whole_number("seed", seed, 0, 2**128))
            made.reseed(which, int(rng.integers(SEEDS)), as_machines=np.zeros(1, dtype=np.int64))
            self._keys.seed(which, rng)
        return self.begin_episodes(which, fields, rng)

    def begin_episodes(
        self, which: Ints, fields: Mapping[str, Any] | None, rng: np.random.Generator
    ) -> Array:
        self._steps[which] = 0
        self._finished = np.setdiff1d(self._finished, which, assume_unique=True)
        return self._restart(which, fields, rng)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Infos | None = None
    ) -> tuple[Array, Infos]:
        """`options` are a `reset_mask`, and fields in natural units: one value, or one for each copy."""
        fields = dict(options or {})
        which = self._masked(fields.pop("reset_mask", np.ones(self.num_envs, dtype=bool)))
        seeds = list(seed) if isinstance(seed, Sequence | np.ndarray) else None
        if seeds is not None and len(seeds) != self.num_envs:
            raise WearlabError(f"Give one seed, or a list of {self.num_envs}; not {len(seeds)}.")
        first = seed if seeds is None else next((each for each in seeds if each is not None), None)
        self._follow_edits()
        super().reset(seed=None if first is None else whole_number("seed", first, 0, 2**128))
        reseeded = seed is not None and seeds is None
        if reseeded:
            self._keys.seed(which, None)
        if (reseeded or (self._family and first is not None)) and len(which) == self.num_envs:
            self._rewards.clear()
        elif reseeded:
            self._rewards.clear_for(which)
        if self._copies is None or (reseeded and len(which) == self.num_envs and not self._copies.meter):
            self._open()
        elif reseeded:
            self.copies.reseed(which, int(self.np_random.integers(SEEDS)))
        if seeds is None:
            observations = self.begin_episodes(which, fields, self.np_random)
        else:
            for place, copy in enumerate(which.tolist()):
                own = spaces.fields_of_one(self._plants[0], fields, place, len(which))
                observations = self.reset_copy(copy, seeds[copy], own)
        present = np.isin(np.arange(self.num_envs), which)
        infos = _infos(np.repeat([[0.0], [0.0], [1.0]], self.num_envs, axis=1), present)
        return observations, infos | self._state_infos(present)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Infos]:
        copies, checked = self.copies, spaces.checked_actions(actions, self.num_envs, self._actions)
        if len(self._finished):
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise WearlabError("Reset the copies that have finished, with the option reset_mask.")
            checked[self._finished], self._steps[self._finished] = RESTART, -1
            self._draw_members(self._finished, self.np_random)
        observations, outcome, before = self._step_copies(checked)
        rewards = self._rewards.of(copies, outcome, before, self._finished)
        observations = self._shown(observations)
        if not copies.meter:  # or `simulate` counts
            learning.count(self.num_envs - len(self._finished))
        self._steps += 1
        everyone = np.ones(self.num_envs, dtype=bool)
        terminated = self._ended(outcome) if self._has_end else ~everyone
        truncated = (copies.meter.ended if copies.meter else self._steps >= self._episode_steps) & ~terminated
        finished = terminated | truncated
        self._finished, infos = np.flatnonzero(finished), _infos(outcome, everyone)
        if len(self._finished) and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final = {
                "final_obs": observations,
                "final_info": _infos(outcome, finished) | self._state_infos(finished),
            }
            infos |= {**final, "_final_obs": finished.copy(), "_final_info": finished.copy()}
            observations = self.begin_episodes(self._finished, None, self.np_random)
        return observations, rewards, terminated, truncated, infos | self._state_infos(everyone)

    def render(self) -> tuple[Any, ...]:
        return tuple(self.frame(copy) for copy in range(self.num_envs))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """This and the next two are by copy, as in Gymnasium's `SyncVectorEnv`."""
        found = (self.attributes.get(copy, name) for copy in range(self.num_envs))
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise WearlabError(f"Give one value, or a list of {self.num_envs}; not {len(each)}.")
        self.attributes.set(name, dict(enumerate(each)))
