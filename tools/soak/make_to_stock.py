"""Make-to-stock plants for the soak, in hours.

One in five makes small parts, with thousands in a life, and one in five holds a large stock. Every other one
has demand that is not Poisson. One in four has a user's step, which is a 30th to a 500th of the life.
"""

from soak.draws import LIVES, TIMES, Case, Draws, rounded

_INTERVALS = ("gamma", "wearing", "infant", "lognormal", "uniform", "constant", "empirical")


def draw(draws: Draws, seed: int) -> Case:
    life = draws.between(200, 8000)
    units = draws.between(1000, 150_000) if seed % 5 == 0 else draws.between(8, 300)
    unit = life / units
    most = draws.pick(50, 100, 200) if seed % 5 == 1 else draws.pick(1, 2, 4, 6, 10, 15, 20)
    repair, price = draws.between(4, 120), draws.between(1e3, 2e5)
    lost_sale = price / units * draws.between(0.5, 200)
    load = draws.pick(0.03, 0.5, 0.7, 0.85, 0.95, 1.1, 2)
    keys = {
        "observe": draws.pick("count", "age"),
        "stock_max": most,
        "restart_level": draws.pick(most - 1, most - 1, most // 2, 0),
        "lost_sale_cost": draws.or_zero(lost_sale, 0.05),
        "repair_cost": price,
        "maintenance_cost": draws.or_zero(price * draws.pick(0.02, 0.1, 0.3, 0.6, 1.5), 0.08),
        "holding_cost": draws.or_zero(lost_sale / unit / most * draws.between(0.001, 0.1), 0.3),
        "demand_interval": draws.law(unit / load, _INTERVALS if seed % 2 else ("exponential",)),
        "production_time": draws.law(unit, TIMES),
        "time_to_failure": draws.law(life, LIVES),
        "maintenance_time": draws.law(repair * draws.pick(0.05, 0.2, 0.5), TIMES),
        "repair_time": draws.law(repair, TIMES),
    }
    limit = rounded((units if keys["observe"] == "count" else life) * draws.between(0.2, 1.2), 2)
    step = rounded(life / draws.pick(30, 100, 500), 1) if seed % 4 == 2 else None
    return Case(keys, draws.pick("never", f"limits:{limit}", f"limits:{limit}"), step)
