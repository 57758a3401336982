"""Multi-product plants for the soak, in hours, with Poisson demands.

One in five makes small parts, with thousands in a life. One in four has a user's step.
"""

from soak.draws import LIVES, TIMES, Case, Draws, rounded

_STOCKS = {1: (1, 5, 20, 50), 2: (1, 3, 6, 10, 15), 3: (1, 2, 4, 5), 4: (1, 2)}  # by the number of products


def draw(draws: Draws, seed: int) -> Case:
    life, count = draws.between(200, 8000), draws.pick(1, 2, 2, 2, 3, 3, 4)
    units = draws.between(1000, 50_000) if seed % 5 == 0 else draws.between(8, 300)
    repair, price = draws.between(4, 120), draws.between(1e3, 2e5)
    load, kinds = draws.pick(0.3, 0.5, 0.7, 0.85, 0.95), draws.pick(TIMES, TIMES, ("constant",))
    products = []
    for share in draws.rng.dirichlet([3] * count):
        most, unit = draws.pick(*_STOCKS[count]), rounded(life / units * draws.between(0.5, 2), 2)
        lost_sale = price / units * draws.between(0.5, 200)
        product = {
            "stock_max": most,
            "restart_level": draws.pick(most - 1, most // 2, 0),
            "lost_sale_cost": draws.or_zero(lost_sale, 0.05),
            "holding_cost": draws.or_zero(lost_sale / unit / most * draws.between(0.001, 0.1), 0.3),
            "demand_interval": draws.law(unit / load / share, ("exponential",)),
            "production_time": draws.law(unit, kinds),
        }
        products.append(product)
    keys = {
        "repair_cost": price,
        "maintenance_cost": draws.or_zero(price * draws.pick(0.02, 0.1, 0.3, 0.6, 1.5), 0.08),
        "time_to_failure": draws.law(life, LIVES),
        "maintenance_time": draws.law(repair * draws.pick(0.05, 0.2, 0.5), TIMES),
        "repair_time": draws.law(repair, TIMES),
        "products": products,
    }
    limit = f"limits:{rounded(life * draws.between(0.2, 1.2), 2)}"
    step = rounded(life / draws.pick(30, 100, 300), 1) if seed % 4 == 2 else None
    return Case(keys, draws.pick("never", limit, limit), step)
