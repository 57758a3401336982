"""Optimal costs of the lost-sales problem, with Poisson demand of mean 5."""

from wearlab.experiments.interface import Paper
from wearlab.experiments.papers.comparing import Case, Jobs, Results, published, solve_case
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job
from wearlab.systems.loading import load

_VARIED = ("penalty", "lead_time")


def jobs() -> Jobs:
    return {
        place: Job(solve_case, load("lost-sales"), {key: int(each[key]) for key in _VARIED})
        for place, each in enumerate(published("lost-sales"))
    }


def rows(results: Results) -> list[Row]:
    found = []
    for place, each in enumerate(published("lost-sales")):
        case = Case(each["source"], ", ".join(f"{key} = {each[key]}" for key in _VARIED))
        found.append(case.figure("cost", each["cost"], results[place]["cost"]))
    return found


PAPER = Paper("zipkin-2008", jobs, rows)
