"""Mohafid, Ait Ourasse, Kenné and Benjelloun: Figures 2 to 5, with the preset's rates and costs."""

from typing import TYPE_CHECKING

import numpy as np

from wearlab.exact import solving
from wearlab.experiments.interface import Paper
from wearlab.experiments.papers.comparing import Case, Jobs, Results, published
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job, Result
from wearlab.systems.hedging import FULL, Hedging
from wearlab.systems.loading import load

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAILURES = range(1, 21)


def optimal_rates(plant: Hedging) -> Result:
    best = solving.solve(plant)
    down, up = best.policy.table(plant.grid).reshape(2, -1)
    return {
        **best.form,
        "surplus": plant.grid.axes[1].points,
        "production": np.array([0, plant.demand_rate, plant.max_rate])[up],
        "repair": np.where(down == FULL, plant.repair_rate_max, plant.repair_rate_min),
    }


def jobs() -> Jobs:
    return {k: Job(optimal_rates, load("hedging"), {"failures": k}) for k in _FAILURES}


def rows(results: Results) -> list[Row]:
    reason = "The paper gives no rates or costs, so only the policy's structure can be reproduced."
    found = []
    for entry in published("hedging"):
        case = Case(entry["table"], f"k = {entry['failures']}", reason)
        computed = results[int(entry["failures"])]["hedging_point"][0]
        found.append(case.row("hedging point", float(entry["hedging_point"]), computed))
    rises = bool((np.diff([results[k]["hedging_point"][0] for k in _FAILURES]) >= 0).all())
    thresholds = all(results[k]["control_limit_form"] for k in _FAILURES)
    for table, claim, holds in (
        ("Figure 4", "z(k) rises with k", rises),
        ("Figure 5", "both rates switch at one threshold", thresholds),
    ):
        answer, verdict = ("yes", "matches") if holds else ("no", "differs")
        found.append(Case(table, "k = 1 to 20", reason).row(claim, "yes", answer, verdict))
    return found


def figures(results: Results) -> dict[str, "Figure"]:
    from wearlab.experiments.reports.figures import style

    failures = "failures so far, k"

    def rate_map(name: str) -> "Figure":
        figure, (panel,) = style.panels(1)
        rates, places = np.unique([results[k][name] for k in _FAILURES], return_inverse=True)
        kinds = places.reshape(len(_FAILURES), -1)
        style.regions(panel, results[1]["surplus"], _FAILURES, kinds, "surplus", failures)
        style.legend_below(
            figure, style.region_keys(dict(enumerate(f"{name} rate {each:g}" for each in rates)))
        )
        return figure

    rates = {"": (_FAILURES, [1 / results[k]["mean_uptime"][0] for k in _FAILURES])}
    points = {"": (_FAILURES, [results[k]["hedging_point"][0] for k in _FAILURES])}
    return {
        "Figure 2: failure rate": style.line_chart(rates, failures, "failure rate, 1 / E_k"),
        "Figure 3: production while up": rate_map("production"),
        "Figure 4: hedging point": style.line_chart(points, failures, "hedging point, z(k)"),
        "Figure 5: repair while down": rate_map("repair"),
    }


PAPER = Paper("mohafid-et-al", jobs, rows, figures)
