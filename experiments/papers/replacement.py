"""The best ages of Barlow and Hunter's (1960) two policies, as in the examples of two Python packages."""

from wearlab.experiments.interface import Paper
from wearlab.experiments.papers.comparing import Case, Jobs, Results, published, solve_case
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job
from wearlab.systems.loading import load

_IN_STEPS = "Decisions come at a step of about 1% of the best age."


def jobs() -> Jobs:
    return {
        place: Job(solve_case, load(each["preset"]), {"failure_cost": float(each["failure_cost"])})
        for place, each in enumerate(published("replacement"))
    }


def rows(results: Results) -> list[Row]:
    found = []
    for place, each in enumerate(published("replacement")):
        case = Case(each["source"], f"{each['preset']}, failure_cost = {each['failure_cost']}", _IN_STEPS)
        found += [case.figure(name, each[name], results[place][name]) for name in ("age", "cost")]
    return found


PAPER = Paper("barlow-hunter-1960", jobs, rows)
