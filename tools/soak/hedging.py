"""Hedging plants for the soak, in hours. A user's step is a 5th to a 40th of the demand in a fast repair.

One in four leaves out the bounds of the surplus, and has a machine strong enough for that.
"""

from soak.draws import Case, Draws, rounded

_LIVES = (*["wearing"] * 4, "infant", "exponential", "gamma", "lognormal")
_BOUNDED_LIVES = ("empirical", "uniform")


def draw(draws: Draws, seed: int) -> Case:
    life, demand, repair = draws.between(100, 5000), draws.pick(0.5, 5, 30, 200), draws.between(2, 48)
    step, holding = rounded(demand * repair / draws.pick(5, 10, 20, 40), 1), draws.between(0.001, 5)
    fall, failures = step * round(demand * repair / step), draws.pick(0, 0, 2, 5)
    efficiency = draws.pick(0.2, 0.5, 0.8, 0.95, 1)
    keys = {
        # Poor repairs would use up a bounded life.
        "time_to_failure": draws.law(life, _LIVES + _BOUNDED_LIVES * (efficiency > 0.9)),
        "repair_efficiency": efficiency,
        "failures": failures,
        "max_failures": failures + draws.pick(3, 10) if seed % 3 == 0 else None,
        "max_rate": rounded(demand * draws.pick(1.02, 1.1, 1.2, 1.5, 2, 5), 4),
        "demand_rate": demand,
        "repair_rate_min": rounded(draws.pick(0.3, 0.5, 1) / repair),
        "repair_rate_max": rounded(1 / repair),
        "surplus_min": rounded(-fall * draws.pick(5, 10, 30), 9),
        "surplus_max": rounded(fall * draws.pick(5, 10, 20), 9),
        "holding_cost": draws.or_zero(holding, 0.05),
        "backlog_cost": rounded(holding * draws.between(5, 500)),
        "repair_cost": draws.or_zero(holding * demand * repair**2 * draws.between(1, 500)),
        "discount_rate": draws.pick(0, 0, 0, 1e-5, 1e-4, 1e-3),
    }
    if seed % 4 == 1:
        strong = {"repair_efficiency": max(efficiency, 0.95), "max_rate": demand * draws.pick(2, 5)}
        keys |= {**strong, "surplus_min": None, "surplus_max": None}
    poor = draws.pick("no-stock", f"limits:{2 * fall}")
    return Case({key: value for key, value in keys.items() if value is not None}, poor, step)
