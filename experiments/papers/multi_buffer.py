"""Karamatsoukis and Kyriakidis (2012): Tables 1 to 3, the examples' costs, and Figure 2."""

from typing import TYPE_CHECKING

from wearlab.experiments.interface import Paper
from wearlab.experiments.papers.comparing import Case, Jobs, Results, published, solve_case
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job
from wearlab.systems.loading import load

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HOLDING = range(1, 11)
_UNKNOWN = (
    "The cause is not known. The paper's values come from value iteration, whose tolerance it does not give."
)
_CONSUMER = (
    "Equation (3.2) is read here with an unserved buffer filling, not draining, and with the cost "
    "rates of the "
    "stops, which it omits. What remains is not explained."
)


def jobs() -> Jobs:
    found: Jobs = {}
    for entry in published("multi-buffer-costs"):
        sizes = {"buffers.0.capacity": int(entry["K1"]), "buffers.1.capacity": int(entry["K2"])}
        job = Job(solve_case, load(entry["preset"]), {"delay_cost": float(entry["delay_cost"]), **sizes})
        found[entry["table"], entry["delay_cost"], entry["K1"], entry["K2"]] = job
    second = load("multi-buffer-consumer-2")
    return found | {
        (j, h): Job(solve_case, second, {f"buffers.{j}.holding_cost": h}) for j in (0, 1) for h in _HOLDING
    }


def rows(results: Results) -> list[Row]:
    found = []
    for entry in published("multi-buffer-costs"):
        cost = results[entry["table"], entry["delay_cost"], entry["K1"], entry["K2"]]["cost"]
        reason = _CONSUMER if "consumer" in entry["preset"] else _UNKNOWN
        case = Case(entry["table"], f"C = {entry['delay_cost']}, K = {entry['K1']}, {entry['K2']}", reason)
        found.append(case.figure("cost", entry["cost"], cost))
    for entry in published("multi-buffer-limits"):
        example, sizes, never, reason = {
            "1": ("Example 2.5", ("5", "20"), 6, _UNKNOWN),
            "3": ("Example 3.1", ("7", "10"), 11, _CONSUMER),
        }[entry["table"]]
        limits = results[example, entry["delay_cost"], *sizes]["limits"][
            int(entry["x2"]) :: int(sizes[1]) + 1
        ]
        for x1, (printed, limit) in enumerate(
            zip(map(int, entry["limits_by_x1"].split()), limits, strict=True)
        ):
            case = Case(
                f"Table {entry['table']}", f"C = {entry['delay_cost']}, x = {x1}, {entry['x2']}", reason
            )
            found.append(case.count("limit", printed, never if limit is None else limit))
    return sorted(found, key=lambda each: each["table"])


def figures(results: Results) -> dict[str, "Figure"]:
    from wearlab.experiments.reports.figures import style

    curves = {
        f"h_{j + 1} varies, the other is 1": (_HOLDING, [results[j, h]["cost"] for h in _HOLDING])
        for j in (0, 1)
    }
    figure = style.line_chart(curves, "holding cost", "optimal cost per period")
    return {"Figure 2: cost against each holding cost": figure}


PAPER = Paper("karamatsoukis-kyriakidis-2012", jobs, rows, figures)
