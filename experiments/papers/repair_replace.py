"""Dimitrakos and Kyriakidis (2007). Its tables were not available, so only its method is timed."""

from typing import TYPE_CHECKING

from wearlab.experiments.folders import Row
from wearlab.experiments.jobs import Job
from wearlab.experiments.papers.comparing import Jobs, Results, time_methods, timing_row
from wearlab.systems.loading import load

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER = "dimitrakos-kyriakidis-2007"
_STEPS = (6, 3, 1.5)


def jobs() -> Jobs:
    return {
        step: Job(time_methods, load("repair-replace"), {"grid_step": step}, {"first_limit": 0})
        for step in _STEPS
    }


def rows(results: Results) -> list[Row]:
    reason = "The paper's numerical section was not available. This is the repair-replace preset."
    return [
        {**timing_row("Timing", f"grid_step = {step}", None, results[step]), "reason": reason}
        for step in _STEPS
    ]


def figures(results: Results) -> dict[str, "Figure"]:
    return {}
