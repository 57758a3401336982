"""A family's vector environment against that of one plant, over whole episodes and so with the resets."""

from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np

import wearlab
from speed import timed
from wearlab.systems.catalog import EPISODE_STEPS

_ROUNDS = 5
_FAMILIES = (
    ("production-control", {"demand_rate": wearlab.Real(0.3, 0.6), "backlog_cost": wearlab.Real(1, 8)}),
    ("production-control", {"repair_time.mean": wearlab.Real(4, 12)}),
    ("das-sarkar-1", {"repair_cost": wearlab.Real(4, 12), "time_to_failure.mean": wearlab.Real(50, 150)}),
)


def _episode(envs: Any, actions: Any) -> None:
    for each in actions:
        envs.step(each)


def environments() -> Iterator[str]:
    for preset, ranges in _FAMILIES:
        family = wearlab.Family(preset, ranges)
        for copies in (16, 128, 1024):
            both: list[Any] = [wearlab.make_env(each, copies) for each in (family.scenario, family)]
            choices = both[0].single_action_space.n
            actions = np.random.default_rng(0).integers(choices, size=(EPISODE_STEPS + 1, copies))
            for envs in both:
                envs.reset(seed=0)
                _episode(envs, actions)
            times = [[timed(partial(_episode, envs, actions))[0] for envs in both] for _ in range(_ROUNDS)]
            ratio = median(one / many for one, many in times)
            keys = ", ".join(ranges)
            yield f"{preset} over {keys}, {copies} copies: {ratio:.2f} times as fast as one plant"
