"""Repair-replace plants for the soak, in hours or km. A user's step is a 25th to a 200th of a life."""

from soak.draws import LIVES, Case, Draws, rounded


def draw(draws: Draws, seed: int) -> Case:
    life, price = draws.between(500, 2e5), draws.between(2e3, 1e6)
    repair = price * draws.pick(0.005, 0.02, 0.1, 0.3, 0.7)
    keys = {
        "time_to_failure": draws.law(life, LIVES),
        "repair_efficiency": draws.pick(0, 0, 0.1, 0.3, 0.6, 0.9, 1),
        "max_failures": draws.pick(3, 10, 20, 50, 150),
        "max_age": rounded(life * draws.pick(2, 4, 8, 15), 2),
        "replacement_cost": price,
        "repair_cost": {
            "base": draws.or_zero(repair, 0.05),
            "per_failure": draws.or_zero(0.1 * repair, 0.5),
            "per_age": draws.or_zero(0.3 * repair / life, 0.5),
        },
    }
    poor = draws.pick("never", f"limits:{rounded(life * draws.between(0.5, 3), 2)}")
    return Case(keys, poor, rounded(life / draws.pick(25, 50, 100, 200), 1))
