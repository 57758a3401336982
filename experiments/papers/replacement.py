"""The best ages of Barlow and Hunter's (1960) two policies, as in the examples of two Python packages."""

from wearlab.experiments.interface import Paper
from wearlab.experiments.papers.comparing import Jobs, Results, figure_row, published, solve_case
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
    return [
        figure_row(
            each["source"],
            f"{each['preset']}, failure_cost = {each['failure_cost']}",
            quantity,
            each[quantity],
            results[place][quantity],
            _IN_STEPS,
        )
        for place, each in enumerate(published("replacement"))
        for quantity in ("age", "cost")
    ]


PAPER = Paper("barlow-hunter-1960", jobs, rows)
