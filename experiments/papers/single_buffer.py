"""Dimitrakos and Kyriakidis (2008): Tables 1 to 7."""

from wearlab.experiments.interface import Paper
from wearlab.experiments.papers import comparing
from wearlab.experiments.papers.comparing import Case, Jobs, Results, published
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job
from wearlab.systems.loading import load

_ROUNDING = (
    "The paper's equations (1) to (4) do not sum to one; here the level after a stop goes to the nearest "
    "grid point."
)
_GAMMA = (
    "The printed Gamma parameters do not give this table, whether b is read as a scale, as here, or as a "
    "rate."
)
_NO_STOCK = "At h = 100 the best policy holds next to no stock, so the cost is the same at every capacity."
_COUNTING = "The cause is not known. Here each policy that is solved counts as one iteration."
_TABLES = {  # of costs: the preset, the varied key, its symbol, and the reason for differences
    "2": ("single-buffer-1", "holding_cost", "h", _ROUNDING),
    "4": ("single-buffer-2", "maintenance_time.scale", "b_1", _GAMMA),
    "6": ("single-buffer-3", "maintenance_cost_rate", "c_p", _ROUNDING),
    "7": ("single-buffer-capacity", "capacity", "K", _NO_STOCK),
}


def jobs() -> Jobs:
    found: Jobs = {}
    for entry in published("single-buffer-costs"):
        preset, key, _, _ = _TABLES[entry["table"]]
        plant, value = load(preset), float(entry["value"])
        found[entry["table"], value] = Job(comparing.solve_case, plant, {key: value})
        if entry["iterations"]:
            first = {"first_limit": plant.grid.shape[0] - 1}  # as in the paper
            found["timed", entry["table"], value] = Job(comparing.time_methods, plant, {key: value}, first)
    return found


def _limit_rows(results: Results) -> list[Row]:
    found = []
    for entry in published("single-buffer-limits"):
        table, first, last = str(int(entry["table"]) + 1), int(entry["first_slice"]), int(entry["last_slice"])
        preset, _, symbol, reason = _TABLES[table]
        limits = results[table, float(entry["value"])]["limits"][first : last + 1]
        limits = (
            [load(preset).grid.shape[0] if limit is None else limit for limit in limits]
            if None in limits
            else limits
        )
        computed = limits[0] if len(set(limits)) == 1 else f"{max(limits)} to {min(limits)}"
        case = f"{symbol} = {entry['value']}, j = {first}" + (f" to {last}" if last > first else "")
        printed = int(entry["limit"])
        verdict = comparing.limit_verdict(printed, limits)
        found.append(Case(f"Table {entry['table']}", case, reason).row("limit", printed, computed, verdict))
    return found


def rows(results: Results) -> list[Row]:
    found = _limit_rows(results)
    for entry in published("single-buffer-costs"):
        (_, _, symbol, reason), value = _TABLES[entry["table"]], float(entry["value"])
        table, case = f"Table {entry['table']}", f"{symbol} = {entry['value']}"
        cost = results[entry["table"], value]["cost"]
        found.append(Case(table, case, reason).figure("cost", entry["cost"], cost))
        if entry["iterations"]:
            timed, printed = results["timed", entry["table"], value], int(entry["iterations"])
            computed = timed["embedded_iterations"]
            found.append(Case(table, case, _COUNTING).count("iterations", printed, computed))
            ratio = float(entry["policy_iteration_seconds"]) / float(entry["control_limit_seconds"])
            found += comparing.timing_rows(table, case, round(ratio, 2), timed)
    return sorted(found, key=lambda each: each["table"])


PAPER = Paper("dimitrakos-kyriakidis-2008", jobs, rows)
