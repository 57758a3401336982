"""What the single and the vector environment share: their copies of the plant, and the meter on these."""

import math
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.core.spaces.observations import Grid
from wearlab.core.users_policies.views import View
from wearlab.envs import labels, rendering, spaces
from wearlab.envs.edits import Edits
from wearlab.envs.family_rewards import FamilyRewards
from wearlab.envs.members import ShownKeys
from wearlab.envs.rewards import Rewards, costs_only
from wearlab.sim.copies import SEEDS, Copies
from wearlab.sim.meter import Meter
from wearlab.sim.process_copies import ProcessCopies
from wearlab.systems.families import Family, one_plant
from wearlab.systems.loading import Source, load
from wearlab.systems.scenario import Scenario

RESET_INFO = {"cost": 0.0, "duration": 0.0, "discount": 1.0}  # the keys of a step, as datasets need


class PlantHolder:
    """The methods named `meter_...` serve `simulate`, which reaches them by name through any wrappers."""

    engine: str
    render_mode: str | None
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def __init__(self, given: Scenario | Family, shows_belief: bool, rewards: Rewards, size: int) -> None:
        """Of a family, `_plants` has only a member that stands for all; `_keys` says which each copy has."""
        plant, self._family = one_plant(given), given if isinstance(given, Family) else None
        self._plants, self._keys = [plant] * size, ShownKeys(plant, size, self._family)
        self._rewards = FamilyRewards(rewards, self._keys) if self._family else rewards
        self._shows_belief, shown = shows_belief, View(shows_belief=shows_belief).shown(plant.space)
        self._width = len(shown.axes)
        self._spaces = (self._keys.box(self._width), spaces.action_space(plant.space.action_set))
        self._labeller = labels.Labeller(self._spaces, self._plants, shows_belief)
        self._actions = plant.space.action_set
        self._has_masks, self._has_end = bool(plant.space.masks), plant.cost_criterion.has_end
        self._copies: Copies | None = None
        self._metered_scale: Grid | None = None
        self._spec: EnvSpec | None = None
        self._edits = Edits([plant])

    def __getstate__(self) -> dict[str, Any]:
        """A model is sent as it is now, so this environment and its copy must both go on from that."""
        self._follow_edits()
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._edits = Edits(self._plants)

    def _follow_edits(self) -> None:
        """Go on with each model as its code and constants are now. A simulation keeps to one plant."""
        if self._edits.has_models and not self._metered_scale:
            present = {plant: load(plant) for plant in dict.fromkeys(self._plants)}
            if any(new is not old for old, new in present.items()):
                checked = {old: spaces.replacement(old, new) for old, new in present.items()}
                self._take_scenarios({copy: checked[plant] for copy, plant in enumerate(self._plants)})
            self._edits = Edits(present.values())

    def _step_copies(self, actions: Ints) -> tuple[Array, Floats, Floats | None]:
        """As `Copies.step`, and then what the rewards need of the states before it."""
        if self._edits.watches and self._edits.are_seen():
            self._follow_edits()
        if self._labeller.is_behind and not self._metered_scale:
            self._labeller.note_step(self._plants)
        before = self._rewards.states_before(self.copies)
        observations, outcome = self.copies.step(actions)
        if self._edits.watches:
            self._edits.end_step()
        return observations, outcome, before

    def give_costs_only(self, is_on: bool) -> None:
        """For `relative_reward`, which cannot set that itself in another process."""
        costs_only.set(is_on)

    def _new_copies(self, seed: int) -> Copies:
        plant, size = self._plants[0], len(self._plants)
        scale = self._metered_scale or (self._keys.keys.scale if self._keys.keys else None)
        if self.engine == "simpy":  # which only the single environment takes
            return ProcessCopies(plant, [np.random.SeedSequence(seed)], scale)
        from wearlab.sim.compiled_copies import CompiledCopies
        from wearlab.sim.member_copies import MemberCopies

        return (MemberCopies if self._family else CompiledCopies)(plant, size, seed, scale)

    @property
    def copies(self) -> Copies:
        if self._copies is None:
            raise gymnasium.error.ResetNeeded("Call reset first.")
        return self._copies

    def _open(self) -> None:
        """New copies, whose random numbers all follow from `np_random`."""
        self._copies = copies = self._new_copies(int(self.np_random.integers(SEEDS)))
        if self._plants.count(self._plants[0]) < copies.size:
            copies.assign(self._plants, self.np_random)
        if self._metered_scale:
            copies.meter = Meter(self._plants[0], copies.size, self.np_random.spawn(1)[0])

    def _draw_members(self, which: Ints, rng: np.random.Generator) -> None:
        """For copies that are about to restart."""
        if self._family:
            self.copies.take_members(which, self._keys.draw(which, rng), rng)

    def _restart(self, which: Ints, fields: Mapping[str, Any] | None, rng: np.random.Generator) -> Array:
        """Under a meter, the cost is that from the start state, so `fields` are passed over."""
        self._draw_members(which, rng)
        observations = self.copies.restart(which)
        if fields and not self.copies.meter:
            self.copies.set_fields(which, fields, rng)
            observations = self.copies.look()
        return self._shown(observations)

    def _ended(self, outcome: Floats) -> Array:
        """By copy, for a plant with an end. The discounts of their last steps are put back in `outcome`."""
        ended = outcome[2] == 0
        for copy in np.flatnonzero(ended).tolist():
            outcome[2, copy] = math.exp(-self.copies.discount_rate(copy) * outcome[1, copy])
        return np.asarray(ended)

    def _shown(self, observations: Array) -> Array:
        return self._keys.after(observations if self._shows_belief else observations[:, : self._width].copy())

    def label_content(self) -> labels.Content:
        return self._labeller.content

    def draws_members(self) -> bool:
        return self._family is not None

    def shows_belief(self) -> bool:
        return self._shows_belief

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it gives the plant a future of its own, with a life drawn anew from the present age on."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = gymnasium.utils.seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = rng, -1
        if self._copies:
            self._copies.draw_future(np.arange(self._copies.size), rng)

    @property
    def scenario(self) -> Scenario:
        """Of a family, the present member. Setting it takes effect at once."""
        return self.scenario_of(0)

    @scenario.setter
    def scenario(self, scenario: Source) -> None:
        self.set_scenarios(dict.fromkeys(range(len(self._plants)), load(scenario)))

    def scenario_of(self, copy: int) -> Scenario:
        return self._copies.plant_of(copy) if self._family and self._copies else self._plants[copy]

    def scenarios(self) -> list[Scenario]:
        """Each once."""
        self._follow_edits()
        return list(dict.fromkeys(self._plants))

    def set_scenarios(self, by_copy: Mapping[int, Source]) -> None:
        if self._family:
            raise WearlabError(
                "A family's environment draws its own plants. Make one for another family, or for a member."
            )
        distinct = {id(each): each for each in by_copy.values()}
        checked = {key: spaces.replacement(self.scenario, each) for key, each in distinct.items()}
        self._take_scenarios({copy: checked[id(each)] for copy, each in by_copy.items()})

    def _take_scenarios(self, new: Mapping[int, Scenario]) -> None:
        changed = [copy for copy, plant in new.items() if plant != self._plants[copy]]
        if changed and self._metered_scale:
            raise WearlabError(
                "A wrapper changes the scenario while it is simulated, so no one plant has this cost. "
                "Leave that wrapper out."
            )
        for copy, plant in new.items():
            self._plants[copy] = plant
        self._edits.add(new.values())
        if changed and not self._family:
            self._keys.follow(self._plants)
        if changed:
            self._labeller.note_change(self._plants)
        if changed and self._copies:
            self._copies.change_plants(np.array(changed), self._plants, self.np_random)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spaces.storable(spec)

    def frame(self, copy: int) -> str | Array | None:
        if self.render_mode is None:
            return None
        return rendering.frame(self._plants[copy], self.copies.observations()[copy], self.render_mode)

    def meter_switch(self, scale: Grid | None) -> None:
        """On from the next reset, with observations on this scale; or with None, off."""
        self._copies = None
        self._follow_edits()
        self._metered_scale = scale

    def _meter(self) -> Meter:
        assert self.copies.meter
        return self.copies.meter

    def meter_plan(self, marks: Ints, stagger: int) -> None:
        self._meter().plan(marks, stagger)

    def meter_readings(self) -> Floats | None:
        return self._meter().readings()

    def meter_observations(self) -> Floats:
        return self.copies.observations()

    def meter_engine(self) -> str:
        return self.engine
