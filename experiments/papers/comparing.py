"""Published figures, the jobs that recompute them, and the verdicts."""

import csv
import time
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wearlab.exact import policy_evaluation, scoring, solving
from wearlab.exact.bellman import QValues, SolverResult
from wearlab.exact.solvers import control_limit, policy_iteration
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.jobs import Job, Result
from wearlab.systems.scenario import Scenario

Jobs = dict[Hashable, Job]
Results = dict[Hashable, Result]
VERDICTS = ("matches", "close", "differs", "no comparison")
CLOSE = 0.01


def published(name: str) -> list[dict[str, str]]:
    with open(Path(__file__).parent / "published" / f"{name}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def row(table: str, case: str, quantity: str, printed: Any, computed: Any, verdict: str, reason: str) -> Row:
    found = {"table": table, "case": case, "quantity": quantity, "published": printed, "computed": computed}
    return {**found, "verdict": verdict, "reason": None if verdict == "matches" else reason}


def figure_row(table: str, case: str, quantity: str, printed: str, computed: float, reason: str) -> Row:
    """It matches if it rounds to the printed digits, and is close within 1%."""
    distance, last_digit = abs(computed - float(printed)), 10.0 ** -len(printed.partition(".")[2])
    verdict = (
        "matches"
        if distance <= last_digit / 2
        else "close"
        if distance <= CLOSE * float(printed)
        else "differs"
    )
    return row(table, case, quantity, float(printed), computed, verdict, reason)


def limit_verdict(printed: Any, computed: Any) -> str:
    """Limits are close if none is more than one off."""
    distance = np.abs(np.subtract(computed, printed)).max()
    return "matches" if distance == 0 else "close" if distance <= 1 else "differs"


def solve_case(plant: Scenario, scored: list[list[float]] | None = None) -> Result:
    """The optimum, and the exact scores of some other limits."""
    best = solving.solve(plant)
    others = [
        scoring.plain_score(plant, plant.limit_policy(np.array(each, dtype=float))) for each in scored or []
    ]
    scores = [{"cost": other.cost, **scoring.all_metrics(plant, other)} for other in others]
    return {"cost": best.cost, **best.metrics, **{**best.form, "actions": None}, "scored": scores}


def time_methods(plant: Scenario, first_limit: float) -> Result:
    """As in the papers: from one first policy, with every policy's equations solved by elimination."""
    model = scoring.problem_of(plant).model
    first = model.with_forced(plant.constant_limit(first_limit).table(model.grid))
    iterate = partial(policy_iteration.improve_until_stable, model, first, rough=False)
    methods: dict[str, Callable[[], SolverResult]] = {
        "default": lambda: policy_iteration.solve(model, first),
        "embedded": lambda: iterate(
            lambda model, rule, *_: policy_evaluation.embedded_values(model, rule, eliminate=True),
            control_limit.move_limits,
        ),
        "plain": lambda: iterate(
            lambda model, rule, *_: policy_evaluation.plain_values(model, rule), QValues.improved
        ),
    }
    methods["default"]()  # loads the compiled code
    result: Result = {}
    for name, method in methods.items():
        began = time.perf_counter()
        result[f"{name}_iterations"] = method().iterations
        result[name] = time.perf_counter() - began
    return result


def timing_rows(table: str, case: str, printed: float | None, timed: Result) -> list[Row]:
    ratio, own = timed["plain"] / timed["embedded"], timed["default"] / timed["embedded"]
    verdict = "no comparison" if printed is None else "close" if ratio > 1 else "differs"
    machine = (
        "Times depend on the machine and the code, so this counts as close if control-limit is the faster."
    )
    default = (
        "The default method solves its equations iteratively or in one pass, with no matrix written out."
    )
    return [
        row(table, case, "time, plain over control-limit", printed, ratio, verdict, machine),
        row(table, case, "time, default over control-limit", None, own, "no comparison", default),
    ]
