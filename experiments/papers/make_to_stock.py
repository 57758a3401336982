"""Das and Sarkar (1999): Tables 1 to 5 and Figures 4 to 7."""

import itertools
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from wearlab.exact.grids.problem import discretised
from wearlab.exact.scoring import plain_score
from wearlab.experiments.interface import Paper
from wearlab.experiments.papers.comparing import Case, Jobs, Results, limit_verdict, published, solve_case
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job, Result
from wearlab.sim.processes import start_process
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES: dict[str, dict[str, Any]] = {
    "2": {},
    "3": {"lost_sale_cost": 0.5, "repair_cost": 10},
    "4": {"repair_cost": 100, "maintenance_cost": 10},
    "5": {"stock_max": 2, "restart_level": 1},
}
_LIMITS = range(1, 21)
_SECTIONS = {
    "constant": [[n] for n in range(1, 26)],
    "N_1 = 20": [[20, a, b] for a, b in itertools.product(_LIMITS, _LIMITS)],
    "N_3 = 5": [[a, b, 5] for a, b in itertools.product(_LIMITS, _LIMITS)],
    "N_2 = N_3 = 5": [[n, 5, 5] for n in _LIMITS],
}
_SENSITIVITY = {
    "demand_interval": (2, 3, 1, 4, 5),
    "time_to_failure": (6, 7, 1, 8, 9),
    "production_time": (10, 1, 12, 13),
    "maintenance_time": (14, 15, 1, 16, 17),
    "repair_time": (18, 19, 1, 20, 21),
}
_NEVER = "service_level without maintenance"
_APPROXIMATE = (
    "The paper treats (stock, count) as a Markov state, and its own formulas, integrated accurately, "
    "do not give "
    "its figures either. The computed figure is at the computed optimum."
)
_IDLE = (
    "The paper's equation (15) seems to leave idle time out of the failure rate without maintenance. "
    + _APPROXIMATE
)
_IMPOSSIBLE = "The printed service level is above the 0.0333 that this machine can physically supply."


def survival_by_count(plant: Scenario) -> Result:
    """The chance that a new machine finishes each number of units."""
    never = plant.constant_limit(np.inf)
    visits = discretised(plant).losses(never).visits.reshape(plant.grid.shape[0], -1).sum(axis=0)
    return {"chances": visits[:25] / plain_score(plant, never).metrics["failure_rate"]}


def time_in_states(plant: Scenario, limits: list[int], decisions: int) -> Result:
    """The share of time in each (status, stock, count), from one long SimPy run."""
    times: Counter[tuple[int, int, int]] = Counter()
    state, since = (0, 0, 0), 0.0

    def record(event: dict[str, Any]) -> None:
        nonlocal state, since
        times[state] += event["time"] - since
        status = {"maintenance": 1, "repair": 2}.get(event["state"], 0)
        state, since = (status, event["stock"], 0 if status else event["count"]), event["time"]

    process = start_process(plant, np.random.SeedSequence(0), record)
    for _ in range(decisions):
        stock, count = process.observe()
        process.step(int(count >= limits[int(stock) - 1]))
    return {"shares": [[*state, time / since] for state, time in sorted(times.items()) if time > 0]}


def jobs() -> Jobs:
    found: Jobs = {}
    for entry in published("das-sarkar-optima"):
        scored = [[int(limit) for limit in entry["limits"].split()], [np.inf]]
        plant = load(f"das-sarkar-{entry['system']}")
        found[entry["table"], int(entry["system"])] = Job(
            solve_case, plant, _TABLES[entry["table"]], {"scored": scored}
        )
    first = load("das-sarkar-1")
    found |= {name: Job(solve_case, first, {}, {"scored": scored}) for name, scored in _SECTIONS.items()}
    found["survival"] = Job(survival_by_count, first)
    found["states"] = Job(time_in_states, first, {}, {"limits": [6, 6, 5], "decisions": 300_000})
    return found


