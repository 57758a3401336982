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
    """Logs `wearlab/cost` and `wearlab/gap` about `every` so many steps, and at the end. It only watches."""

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
