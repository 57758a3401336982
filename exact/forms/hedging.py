"""A hedging policy: for each number of failures k, the hedging point z(k) and the repair threshold w(k)."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import TablePolicy
from wearlab.exact.forms.description import Description, listed, shown
from wearlab.systems.hedging import FULL, HOLD, Hedging


def _threshold(plant: Hedging, actions: Ints) -> Floats:
    """For each k (columns), the first level (rows) that does not have the full rate; else infinity."""
    levels = np.append(plant.grid.axes[1].points, np.inf)
    return np.asarray(levels[np.vstack([actions != FULL, np.ones_like(actions[0])]).argmax(axis=0)])


def describe(plant: Hedging, policy: TablePolicy) -> Description:
    down, up = policy.actions.reshape(plant.grid.shape)
    up = np.where((up == HOLD) & (plant.holding_rate == plant.max_rate), FULL, up)
    z = np.minimum(_threshold(plant, up), plant.grid.axes[1].high)
    w = _threshold(plant, down) - plant.grid_spacing * (not plant.step_is_given)  # as in `Thresholds.of`
    limits = np.stack([z, w], axis=1).ravel()
    by_limits = plant.limit_policy(limits).table(plant.grid).reshape(plant.grid.shape)
    same = (by_limits == FULL) == (np.stack([down, up]) == FULL)
    counts = list(range(plant.failures, plant.last_failure + 1))
    uptimes = 1 / plant.failure_rates
    facts = {
        "limits": listed(limits),
        "control_limit_form": bool(same[:, :-1].all()),
        "failures": counts,
        "mean_uptime": uptimes.tolist(),
        "hedging_point": listed(z),
        "slow_repair_from": listed(w),
    }
    columns = zip(counts, uptimes, listed(z), listed(w), strict=True)
    rows = [
        [str(count), f"{uptime:.3f}", shown(point), shown(slow)] for count, uptime, point, slow in columns
    ]
    title = "Produce at full rate below the hedging point z(k); repair slowly from w(k) on"
    return Description(facts, title, ["k", "E_k", "z(k)", "w(k)"], rows)
