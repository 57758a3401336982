"""The commands that run many jobs."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby, islice, product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from wearlab.cli import options as take
from wearlab.cli.output import print_json, print_notes, print_table, say, working
from wearlab.core.errors import ScenarioError, WearlabError

if TYPE_CHECKING:
    from wearlab.experiments.studies.entrants import Entrants
    from wearlab.experiments.studies.runner import Workers
    from wearlab.experiments.studies.study import Study
    from wearlab.systems.scenario import Scenario

Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        metavar="NAME=POLICY",
        help="Add your own: a saved file, limits:5,5,5 or file.py:function.",
    ),
]
Transforms = Annotated[
    list[str] | None,
    Option(
        "--transform", metavar="NAME=FILE.py:FUNCTION", help="From the observations to what your agent sees."
    ),
]
TrainedOn = Annotated[
    list[str] | None,
    Option("--trained-on", metavar="NAME=SCENARIO", help="The scenario whose scale your agent keeps."),
]
Seeds = Annotated[int, Option(help="Train each learner with seeds 0 to N - 1.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Store the jobs, results.csv and report.html here; resumes.")
]
Jobs = Annotated[int | None, Option(help="Local processes. By default, one a core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
]


def _workers(jobs: int | None, scheduler: str | None, progress: Any) -> "Workers":
    from wearlab.core.cores import cores
    from wearlab.experiments.studies.runner import Workers

    return Workers(cores() if jobs is None else jobs, scheduler, progress)


def _entrants(
    agents: str | None, policies: list[str] | None, transforms: list[str] | None, trained_on: list[str] | None
) -> "Entrants":
    from wearlab.experiments.studies.entrants import Entrants

    named = dict(take.split_pair(text, "--policy", "NAME=POLICY") for text in policies or [])
    if len(named) < len(policies or []):
        raise WearlabError("Two policies have one name. Give each its own.")
    return Entrants(
        agents,
        named,
        take.pairs(transforms, "--transform", "NAME=FILE.py:FUNCTION") or None,
        take.pairs(trained_on, "--trained-on", "NAME=SCENARIO") or None,
    )


def _point_to(out: Path | None) -> None:
    if out:
        say(f"Report: {out / 'report.html'}")


def _print_study(study: "Study", out: Path | None, as_json: bool) -> None:
    from wearlab.experiments.reports import tables

    if as_json:
        print_json(
            {
                "rows": study.rows,
                "notes": study.notes,
                **({"summary": study.summary} if study.summary else {}),
            }
        )
        return
    if study.family_keys:
        say(f"Over members with other values of {', '.join(study.family_keys)}:")
        table = tables.over_members(study.rows)
        print_table(table.header, table.rows)
    for name, group in groupby(
        [] if study.family_keys else study.trials, key=lambda trial: trial.row["scenario"]
    ):
        trials = list(group)
        plant = trials[0].job.base
        table = tables.policies(plant, [trial.row for trial in trials], study.varied)
        say(f"{name} ({plant.system}): {plant.cost_criterion.name}")
        print_table(table.header, table.rows)
        say()
        if (rules := tables.rules([trial.row for trial in trials], study.varied)).rows:
            print_table(rules.header, rules.rows)
            say()
    print_notes(study.notes, "Note")
    if study.summary:
        say(f"\nOver the {study.summary[0]['scenarios']} scenarios that have an optimum:")
        table = tables.suite_summary(study.summary)
        print_table(table.header, table.rows)
    _point_to(out)


def bench(
    scenarios: Annotated[
        list[str],
        Argument(
            metavar="SCENARIO...", help="Presets' names, TOML files, a suite such as suite-v2, or a family."
        ),
    ],
    members: Annotated[
        int | None, Option(help="Of a family, how many unseen ones to score. By default, 20.")
    ] = None,
    agents: Annotated[
        str | None,
        Option(
            metavar="A,B", help="The learners to train; yours as NAME=file.py:learn. By default, auto,smart."
        ),
    ] = None,
    policies: Policies = None,
    transforms: Transforms = None,
    trained_on: TrainedOn = None,
    seeds: Annotated[
        int | None, Option(help="Train with seeds 0 to N - 1. By default one; on a suite, five.")
    ] = None,
    steps: take.Steps = None,
    decisions: take.Decisions = None,
    params: take.Params = None,
    out: Out = None,
    force: take.Force = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    sets: take.Sets = None,
    as_json: take.AsJson = False,
) -> None:
    """Score the heuristics and learners against the optimum."""
    from wearlab.experiments.studies import suites

    plants, suite_steps = suites.expanded(
        scenarios, lambda each: take.read_or_family(str(each), sets), bool(sets)
    )
    from wearlab.experiments.studies.bench import run_bench
    from wearlab.experiments.studies.study import StudyBudget

    budget = StudyBudget(
        suites.seeds(seeds, suite_steps), steps, decisions, take.assignments(params, "--param")
    )
    entrants = _entrants(agents, policies, transforms, trained_on)
    with working("Benchmarking") as progress:
        workers = _workers(jobs, scheduler, progress)
        study = run_bench(plants, members, suite_steps, entrants, budget, workers, out, force)
    _print_study(study, out, as_json)


def _values(text: str) -> Sequence[Any]:
    from wearlab.systems.loading import parse_value

    if ends := re.fullmatch(r"(-?\d{1,15})\s*\.\.\s*(-?\d{1,15})", text):
        return range(int(ends[1]), int(ends[2]) + 1)
    if re.search(r"[\[{\"]", text):
        return list(parse_value(f"[{text}]"))
    return [parse_value(word) for word in text.split(",") if word.strip()]


def _base(scenario: str, sets: list[str] | None, grid: dict[str, Sequence[Any]]) -> "Scenario":
    """The scenario with `--set`, which may be valid only together with some of the varied values."""
    from wearlab.systems.loading import load

    try:
        return take.read(scenario, sets)
    except ScenarioError:
        for values in islice(product(*(each[:20] for each in grid.values())), 100):
            with suppress(ScenarioError):
                return load(
                    scenario, **take.assignments(sets, "--set") | dict(zip(grid, values, strict=True))
                )
        raise


def sweep(
    scenario: take.Source,
    vary: Annotated[
        list[str], Option(metavar="KEY=1,2,3", help="Values to try, or a range of whole numbers: 1..20.")
    ],
    price: Annotated[
        list[str] | None,
        Option(metavar="KEY=AMOUNT", help="What each unit of a varied key costs per unit of time."),
    ] = None,
    require: take.Require = None,
    agents: Annotated[
        str | None, Option(metavar="A,B", help="optimal (the default), heuristics and learners to score.")
    ] = None,
    policies: Policies = None,
    transforms: Transforms = None,
    trained_on: TrainedOn = None,
    seeds: Seeds = 1,
    steps: take.Steps = None,
    decisions: take.Decisions = None,
    params: take.Params = None,
    out: Out = None,
    force: take.Force = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    sets: take.Sets = None,
    as_json: take.AsJson = False,
) -> None:
    """Score policies over a grid of scenario values, and mark the cheapest."""
    grid = {key: _values(text) for key, text in (take.split_pair(each, "--vary") for each in vary)}
    if len(grid) < len(vary):
        raise WearlabError("A key is given to --vary twice. List all its values in one --vary.")
    plant = _base(scenario, sets, grid)
    from wearlab.experiments.studies.study import StudyBudget
    from wearlab.experiments.studies.sweep import run_sweep

    budget = StudyBudget(seeds, steps, decisions, take.assignments(params, "--param"))
    entrants = _entrants(agents, policies, transforms, trained_on)
    with working("Sweeping") as progress:
        workers, prices = _workers(jobs, scheduler, progress), take.pairs(price, "--price", "KEY=AMOUNT")
        study = run_sweep(plant, grid, prices, require, entrants, budget, workers, out, force)
    _print_study(study, out, as_json)


def compare(
    studies: Annotated[list[Path], Argument(metavar="DIR DIR...", help="Folders of bench or sweep.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Write results.csv and report.html here.")] = None,
    force: take.Force = False,
    as_json: take.AsJson = False,
) -> None:
    """Put stored studies side by side, with the chance that one learner beats another."""
    from wearlab.experiments.reports import tables
    from wearlab.experiments.studies import comparison

    found = comparison.compare(studies)
    if out:
        from wearlab.experiments.reports.comparison_report import write_comparison

        write_comparison(out, found, force)
    if as_json:
        print_json({"rows": found.rows, "summary": found.summary, "pairs": found.pairs, "notes": found.notes})
        return
    for table in (tables.spread(found.rows), tables.suite_summary(found.summary), tables.pairs(found.pairs)):
        if table.rows:
            print_table(table.header, table.rows)
            say()
    print_notes(found.notes, "Note")
    _point_to(out)


def reproduce(
    paper: Annotated[
        str | None,
        Argument(
            help="das-sarkar, single-buffer, multi-buffer, repair-replace, hedging or tijms; "
            "by default, all of these. Or das-learning, which is slow."
        ),
    ] = None,
    out: Out = None,
    force: take.Force = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: take.AsJson = False,
) -> None:
    """Recompute the papers' tables, and set published beside computed."""
    from wearlab.experiments.papers import reproduction

    with working("Reproducing") as progress:
        rows = reproduction.reproduce(paper, out, _workers(jobs, scheduler, progress), force)
    if as_json:
        print_json({"rows": rows})
        return
    for title, table, reasons in reproduction.sections(rows):
        say(title)
        print_table(table.header, table.rows)
        print_notes(reasons, "Note")
        say()
    summary = reproduction.summary(rows)
    print_table(summary.header, summary.rows)
    _point_to(out)
