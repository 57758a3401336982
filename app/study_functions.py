"""The public functions for studies. Each returns a tidy table."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from wearlab.core.errors import ScenarioError
from wearlab.core.files import PathLike
from wearlab.core.users_policies.views import Transform
from wearlab.experiments.reports import tables
from wearlab.experiments.studies import folders, suites
from wearlab.experiments.studies.bench import run_bench
from wearlab.experiments.studies.entrants import Agents, Entrants
from wearlab.experiments.studies.runner import Workers
from wearlab.experiments.studies.study import Study, StudyBudget
from wearlab.experiments.studies.sweep import run_sweep
from wearlab.systems.families import Family, plant_or_family
from wearlab.systems.loading import Source, load

if TYPE_CHECKING:
    import pandas as pd


def _frame(study: Study) -> "pd.DataFrame":
    table = tables.frame(study.rows)
    table.attrs["notes"] = study.notes
    if study.summary:
        table.attrs["summary"] = study.summary
    return table


def bench(
    scenario: Source | Sequence[Source] | Family,
    *,
    members: int | None = None,
    agents: Agents | None = None,
    policies: Mapping[str, Any] | None = None,
    transform: Transform | Mapping[str, Transform] | None = None,
    trained_on: Source | Mapping[str, Source] | None = None,
    seeds: int | None = None,
    steps: int | None = None,
    decisions: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    force: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
) -> "pd.DataFrame":
    """Score the optimum, every heuristic and some learners side by side, and check each by simulation.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys or a `Scenario`; or a list of them; or the
            name of a suite, such as "suite-v1"; or a `Family`.
        members: Of a family, how many are scored; by default 20. They are `family.sample(members)`. Each
            learner is trained once for all, and the heuristics are tuned on each.
        agents: The learners to train, as a list or with commas. By default "auto" and "smart"; for a family,
            "ppo". Your own is a mapping from a name to `learn(scenario, seed, steps)`, which returns a
            policy, or yields pairs of steps and a policy. It may stand alone or in the list. Its `steps` are
            a million by default.
        policies: Your own, by name, of any kind that `simulate` takes.
        transform: As for `evaluate`. One is for all agents among the `policies`, or if there are none, for
            what your learners return. Or give a mapping from some of their names to each one's own.
        trained_on: As for `evaluate`, and given in the same ways.
        seeds: Each learner is trained with seeds 0 to `seeds` - 1. By default one, and on a suite five.
        steps: The decisions that each learner learns from.
        decisions: The decisions simulated to check each cost.
        hyperparameters: Those of the learners, by name.
        out: A folder for the finished jobs, `results.csv` and `report.html`. A second call resumes from it.
        force: Write to `out` even if it holds something else.
        jobs: The number of local processes. It never changes the results.
        scheduler: The address of a Dask scheduler to run on instead.

    Returns:
        A data frame with a row for each scenario, policy and seed: `cost`, `gap`, the `simulated` cost with
        its interval, and the metrics. Its `attrs["notes"]` holds the warnings. For a suite,
        `attrs["summary"]` has each agent's interquartile mean gap. A family's rows also have the `member`'s
        number and its keys.

    Raises:
        ScenarioError: A scenario cannot be read, or describes an impossible plant.
        WearlabError: An agent is unknown, `out` holds something else, or every job failed.

    Examples:
        >>> table = wearlab.bench("das-sarkar-1", agents=[], decisions=10_000)
        >>> table.policy.tolist()[:3]
        ['optimal', 'best-constant', 'availability']
    """
    sources: Any = scenario if isinstance(scenario, list | tuple) else [scenario]
    plants, suite_steps = suites.expanded(sources, plant_or_family)
    if not plants:
        raise ScenarioError("Give at least one scenario.")
    budget = StudyBudget(suites.seeds(seeds, suite_steps), steps, decisions, hyperparameters or {})
    entrants, workers = Entrants(agents, policies, transform, trained_on), Workers(jobs, scheduler)
    return _frame(run_bench(plants, members, suite_steps, entrants, budget, workers, out, force))


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]],
    *,
    price: Mapping[str, float] | None = None,
    require: str | None = None,
    agents: Agents | None = None,
    policies: Mapping[str, Any] | None = None,
    transform: Transform | Mapping[str, Transform] | None = None,
    trained_on: Source | Mapping[str, Source] | None = None,
    seeds: int = 1,
    steps: int | None = None,
    decisions: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    force: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
) -> "pd.DataFrame":
    """Score some policies at every combination of some scenario values, and mark the cheapest.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        vary: The values to try, by key. Reach a nested key with dots, as in "buffers.0.capacity".
        price: For some varied keys, what each unit of them adds to the cost per unit of time.
        require: A bound on one metric, as for `solve`. "optimal" then meets it, the column `meets` says
            whether each other row does, and only those that do can be the cheapest.
        agents: "optimal" (the default), heuristics and learners, as a list or with commas.
            Your own is a mapping from a name to `learn(scenario, seed, steps)`, which returns a policy, or
            yields pairs of steps and a policy. It may stand alone or in the list. Its `steps` are a million
            by default.
        policies: Your own, by name, of any kind that `simulate` takes.
        transform: As for `evaluate`. One is for all agents among the `policies`, or if there are none, for
            what your learners return. Or give a mapping from some of their names to each one's own.
        trained_on: As for `evaluate`, and given in the same ways.
        seeds: Each learner is trained with seeds 0 to `seeds` - 1.
        steps: The decisions that each learner learns from.
        decisions: The decisions simulated to check each cost.
        hyperparameters: Those of the learners, by name.
        out: A folder for the finished jobs, `results.csv` and `report.html`. A second call resumes from it.
        force: Write to `out` even if it holds something else.
        jobs: The number of local processes. It never changes the results.
        scheduler: The address of a Dask scheduler to run on instead.

    Returns:
        A data frame like that of `bench`, with the varied keys and `cheapest`. A combination that is invalid
        or fails is a row with its `error`.

    Raises:
        ScenarioError: The scenario cannot be read, or has no such key.
        WearlabError: An agent is unknown, the study is too large, `out` holds something else, or every
            job failed.

    Examples:
        >>> table = wearlab.sweep("das-sarkar-1", {"stock_max": [3, 4]}, decisions=10_000)
        >>> table[table.cheapest].stock_max.tolist()
        [4]
    """
    budget = StudyBudget(seeds, steps, decisions, hyperparameters or {})
    entrants, workers = Entrants(agents, policies, transform, trained_on), Workers(jobs, scheduler)
    return _frame(run_sweep(load(scenario), vary, price, require, entrants, budget, workers, out, force))


def compare(
    *studies: PathLike | Sequence[PathLike], out: PathLike | None = None, force: bool = False
) -> "pd.DataFrame":
    """Put stored studies side by side, with the probability that one learner beats another.

    Args:
        *studies: The `out` of two or more calls of `bench` or `sweep`, one by one or as a list.
        out: A folder for `results.csv` and `report.html`.
        force: Write to `out` even if it holds something else.

    Returns:
        A data frame of their rows, with the column `study`. A learner that several have gets the study's
        name after its own. `attrs["summary"]` is as for a suite, and `attrs["pairs"]` has for each `policy`
        the `probability` that it beats the one `against` it.

    Raises:
        WearlabError: A folder holds no finished study, or `out` holds something else.

    Examples:
        >>> for limit in (4, 5):
        ...     mine = {"mine": f"limits:{limit}"}
        ...     _ = wearlab.bench("das-sarkar-1", agents=[], policies=mine, decisions=99, out=f"at{limit}")
        >>> wearlab.compare("at4", "at5").attrs["pairs"][0]["policy"]
        'mine (at5)'
    """
    from wearlab.experiments.studies import comparison

    folders_given = [
        each for given in studies for each in ([given] if isinstance(given, str | os.PathLike) else given)
    ]
    found = comparison.compare(folders_given)
    if out is not None:
        from wearlab.experiments.reports.comparison_report import write_comparison

        write_comparison(out, found, force)
    table = tables.frame(found.rows)
    table.attrs.update(summary=found.summary, pairs=found.pairs, notes=found.notes)
    return table


def reproduce(
    paper: str | None = None,
    *,
    out: PathLike | None = None,
    force: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
) -> "pd.DataFrame":
    """Recompute the numerical tables of the papers, and set published beside computed.

    Args:
        paper: One paper, by its authors or its system. By default all but "das-learning", in some minutes.
        out: A folder for the finished jobs, `results.csv` and `report.html`. A second call resumes from it.
        force: Write to `out` even if it holds something else.
        jobs: The number of local processes. It never changes the results.
        scheduler: The address of a Dask scheduler to run on instead.

    Returns:
        A data frame with `paper`, `table`, `case`, `quantity`, `published`, `computed`, `verdict`, `reason`.

    Raises:
        WearlabError: `paper` does not name one paper, or `out` holds something else.

    Examples:
        >>> wearlab.reproduce("hedging").verdict.tolist()
        ['no comparison', 'matches', 'matches']
    """
    from wearlab.experiments.papers import reproduction

    return tables.frame(reproduction.reproduce(paper, out, Workers(jobs, scheduler), force))


def load_results(folder: PathLike) -> "pd.DataFrame":
    """Read the table of a finished study.

    Args:
        folder: The `out` of `bench`, `sweep` or `reproduce`.

    Returns:
        The data frame that the study returned. `attrs["notes"]` says if another release computed it.

    Raises:
        WearlabError: The folder holds no finished study, or its results are damaged.

    Examples:
        >>> _ = wearlab.sweep("das-sarkar-1", {"stock_max": [3, 4]}, decisions=10_000, out="stocks")
        >>> wearlab.load_results("stocks").stock_max.tolist()
        [3, 4]
    """
    table = tables.frame(folders.read_rows(folder))
    table.attrs["notes"] = folders.release_notes(folder)
    return table
