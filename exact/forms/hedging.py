"""A hedging policy: for each number of failures k, the hedging point z(k) and the repair threshold w(k)."""

from collections.abc import Mapping

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import TablePolicy
from wearlab.exact.forms.description import Description, listed, shown
from wearlab.systems.hedging import FULL, HOLD, Hedging

_FLOOR_SHARE = 0.005  # of the time at surplus_min; with less, the demand that vanishes there is slight
_AT_GIVEN_TOP = "The hedging point is at surplus_max. Raise it, unless it is a real limit."
_AT_CHOSEN_TOP = (
    "The hedging point is at the chosen surplus_max, as stock costs next to nothing. "
    "Give surplus_max, the room that there really is."
)


def _threshold(plant: Hedging, actions: Ints) -> Floats:
    """For each k (columns), the first level (rows) that does not have the full rate; else infinity."""
    levels = np.append(plant.grid.axes[1].points, np.inf)
    return np.asarray(levels[np.vstack([actions != FULL, np.ones_like(actions[0])]).argmax(axis=0)])


def describe(plant: Hedging, policy: TablePolicy) -> Description:
    down, up = policy.actions.reshape(plant.grid.shape)
    up = np.where((up == HOLD) & (plant.holding_rate == plant.max_rate), FULL, up)
    z = np.minimum(_threshold(plant, up), plant.grid.axes[1].high)
    w = _threshold(plant, down)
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


def edge_warnings(plant: Hedging, metrics: Mapping[str, float], description: Description) -> list[str]:
    found = []
    if max(description.facts["hedging_point"]) >= plant.grid.axes[1].high - plant.grid_spacing / 2:
        found.append(_AT_CHOSEN_TOP if plant.surplus_max is None else _AT_GIVEN_TOP)
    if plant.surplus_min is not None and metrics["surplus_min_share"] > _FLOOR_SHARE:
        found.append(
            f"The surplus is at surplus_min {metrics['surplus_min_share']:.1%} of the time, and demand "
            "vanishes there at no cost. Lower it, unless it is a real limit."
        )
    return found
