"""Replacement plants for the soak, in hours, km or years. Decisions come at the chosen step."""

from soak.draws import LIVES, TIMES, Case, Draws, rounded


def draw(draws: Draws, seed: int) -> Case:
    life, price, is_minimal = draws.between(5, 2e5), draws.between(10, 1e6), seed % 3 == 2
    gompertz = {"dist": "gompertz", "shape": draws.pick(0.004, 0.05), "rate": rounded(4 / life)}
    stop = life * draws.between(1e-4, 0.02)
    keys = {
        "time_to_failure": gompertz if seed % 7 == 6 else draws.law(life, LIVES),
        "preventive_cost": price,
        "failure_cost": rounded(price * (draws.between(0.05, 1) if is_minimal else draws.between(1.2, 100))),
        "preventive_time": draws.pick(0, draws.law(stop, TIMES)),
        "failure_time": draws.pick(0, draws.law(3 * stop, TIMES)),
        "minimal_repair": is_minimal,
        "discount_rate": draws.or_zero(draws.between(0.1, 2) / life, 0.6),
    }
    return Case(keys, draws.pick("never", "mean-life", "b10-life"))
