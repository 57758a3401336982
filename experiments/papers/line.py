"""Example 6.1.1 of Tijms (2003), as a line of one machine."""

from wearlab.experiments.interface import Paper
from wearlab.experiments.papers.comparing import Case, Jobs, Results, published, solve_case
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job
from wearlab.systems.loading import load

_FAILED = 4  # the condition; a limit there never maintains


def jobs() -> Jobs:
    return {"example": Job(solve_case, load("tijms"), {}, {"scored": [[_FAILED]]})}


def rows(results: Results) -> list[Row]:
    costs = {"optimal": results["example"]["cost"], "never": results["example"]["scored"][0]["cost"]}
    return [
        Case("Example 6.1.1", each["policy"]).figure("cost", each["cost"], costs[each["policy"]])
        for each in published("tijms")
    ]


PAPER = Paper("tijms-2003", jobs, rows)
