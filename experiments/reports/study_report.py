"""What goes into the report of a study."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from wearlab.core.errors import NoExactModelError, ScenarioError
from wearlab.core.policy_files.loading import from_content
from wearlab.exact import scoring
from wearlab.experiments.interface import FIGURES
from wearlab.experiments.reports import tables
from wearlab.experiments.reports.figures import paths, policies, results
from wearlab.experiments.reports.figures.maps import MapRequest
from wearlab.experiments.reports.findings import finding
from wearlab.experiments.reports.page import Page
from wearlab.experiments.studies import aggregates
from wearlab.experiments.studies.study import Study, Trial, cost_of
from wearlab.sim import simulation
from wearlab.systems.families import MEMBER

_READING = (
    "Costs and gaps are exact, unless marked ~; a gap is cost over optimal cost, less one. Each cost is "
    "checked by simulation: it agrees if it lies in the simulation's 99.9% interval, and shows a grid "
    "error if the model's grid explains a visible difference."
)
AGGREGATES = (
    "The interquartile mean leaves out the best and the worst quarter of all runs. Its interval is "
    "from a bootstrap over the seeds within each scenario, after Agarwal et al. (2021). A run "
    "that failed counts as the worst; the mean and the worst are of the others."
)
_TUNED = "A learner has one policy for all members. Each heuristic is tuned on each member."
_RANKING = "Where there is no exact model, policies are ranked by simulation on common random numbers."


def _mapped(trials: Sequence[Trial]) -> list[Trial]:
    """Each learner's median seed, and the user's policies; or else the best heuristic, or the optimum."""
    ranked = sorted(
        (trial for trial in trials if trial.result["policy"]), key=lambda trial: trial.row["cost"]
    )
    shown = [trial for trial in ranked if trial.row["seed"] is not None or "entry" in trial.job.hints]
    names = dict.fromkeys(trial.row["policy"] for trial in shown)
    runs = [[trial for trial in shown if trial.row["policy"] == name] for name in names]
    rivals = [trial for trial in ranked if trial.row["policy"] != "optimal"]
    return [seeds[len(seeds) // 2] for seeds in runs] or (rivals or ranked)[:1]


def _figures(page: Page, trials: Sequence[Trial]) -> None:
    """The figures of one scenario."""
    rows, plant = [trial.row for trial in trials], trials[0].job.scenario()
    if sum(row["gap"] is not None for row in rows) > 1:
        page.figure(results.gaps(rows), "Gap to the optimum")
    exact = [row for row in rows if row["exact"]]
    for trial in _mapped(trials) if exact or any("gap_high" in row for row in rows) else []:
        name = trial.row["policy"] + ("" if trial.row["seed"] is None else f", seed {trial.row['seed']}")
        with suppress(NoExactModelError):
            page.figure(
                policies.policy_map(
                    *scoring.with_room(plant, from_content(trial.result["policy"])),
                    MapRequest(name, name != "optimal"),
                ),
                f"Policy map: {name}",
            )
    points = [
        {**trial.row, "steps": steps, "gap": gap} for trial in trials for steps, gap in trial.result["curve"]
    ]
    if any(point["gap"] is not None for point in points):
        page.figure(results.learning_curves(points), "Learning curves")
    page.figure(
        results.exact_against_simulated(exact or rows),
        "Exact against simulated cost" if exact else "Simulated cost",
    )
    page.figure(results.components(rows), "Cost by component")
    if own := FIGURES.get(plant.system):
        cheapest = min(rows, key=lambda row: (row["policy"] != "optimal", row["cost"]))
        for caption, figure in own.in_report(plant, cheapest["policy"], cheapest).items():
            page.figure(figure, caption)
    best = min(trials, key=lambda trial: (not trial.result["policy"], trial.row["cost"]))
    if best.result["policy"]:
        path = paths.sample_path(*simulation.with_room(plant, from_content(best.result["policy"])))
        page.figure(path, f"Sample path: {best.row['policy']}")
    try:
        page.listing("Scenario", plant.to_toml())
    except ScenarioError:
        page.listing("Scenario", json.dumps(best.result["scenario"], indent=1))


def _of_family(page: Page, study: Study) -> None:
    rows, keys = study.rows, study.family_keys
    page.heading("Summary")
    page.table(tables.over_members(rows), notes=[_TUNED])
    if any(row["gap"] is not None and row["policy"] != "optimal" for row in rows):
        page.figure(results.gaps(rows), "Gap against each key")
    page.heading("Each member")
    page.table(tables.policies(study.trials[0].job.base, rows, [MEMBER, *keys]))


def _of_scenarios(page: Page, study: Study, has_costs: bool) -> None:
    if study.summary:
        page.heading(f"Over the {study.summary[0]['scenarios']} scenarios that have an optimum")
        page.table(tables.suite_summary(study.summary), notes=[AGGREGATES])
        own_names = {trial.row["policy"] for trial in study.trials if "entry" in trial.job.hints}
        gaps = aggregates.gaps_by_agent(study.rows + study.baselines, own_names)
        page.figure(results.performance_profiles(gaps), "Performance profiles")
    if has_costs and not study.varied:
        page.heading("Summary")
        page.table(tables.spread(study.rows + study.baselines))
    for name, group in groupby(study.trials, key=lambda trial: trial.row["scenario"]):
        trials = list(group)
        page.heading(f"{name} ({trials[0].job.base.system})")
        page.table(tables.policies(trials[0].job.base, [trial.row for trial in trials], study.varied))
        if (rules := tables.rules([trial.row for trial in trials], study.varied)).rows:
            page.table(rules)
        trials = [trial for trial in trials if cost_of(trial) < math.inf]
        if cheapest := next((trial for trial in trials if trial.row.get("cheapest")), None):
            page.figure(results.sweep(study.rows), "Cost against the varied values")
            trials = [trial for trial in trials if trial.job.changes is cheapest.job.changes]
            page.heading(
                "The cheapest setting: "
                + ", ".join(f"{key} = {tables.text(cheapest.row[key])}" for key in study.varied)
            )
            page.table(tables.spread([trial.row for trial in trials]))
        if trials and (cheapest or not study.varied):
            _figures(page, trials)


def write_study_report(folder: Path, study: Study) -> None:
    page = Page(folder, f"wearlab {study.command}")
    page.lead(finding(study))
    any_exact = any(row["exact"] for row in study.rows)
    any_ranked = any(row["exact"] is False and row["gap"] is None for row in study.rows)
    page.paragraphs([*[_READING] * any_exact, *[_RANKING] * any_ranked, *study.notes])
    done = [trial for trial in study.trials if trial.row["cost"] is not None]
    if study.family_keys:
        _of_family(page, study)
    else:
        _of_scenarios(page, study, bool(done))
    page.write([trial.result["versions"] for trial in done])