def _optimum_rows(entry: dict[str, str], found: Result) -> list[Row]:
    table, case, (printed, never) = f"Table {entry['table']}", f"system {entry['system']}", found["scored"]
    rows = []
    for quantity in ("benefit", "benefit_percent", "service_level", "productivity", "mean_stock"):
        key, factor = ("benefit_share", 100) if quantity == "benefit_percent" else (quantity, 1)
        reason = _IDLE if "benefit" in key else _IMPOSSIBLE if entry[quantity] == "0.0374" else _APPROXIMATE
        compared = Case(table, case, reason).figure(quantity, entry[quantity], factor * found[key])
        rows.append({**compared, "at_published_limits": factor * printed[key]})
    if level := entry["never_service_level"]:
        rows.append(Case(table, case, _APPROXIMATE).figure(_NEVER, level, never["service_level"]))
    limits = [np.inf if limit is None else limit for limit in found["limits"]]
    verdict = limit_verdict([int(limit) for limit in entry["limits"].split()], limits)
    reason = f"The printed limits cost {printed['cost'] / found['cost'] - 1:.2%} more than the optimum."
    computed = " ".join("never" if limit is None else str(limit) for limit in found["limits"])
    return [*rows, Case(table, case, reason).row("limits", entry["limits"], computed, verdict)]


def rows(results: Results) -> list[Row]:
    found = []
    for entry in published("das-sarkar-service"):
        computed = results["2", int(entry["system"])]["scored"][1]["service_level"]
        case, reason = f"system {entry['system']}", _IMPOSSIBLE if entry["system"] == "13" else _APPROXIMATE
        found.append(Case("Table 1", case, reason).figure(_NEVER, entry["service_level"], computed))
    for entry in published("das-sarkar-optima"):
        found += _optimum_rows(entry, results[entry["table"], int(entry["system"])])
    return found


def _search_space(results: Results) -> "Figure":
    from wearlab.experiments.reports.figures import style

    figure, axes = style.panels(4, columns=2, height=3.2)
    benefit = {name: [score["benefit"] for score in results[name]["scored"]] for name in _SECTIONS}
    style.lines(
        axes[0],
        {"": (range(1, 26), results["survival"]["chances"])},
        "units, c",
        "chance of finishing c units",
        "(a)",
    )
    for panel, name, x, y in ((axes[1], "N_1 = 20", "N_3", "N_2"), (axes[2], "N_3 = 5", "N_2", "N_1")):
        style.surface(
            panel,
            _LIMITS,
            _LIMITS,
            np.reshape(benefit[name], (20, 20)),
            f"limit {x}",
            f"limit {y}",
            "benefit G",
        )
        panel.set_title(f"({'b' if panel is axes[1] else 'c'}) {name}")
    style.lines(
        axes[3],
        {"": (_LIMITS, benefit["N_2 = N_3 = 5"])},
        "limit N_1",
        "benefit G",
        "(d) N_2 = N_3 = 5; N_0 has no effect",
    )
    return figure


def _states(results: Results) -> "Figure":
    from wearlab.experiments.reports.figures import style

    figure, (panel,) = style.panels(1, width=9)
    shares = results["states"]["shares"]
    for status, name in enumerate(("working (0)", "in maintenance (1)", "in repair (2)")):
        places = [place for place, state in enumerate(shares) if state[0] == status]
        panel.bar(places, [shares[place][3] for place in places], color=style.COLOURS[status], label=name)
    panel.set_xticks(range(len(shares)), ["{},{},{}".format(*state) for state in shares], rotation=90)
    panel.set(xlabel="status, stock, count", ylabel="share of time (simulated)")
    panel.legend()
    return figure


def figures(results: Results) -> dict[str, "Figure"]:
    from wearlab.experiments.reports.figures import style

    levels = [score["service_level"] for score in results["constant"]["scored"]]
    service = style.line_chart({"": (range(1, 26), levels)}, "limit at every stock, N", "service level")
    sensitivity, axes = style.panels(5, columns=2, height=2.8)
    for panel, letter, (key, systems) in zip(axes, "abcde", _SENSITIVITY.items(), strict=True):
        means = [getattr(load(f"das-sarkar-{system}"), key).mean for system in systems]
        curves = {
            f"cost structure {int(t) - 1}": (means, [results[t, system]["benefit"] for system in systems])
            for t in "234"
        }
        style.lines(
            panel, curves, f"mean {key}", "benefit G at the optimum", f"({letter})", legend=letter == "a"
        )
        panel.set_xscale("log" if key == "repair_time" else "linear")
    return {
        "Figure 4: the search space of system 1": _search_space(results),
        "Figure 5: time in each state under limits 6, 6, 5": _states(results),
        "Figure 6: service level against the limit": service,
        "Figure 7: sensitivity of the benefit": sensitivity,
    }


PAPER = Paper("das-sarkar-1999", jobs, rows, figures)
