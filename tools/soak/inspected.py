"""What the soak's two kinds of buffer plant share. Time is in shifts or days."""

from typing import Any

import numpy as np

from soak.draws import Draws, rounded


def _wear(draws: Draws, conditions: int) -> Any:
    """A life of 10 to 5,000 periods: steps of one, with shocks or jumps, or misread inspections."""
    kind = draws.pick("steps", "steps", "shocks", "jumps", "misread", "uniform", "clock")
    if kind == "uniform":
        return kind
    move = 1.0 if kind == "clock" else min(conditions / draws.between(10, 5000), 0.6)
    wear = np.zeros((conditions, conditions + 1))
    for condition, row in enumerate(wear):
        row[condition + 1] += move
        if kind == "shocks":
            row[-1] += 0.3 * move * (condition + 1) / conditions
        if kind == "jumps":
            row[min(condition + 2, conditions)] += 0.4 * move
        if kind == "misread" and condition:
            row[condition - 1] += 0.3 * move
        row[:] = row.round(7)
        row[condition] = round(1 - row.sum(), 7)
    return wear.tolist()


def machine(draws: Draws, money: float, conditions: int) -> dict[str, Any]:
    return {
        "conditions": conditions,
        "wear": _wear(draws, conditions),
        "maintenance_cost_rate": draws.or_zero(money * draws.between(0.3, 5), 0.08),
        "repair_cost_rate": draws.or_zero(money * draws.between(1, 50), 0.04),
    }


def operating_costs(draws: Draws, money: float) -> dict[str, Any]:
    full = {"base": draws.or_zero(0.2 * money, 0.3), "per_condition": draws.or_zero(0.03 * money, 0.3)}
    slow = draws.pick(0.5, 0.9, 1)
    return {"operating_cost": full, "operating_cost_slow": {key: rounded(slow * full[key]) for key in full}}


def poor_limit(draws: Draws, conditions: int) -> str:
    return draws.pick("never", f"limits:{max(conditions // 3, 1)}")
