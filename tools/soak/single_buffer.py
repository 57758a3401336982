"""Single-buffer plants for the soak. A user's grid has 50 to 400 cells."""

from soak import inspected
from soak.draws import TIMES, Case, Draws, rounded


def draw(draws: Draws, seed: int) -> Case:
    money, repair = draws.between(100, 1e5), draws.between(0.3, 8)
    demand = draws.pick(10, 40, 120, 500, 2400, draws.between(1, 1000))
    capacity = rounded(demand * repair * draws.pick(0.2, 0.5, 1, 2, 4), draws.pick(2, 2, 4))
    shortage, conditions = money / demand * draws.between(0.5, 50), draws.pick(1, 3, 4, 5, 10, 20)
    keys = {
        **inspected.machine(draws, money, conditions),
        **inspected.operating_costs(draws, money),
        "capacity": capacity,
        "demand_rate": demand,
        "supply_rate": rounded(demand * draws.pick(1.02, 1.05, 1.1, 1.25, 1.5, 3), 4),
        "holding_cost": draws.or_zero(shortage * draws.between(1e-4, 0.05)),
        "shortage_cost": draws.or_zero(shortage, 0.05),
        "maintenance_time": draws.law(repair * draws.pick(0.1, 0.25, 0.5, 1), TIMES),
        "repair_time": draws.law(repair, TIMES),
    }
    step = rounded(capacity / draws.pick(50, 100, 200, 400), 6)
    return Case(keys, inspected.poor_limit(draws, conditions), step)
