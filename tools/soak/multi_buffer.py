"""Multi-buffer plants for the soak. They have no grid."""

from typing import Any

from soak import inspected
from soak.draws import TIMES, Case, Draws, has_short_stop

_CAPACITIES = {1: (20, 50, 200), 2: (5, 12, 30, 50), 3: (3, 6, 10)}  # by the number of buffers


def _buffer(draws: Draws, money: float, feeds: bool, count: int) -> dict[str, Any]:
    slow = draws.pick(1, 1, 2, 3, 5, 10)
    fast = slow + draws.pick(1, 1, 2, 5)
    return {
        "capacity": draws.pick(*_CAPACITIES[count]),
        "supply_rate": fast if feeds else slow,
        "demand_rate": slow if feeds else fast,
        "holding_cost": draws.or_zero(money * draws.between(1e-4, 0.05)),
        "overflow_cost": 0 if feeds else draws.or_zero(money * draws.between(0.05, 2)),
        **inspected.operating_costs(draws, money),
    }


def draw(draws: Draws, seed: int) -> Case:
    money, feeds, count = draws.between(100, 1e5), seed % 2 == 0, draws.pick(1, 2, 2, 3)
    repair, conditions = draws.between(2, 20), draws.pick(1, 3, 4, 5, 8)
    kinds = ("geometric",) if seed % 4 < 2 else TIMES
    keys = {
        "machine": "feeder" if feeds else "consumer",
        **inspected.machine(draws, money, conditions),
        "delay_cost": draws.or_zero(money * draws.between(0.5, 50), 0.05),
        "maintenance_time": draws.law(repair * draws.pick(0.1, 0.25, 0.5), kinds),
        "repair_time": draws.law(repair, kinds),
        "buffers": [_buffer(draws, money, feeds, count) for _ in range(count)],
    }
    keys["round_up"] = has_short_stop(keys["maintenance_time"], keys["repair_time"])
    return Case(keys, inspected.poor_limit(draws, conditions))
