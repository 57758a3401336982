"""Lines for the soak, of one to four machines. Time is in hours or shifts. They have no grid_step."""

from typing import Any

from soak import inspected
from soak.draws import LIVES, TIMES, Case, Draws, has_short_stop, rounded
from wearlab.core.laws.reading import read_law

# By the number of machines, so that most lines have under 100,000 states.
_CAPACITIES = {1: (1, 10, 50, 200), 2: (1, 4, 10, 20), 3: (1, 2, 4), 4: (1, 2)}
_CONDITIONS = {1: (1, 4, 10, 20), 2: (1, 3, 5), 3: (1, 2, 3), 4: (1, 2)}
_LONGEST_REPAIR = {1: 40, 2: 10, 3: 4, 4: 3}
_SHORT_TIMES = ("geometric", "exponential", "constant", "uniform", "triangular")


def _machine(draws: Draws, money: float, count: int, rate: int) -> dict[str, Any]:
    capacity = draws.pick(*_CAPACITIES[count])
    keys = {
        "rate": rate + draws.pick(0, 0, 1),
        "capacity": capacity,
        "holding_cost": draws.or_zero(money * draws.between(1e-3, 0.1) / capacity),
        "operating_cost": inspected.operating_costs(draws, money)["operating_cost"],
        "success_chance": draws.pick(1, 0.98, 0.9, 0.7),
    }
    if count > 1 and draws.rng.random() < 0.15:
        return keys
    conditions, repair = draws.pick(*_CONDITIONS[count]), draws.between(1.5, _LONGEST_REPAIR[count])
    kinds, price = ("geometric", *TIMES) if count < 3 else _SHORT_TIMES, money * draws.between(5, 200)
    tasks = [
        {"name": "adjust", "time": 1, "cost": rounded(0.05 * price), "restores": 1},
        {
            "name": "overhaul",
            "time": draws.law(0.3 * repair, kinds),
            "cost": rounded(price * draws.pick(0.1, 0.3)),
        },
    ]
    as_law = draws.law(1 / draws.between(10, 2000), ("gamma", "lognormal", "exponential"))
    return keys | {
        "conditions": conditions,
        "wear": draws.pick(as_law, inspected.machine(draws, money, conditions)["wear"]),
        "success_chance": {
            "base": keys["success_chance"],
            "per_condition": -rounded(draws.pick(0, 0.3) / conditions),
        },
        "repair": {"time": draws.law(repair, kinds), "cost": rounded(price)},
        "maintenance": tasks[draws.pick(0, 1, 1, 1, 2) :],
    }


def draw(draws: Draws, seed: int) -> Case:
    count, money = (2, 1, 3, 2, 4)[seed % 5], draws.between(10, 1e4)
    rate = draws.pick(1, 2, 5) if count < 3 else 1
    mean = rounded(rate * draws.pick(0.3, 0.6, 0.8, 0.95))
    demand = draws.pick(
        max(round(mean), 1),
        {"dist": "poisson", "mean": mean},
        {"dist": "binomial", "trials": rate, "p": rounded(mean / rate)},
        {"dist": "empirical", "samples": [1, *draws.rng.poisson(mean, 30).tolist()]},
    )
    keys: dict[str, Any] = {
        "crews": draws.pick(1, 1, 2),
        "demand": demand,
        "lost_sale_cost": draws.or_zero(money * draws.between(1, 50), 0.05),
        "machines": [_machine(draws, money, count, rate) for _ in range(count)],
    }
    jobs = [
        job for each in keys["machines"] if "repair" in each for job in (each["repair"], *each["maintenance"])
    ]
    keys["round_up"] = has_short_stop(*(job["time"] for job in jobs))
    return Case(keys, draws.pick("never", "limits:1"))


def _with_life(draws: Draws, machine: dict[str, Any]) -> dict[str, Any]:
    life = draws.between(15, 5000)
    tasks = [
        task | {"restores": round(life * draws.pick(0.2, 0.5))} if "restores" in task else task
        for task in machine["maintenance"]
    ]
    kept = {key: value for key, value in machine.items() if key not in ("conditions", "wear")}
    return kept | {"time_to_failure": draws.law(life, LIVES), "maintenance": tasks}


def draw_with_lives(draws: Draws, seed: int) -> Case:
    """Up to three machines. The first that wears has a life, as most others do. Half may idle."""
    keys = draw(draws, seed - seed % 5 // 4).keys
    wearing = [place for place, machine in enumerate(keys["machines"]) if "wear" in machine]
    machines = [
        _with_life(draws, machine)
        if place in wearing[:1] or (place in wearing and draws.rng.random() < 0.8)
        else machine
        for place, machine in enumerate(keys["machines"])
    ]
    lives = [read_law(each["time_to_failure"]).mean if "time_to_failure" in each else 1 for each in machines]
    limits = "limits:" + ",".join(f"{max(rounded(life * draws.between(0.3, 1), 2), 1):g}" for life in lives)
    keys |= {"system": "line", "machines": machines, "may_idle": seed % 2 == 1}
    return Case(keys, draws.pick("never", limits, limits))
