"""Dimitrakos and Kyriakidis (2007). Its tables were not available, so only its method is timed."""

from wearlab.experiments.interface import Paper
from wearlab.experiments.papers.comparing import Jobs, Results, time_methods, timing_rows
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job
from wearlab.systems.loading import load

_STEPS = (12, 6, 3)


def jobs() -> Jobs:
    return {
        step: Job(time_methods, load("repair-replace"), {"grid_step": step}, {"first_limit": 0})
        for step in _STEPS
    }


def rows(results: Results) -> list[Row]:
    return [
        row
        for step in _STEPS
        for row in timing_rows("Timing on the preset", f"grid_step = {step}", None, results[step])
    ]


PAPER = Paper("dimitrakos-kyriakidis-2007", jobs, rows)
