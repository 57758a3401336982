"""The study that Das and Sarkar (1999) propose: SMART beside their optimum, and then on several products.

We could not open the parameters of Das, Gosavi, Mahadevan and Marchalleck (1999). So the plants with several
products are our own, and nothing here has a published figure.
"""

from typing import TYPE_CHECKING

import numpy as np

from wearlab.experiments.interface import Paper
from wearlab.experiments.papers.comparing import Case, Jobs, Results
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job
from wearlab.experiments.studies.trials import score_policy
from wearlab.sim.statistics import estimate
from wearlab.systems.loading import load

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOLVED = [*(f"das-sarkar-{system}" for system in range(1, 10)), "multi-product-two"]
_LARGE, _LEARNER, _RIVALS = "multi-product-five", "auto", ("availability", "age-replacement")
_DECISIONS = 4_000_000
_REASON = (
    "There are no published figures to compare: the plants with several products, and all runs, are our own."
)


def _job(preset: str, policy: str) -> Job:
    seeded = {"seed": 0} if policy in ("smart", _LEARNER) else {}
    return Job(score_policy, load(preset), {}, {"policy": policy, "decisions": _DECISIONS, **seeded})


def jobs() -> Jobs:
    cases = [(_LARGE, policy) for policy in (_LEARNER, *_RIVALS)]
    cases += [(preset, policy) for preset in _SOLVED for policy in ("smart", "optimal")]
    return {case: _job(*case) for case in cases}


def _with_interval(name: str, quantity: str, resampled: list[float]) -> list[Row]:
    found = estimate(np.array(resampled))
    parts = {"": found.value, ", 95% from": found.low, ", 95% to": found.high}
    case = Case(f"{_LARGE}, by simulation", name, _REASON)
    return [case.row(quantity + part, None, value) for part, value in parts.items()]


def rows(results: Results) -> list[Row]:
    found = []
    for preset in _SOLVED:
        best, learned = (results[preset, policy]["row"] for policy in ("optimal", "smart"))
        case = Case("SMART beside the optimum", preset, _REASON)
        found += [
            case.row("optimal cost", None, best["cost"]),
            case.row("smart's cost", None, learned["cost"]),
            case.row("smart's gap", None, learned["gap"]),
        ]
    runs = {policy: results[_LARGE, policy]["runs"] for policy in (_LEARNER, *_RIVALS)}
    for policy, costs in runs.items():
        found += _with_interval(policy, "cost", costs)
    for rival in _RIVALS:
        found += _with_interval(
            f"{rival} less {_LEARNER}", "difference", np.subtract(runs[rival], runs[_LEARNER]).tolist()
        )
    return found


def figures(results: Results) -> dict[str, "Figure"]:
    from wearlab.experiments.reports.figures import results as draw

    named = [
        {"scenario": job[0], "policy": job[1], **results[job]["row"]}
        for job in jobs()
        if isinstance(job, tuple)
    ]
    return {
        "The exact gap of SMART": draw.gaps([each for each in named if each["policy"] == "smart"]),
        f"Simulated cost on {_LARGE}": draw.exact_against_simulated(
            [each for each in named if not each["exact"]]
        ),
    }


PAPER = Paper("das-learning", jobs, rows, figures, is_slow=True)
