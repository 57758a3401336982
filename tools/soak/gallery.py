"""Plants for the soak, of the systems that ship as models."""

from typing import Any

import numpy as np

from soak import inspected
from soak.draws import TIMES, Case, Draws, rounded


def _wear(draws: Draws, conditions: int) -> Any:
    as_law = draws.law(1 / draws.between(10, 1000), ("gamma", "lognormal", "exponential"))
    return draws.pick(as_law, inspected.machine(draws, 1.0, conditions)["wear"])


def _machine_and_stock(draws: Draws, conditions_from: tuple[int, ...]) -> dict[str, Any]:
    """In minutes or hours."""
    time, money, conditions = draws.between(0.1, 30), draws.between(1, 1e3), draws.pick(*conditions_from)
    repair, price, fall = time * draws.between(3, 40), money * draws.between(20, 500), draws.pick(0, 0.1, 0.4)
    return {
        "stock_max": draws.pick(5, 20, 60),
        "backlog_max": draws.pick(0, 0, 10, 50),
        "production_time": time,
        "demand_rate": rounded(draws.pick(0.3, 0.5, 0.7, 0.85) / time),
        "wear": _wear(draws, conditions),
        "yields": [rounded(0.99 - fall * each / conditions) for each in range(conditions)],
        "maintenance_time": draws.law(repair * draws.pick(0.1, 0.3), TIMES),
        "repair_time": draws.law(repair, TIMES),
        "holding_cost": rounded(money * draws.between(0.01, 0.3) / time),
        "backlog_cost": rounded(money * draws.between(0.3, 5) / time),
        "lost_sale_cost": rounded(money * draws.between(20, 300)),
        "maintenance_cost": rounded(price * draws.pick(0.1, 0.3)),
        "repair_cost": rounded(price),
        "discount_rate": draws.or_zero(0.005 / time, 0.8),
    }


def production_control(draws: Draws, seed: int) -> Case:
    return Case(_machine_and_stock(draws, (2, 4, 8, 15)), draws.pick("never", "sequential"))


def inspection(draws: Draws, seed: int) -> Case:
    keys = _machine_and_stock(draws, (2, 3, 4, 6))
    conditions, blur = np.arange(len(keys["yields"])), draws.between(0.2, 2)
    weights = np.exp(-abs(conditions[:, None] - conditions) / blur)
    keys |= {
        "stock_max": draws.pick(4, 10, 20),
        "backlog_max": draws.pick(0, 0, 5),
        "count_max": 1,
        "readings": (weights / weights.sum(axis=1, keepdims=True)).tolist(),
        "inspection_time": rounded(keys["production_time"] * draws.pick(0, 0.1, 1)),
        "inspection_cost": rounded(keys["maintenance_cost"] * draws.between(0.01, 0.2)),
    }
    doubt, limit = (rounded(len(conditions) * share) for share in (0.1125, 0.36))
    return Case(keys, draws.pick("never", f"belief-limit:doubt={doubt},limit={limit},level=3"))


def spares(draws: Draws, seed: int) -> Case:
    """In weeks."""
    units, price = (2, 1, 3, 4)[seed % 4], draws.between(100, 1e5)
    conditions = draws.pick(2, 3, 5) if units > 2 else draws.pick(3, 6, 12)
    keys = {
        "units": units,
        "needed": max(units - draws.pick(0, 1), 1),
        "spares_max": draws.pick(1, 2, 4),
        "lead_time": draws.pick(2, 3, 4, 8 // units),
        "conditions": conditions,
        "wear": _wear(draws, conditions),
        "preventive_cost": price,
        "failure_cost": rounded(price * draws.between(1.5, 10)),
        "visit_cost": draws.or_zero(price * draws.between(0.2, 5)),
        "order_cost": draws.or_zero(price * draws.between(0.05, 0.5)),
        "holding_cost": rounded(price * draws.between(0.002, 0.05)),
        "downtime_cost": rounded(price * draws.between(2, 100)),
    }
    return Case(keys, draws.pick("never", "condition-limit"))


def lost_sales(draws: Draws, seed: int) -> Case:
    lead_time, holding = (2, 1, 3, 4)[seed % 4], draws.between(0.01, 50)
    mean = draws.between(0.3, (200, 40, 10, 4)[lead_time - 1])
    demand = draws.pick(
        mean,
        {"dist": "geometric", "mean": rounded(mean / 2)},
        {"dist": "binomial", "trials": round(2 * mean) + 1, "p": 0.4},
        {"dist": "empirical", "samples": [1, *draws.rng.poisson(mean, 50).tolist()]},
    )
    keys = {
        "lead_time": lead_time,
        "demand": demand,
        "holding_cost": holding,
        "penalty": rounded(holding * draws.between(2, 99)),
    }
    return Case(keys, "base-stock")
