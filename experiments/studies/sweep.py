"""`sweep`: policies over a grid of scenario values."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from wearlab.agents.heuristics import heuristics
from wearlab.core import size_limits
from wearlab.core.errors import ScenarioError, UnknownKeyError, WearlabError, suggest
from wearlab.core.files import PathLike
from wearlab.core.spelling import number
from wearlab.exact.scoring import why_not_solvable
from wearlab.experiments.studies import runner
from wearlab.experiments.studies.entrants import Entrants
from wearlab.experiments.studies.entries import read_entries
from wearlab.experiments.studies.folders import claimed, holds_only
from wearlab.experiments.studies.jobs import Job
from wearlab.experiments.studies.publishing import publish
from wearlab.experiments.studies.review import review
from wearlab.experiments.studies.study import (
    Study,
    StudyBudget,
    Trial,
    add_differences,
    check_size,
    cost_of,
    jobs_on,
    notes_of,
    rows_for,
    to_trial,
)
from wearlab.systems.loading import load, spelt_key
from wearlab.systems.scenario import STUDY_COLUMNS, Scenario

DECISIONS = 1_000_000  # of each check by simulation; fewer than in `bench`, as there are many more rows
_DESIGN = "cost_of_priced_keys"  # the column of what `price` adds


def _listed(plant: Scenario, vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for written, given in vary.items():
        key = spelt_key(plant, written)
        if key in plant.key_names and key in STUDY_COLUMNS:
            raise WearlabError(f"'{key}' cannot be varied, as results have a column of that name. Rename it.")
        if key in values or key in ("system", "format"):
            raise WearlabError(f"'{key}' cannot be varied, or is varied twice. Give each other key once.")
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise WearlabError(f"The values of '{key}' must be a list, such as [1, 2, 3].")
        check_size(len(given) if isinstance(given, Sequence) else 0)
        values[key] = list(itertools.islice(given, size_limits.JOBS + 1))
    if not values or not all(values.values()):
        raise WearlabError("A sweep needs one or more keys to vary, each with values: --vary key=1,2,3.")
    return values


def _combinations(plant: Scenario, values: dict[str, list[Any]], each: int) -> list[dict[str, Any]]:
    check_size(each * math.prod(map(len, values.values())))
    combinations = [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]
    try:
        load(plant, **combinations[0])
    except UnknownKeyError:  # a misspelt key is every row's trouble
        raise
    except ScenarioError:  # a bad value is only its own row's
        pass
    return combinations


def _prices(plant: Scenario, price: Mapping[str, Any], values: dict[str, list[Any]]) -> dict[str, float]:
    if not isinstance(price, Mapping):
        raise WearlabError('Give price as a dict, such as {"crews": 35}.')
    prices = {}
    if price and plant.cost_criterion.has_end:
        raise WearlabError(
            "A price for each unit of time cannot be added to a model that ends, as its length depends on "
            "the policy. Add that price to a cost in the step."
        )
    for written, amount in price.items():
        if (key := spelt_key(plant, written)) not in values:
            raise WearlabError(f"'{key}' has a price, but is not varied. {suggest(key, values)}")
        if not all(isinstance(value, Real) for value in values[key]):
            raise WearlabError(f"'{key}' has a price for each unit, so all its values must be numbers.")
        try:
            prices[key] = number(amount)
        except ValueError as error:
            raise WearlabError(f"The price of '{key}' {error}.") from None
    return prices


def _add_price(trial: Trial, prices: Mapping[str, float]) -> None:
    """It is the same for all policies, so gaps and differences stay those of running the plant."""
    if trial.row["cost"] is None:
        return
    per_time = sum(price * trial.job.changes[key] for key, price in prices.items())
    trial.row[_DESIGN] = float(per_time * trial.job.scenario().cost_criterion.time_covered)
    for column in ("cost", "simulated", "ci_low", "ci_high"):
        if trial.row[column] is not None:
            trial.row[column] += trial.row[_DESIGN]


def _compare(trials: list[Trial]) -> None:
    for _, alike in itertools.groupby(trials, key=lambda trial: id(trial.job.changes)):
        add_differences(list(alike))
    cheapest = min((each for each in trials if each.row.get("meets", True)), key=cost_of, default=None)
    for trial in trials:
        trial.row["cheapest"] = trial is cheapest and cost_of(trial) < math.inf


def run_sweep(
    plant: Scenario,
    vary: Mapping[str, Iterable[Any]],
    price: Mapping[str, Any] | None,
    require: str | None,
    entrants: Entrants,
    budget: StudyBudget,
    workers: runner.Workers,
    out: PathLike | None,
    force: bool,
) -> Study:
    def jobs_of(names: list[str]) -> list[Job]:
        combinations = _combinations(plant, values, rows_for(names, entries, budget))
        on_base = jobs_on(plant, names, entries, budget, DECISIONS, bool(out))
        on_base = [replace(job, settings=job.settings | required) for job in on_base]
        return [replace(job, changes=point) for point in combinations for job in on_base]

    values = _listed(plant, vary)
    prices = _prices(plant, price or {}, values)
    required = {} if require is None else {"require": str(plant.read_requirement(require))}
    names, entries = read_entries(entrants, [plant], is_remote=bool(workers.scheduler), home=plant)
    jobs = jobs_of(names or (list(heuristics(plant)) if why_not_solvable(plant) else ["optimal"]))
    if not jobs:
        raise WearlabError(
            f"{why_not_solvable(plant)} It has no heuristics, so name some agents or policies."
        )
    if not names and out and not force and not holds_only(out, jobs):
        jobs = jobs_of(["optimal", *heuristics(plant)])  # an earlier release may have had no exact model here
    with claimed(out, "sweep", jobs, force) as folder:
        review(jobs, folder)
        results = runner.run(jobs, folder, workers)
        trials = [to_trial(plant.name, *pair) for pair in zip(jobs, results, strict=True)]
        for trial in trials if prices else ():
            _add_price(trial, prices)
        _compare(trials)
        notes = [
            f"Costs include {each:g} per unit of time for each unit of {key}." for key, each in prices.items()
        ]
        return publish(Study("sweep", trials, list(values), notes + notes_of(trials)), folder)
