"""Exact scores during a user's own Stable-Baselines3 training."""

from typing import TYPE_CHECKING

from wearlab.agents.deep.learning import require
from wearlab.core import size_limits
from wearlab.core.errors import whole_number
from wearlab.exact import optimum
from wearlab.experiments.reports import tables
from wearlab.functions import evaluate
from wearlab.systems.loading import Source, load

require()
from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402

if TYPE_CHECKING:
    import pandas as pd


class GapCallback(BaseCallback):
    """A Stable-Baselines3 callback that logs the exact `wearlab/cost` and `wearlab/gap`. It only watches.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        every: About how many steps pass between scores. The final policy is scored too.
        stochastic: Score the policy's action probabilities, not its best actions.

    Attributes:
        curve: The scores so far, as a data frame of `steps`, `cost` and `gap`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        NoExactModelError: The scenario is beyond the exact model's limits. It can still be simulated.

    Examples:
        >>> from stable_baselines3 import A2C
        >>> callback = wearlab.GapCallback("das-sarkar-1", every=200)
        >>> _ = A2C("MlpPolicy", wearlab.make_sb3_env("das-sarkar-1", 8)).learn(400, callback=callback)
        >>> callback.curve.steps.tolist()
        [200, 400]
    """

    def __init__(self, scenario: Source, every: int = 10_000, *, stochastic: bool = False) -> None:
        super().__init__()
        self._plant, self._stochastic = load(scenario), stochastic
        self._every = whole_number("every", every, 1, size_limits.DECISIONS)
        self._points: dict[int, dict[str, float]] = {}
        optimum.optimum(self._plant)

    @property
    def curve(self) -> "pd.DataFrame":
        """`steps`, `cost` and `gap`, as from `wearlab.learning_curve`."""
        return tables.frame([{"steps": steps, **point} for steps, point in self._points.items()])

    def _score(self) -> None:
        found = evaluate(self._plant, self.model, stochastic=self._stochastic)
        self._points[self.model.num_timesteps] = point = {"cost": found.cost, "gap": found.gap}
        for name, value in point.items():
            self.logger.record(f"wearlab/{name}", value)

    def _on_step(self) -> bool:
        if (
            self.num_timesteps // self._every
            > (self.num_timesteps - self.training_env.num_envs) // self._every
        ):
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()
        self.logger.dump(self.model.num_timesteps)
