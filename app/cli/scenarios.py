"""The commands for one scenario."""

import json
import os
import re
import shlex
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import wearlab
from wearlab.cli import options as take
from wearlab.cli.output import print_json, print_notes, print_table, print_toml, public, say, working
from wearlab.core.progress import listening
from wearlab.systems import catalog

if TYPE_CHECKING:
    from wearlab.core.policies.policy import Policy
    from wearlab.systems.scenario import Scenario


def _cost_line(plant: "Scenario", cost: float, margin: str = "") -> list[str]:
    return ["cost", f"{cost:.7g}{margin} {plant.cost_criterion.unit}"]


def _grid_error_line(plant: "Scenario", result: Any, what: str) -> list[str]:
    from wearlab.exact.scoring import problem_of

    return ["grid error", problem_of(plant).error_in_words(result.cost, result.grid_error, what)]


def _print_rule(policy: "Policy") -> None:
    if policy.rule:
        say(f"{policy.rule.sentence}\nAs a policy string: {policy.rule.text}\n")


def _print_evaluation(plant: "Scenario", found: Any) -> None:
    from wearlab.experiments.reports.tables import percent

    lines = [_cost_line(plant, found.cost), ["gap", percent(found.gap)]]
    if plant.grid_spacing or found.grid_error:
        lines.append(_grid_error_line(plant, found, "the cost on the real plant"))
    _print_figures(lines, found)


def _print_figures(first: list[list[str]], result: Any, intervals: Mapping[str, Any] | None = None) -> None:
    from wearlab.experiments.reports.tables import text

    rows = [*first, *([f"  {name}", text(part)] for name, part in result.components.items())]
    rows = [rows[0], *rows[len(first) :], *first[1:], ["", ""]]
    for name, value in result.metrics.items():
        span = "  [{:.5g}, {:.5g}]".format(*intervals[name]) if intervals and value == value else ""
        rows.append([name, text(value) + span])
    print_table(["", ""], rows)


def _check_save(path: Path | None, scenario: str, force: bool) -> None:
    """Before the work, not after it."""
    from wearlab.core.policy_files.format import check_policy_file

    if path:
        take.check_not_an_input(path, scenario)
        check_policy_file(path, force)


def list_presets(as_json: take.AsJson = False) -> None:
    """List the preset scenarios, and those of the suites."""
    rows = [[name, *catalog.summary(path)] for name, path in catalog.presets().items()]
    rows += [
        [f"{suite}/{name}", member["scenario"]["system"], f"In the suite, with {member['steps']:,} steps."]
        for suite in catalog.suites()
        for name, member in catalog.suite_members(suite).items()
    ]
    if as_json:
        print(
            json.dumps(
                {"presets": [dict(zip(("name", "system", "about"), row, strict=True)) for row in rows]}
            )
        )
    else:
        print_table(["preset", "system", "about"], rows)


def new(file: Annotated[Path, Argument(metavar="FILE.py", help="It must not exist yet.")]) -> None:
    """Write a small model that runs as it is, to start your own from."""
    from wearlab.core.files import check_writable, replacing

    if file.suffix != ".py" or os.path.lexists(file):
        reason = "exists already" if file.suffix == ".py" else "does not end in .py"
        raise wearlab.WearlabError(f"{file} {reason}. Name a new file, such as plant.py.")
    check_writable(file)
    shown = file.name if re.fullmatch(r"[\w.-]+", file.name) else "FILE.py"  # it goes into the file's text
    with replacing(file) as opened:
        opened.write(catalog.FIRST_MODEL.read_text(encoding="utf-8").replace("FILE", shown).encode())
    say(f"Wrote {file}. Try: wearlab solve {shlex.quote(f'{file}:Workshop')}")


def show(scenario: take.Source, sets: take.Sets = None, as_json: take.AsJson = False) -> None:
    """Print a scenario as TOML, to start your own from."""
    from wearlab.systems.loading import read_text

    plant = take.read(scenario, sets)
    if as_json:
        print_json({"system": plant.system, **plant.keys_and_values()})
    else:
        print_toml(read_text(scenario) if scenario in catalog.presets() and not sets else plant.to_toml())


def solve(
    scenario: take.Source,
    method: Annotated[
        str | None,
        Option(
            help="policy-iteration (the default), value-iteration, linear-program or control-limit; "
            "for a fleet, also prices."
        ),
    ] = None,
    grid_error: Annotated[
        bool, Option("--grid-error", help="Estimate the grid's error to more digits.")
    ] = False,
    require: take.Require = None,
    time_limit: Annotated[
        float | None, Option(help="With hidden fields, the most seconds for the search; by default 60.")
    ] = None,
    save: take.Save = None,
    force: take.Force = False,
    sets: take.Sets = None,
    as_json: take.AsJson = False,
) -> None:
    """Find the optimal policy and its cost."""
    plant = take.read(scenario, sets)
    _check_save(save, scenario, force)
    from wearlab.exact import solving
    from wearlab.exact.results import description_of, is_simulated

    with working("Solving") as report, listening(report):
        best = solving.solve(plant, plant.read_requirement(require), method, grid_error, time_limit)
    if save:
        best.policy.save(save, force=force)
    interval = {"ci_low": best.ci_low, "ci_high": best.ci_high} if is_simulated(best) else {}
    if as_json:
        print_json({**public(best), **interval, "policy": best.form})
        return
    say(
        f"{plant.name} ({plant.system}): {best.states:,} states; {best.method}, {best.iterations:,} "
        f"iterations, {best.seconds:.2f} s\n"
    )
    margin = f"  [{best.ci_low:.6g}, {best.ci_high:.6g}]" * bool(interval)
    lines = [_cost_line(plant, best.cost, margin), ["bound", f"{best.bound:.7g}"]]
    if best.grid_step:
        lines.append(["grid step", f"{best.grid_step:.6g}, {'given' if plant.step_is_given else 'chosen'}"])
    if best.grid_step or best.grid_error or grid_error:
        lines.append(_grid_error_line(plant, best, "the real plant's optimum"))
    if (seen := best.form.get("full_information_cost")) is not None:
        share = f", or {(best.cost - seen) / abs(seen):.1%} more" if seen else ""
        lines.append(["nothing hidden", f"{seen:.7g}; not seeing costs {best.cost - seen:.4g}{share}"])
    _print_figures(lines, best)
    description = description_of(best)
    say(f"\n{description.title}:")
    print_table(description.header, description.rows)
    subject = "The optimum" if best.certified else "This policy"
    if plant.limit_form and (has_form := best.form["control_limit_form"]) is not None:
        say(f"\n{subject} {'has' if has_form else 'does not have'} control-limit form.")
    print_notes(description.remarks, "Note")
    print_notes(best.warnings)


def evaluate(
    scenario: take.Source,
    policy: take.PolicyName,
    stochastic: Annotated[
        bool, Option("--stochastic", help="Score a saved agent's action probabilities.")
    ] = False,
    breakdown: Annotated[
        bool, Option("--breakdown", help="Also list the ten states that lose most.")
    ] = False,
    sets: take.Sets = None,
    as_json: take.AsJson = False,
) -> None:
    """Score a policy exactly."""
    plant = take.read(scenario, sets)
    from wearlab.agents.given_policies import resolve_for_scoring
    from wearlab.exact.results import notes_on_search
    from wearlab.exact.solving import optimum
    from wearlab.experiments.reports.tables import text

    with working("Evaluating") as report, listening(report):
        made = resolve_for_scoring(plant, policy, stochastic=stochastic)
        found = wearlab.evaluate(plant, made)
        worst = wearlab.breakdown(plant, made).head(10).to_dict("records") if breakdown else []
    if as_json:
        print_json({**public(found), **({"breakdown": worst} if breakdown else {})})
        return
    _print_rule(made)
    _print_evaluation(plant, found)
    if worst:
        say()
        print_table(list(worst[0]), [[text(value) for value in row.values()] for row in worst])
    print_notes(notes_on_search(optimum(plant)), "Note")
    print_notes(found.warnings)


def simulate(
    scenario: take.Source,
    policy: take.PolicyName,
    engine: Annotated[
        str | None, Option(help="compiled (the default) or simpy (the default with --trace).")
    ] = None,
    decisions: take.Decisions = None,
    precision: Annotated[
        float | None,
        Option(
            help="Go on until the interval's half-width is this share of the cost; by default 0.01. "
            "--decisions is then the most."
        ),
    ] = None,
    seed: take.Seed = 0,
    trace: Annotated[Path | None, Option(metavar="FILE", help="Write the first run's events as CSV.")] = None,
    force: take.Force = False,
    jobs: Annotated[
        int | None, Option(help="Threads of the compiled engine. By default, one a core.")
    ] = None,
    stochastic: Annotated[
        bool, Option("--stochastic", help="Draw actions by the policy's probabilities.")
    ] = False,
    gap: Annotated[bool, Option("--gap", help="Also solve the scenario, and give the gap.")] = False,
    horizon: Annotated[
        float | None, Option(metavar="T", help="Also give the totals over spans of this much time.")
    ] = None,
    runs: Annotated[int | None, Option(help="How many such spans. By default, 1,000.")] = None,
    sets: take.Sets = None,
    as_json: take.AsJson = False,
) -> None:
    """Estimate a policy's cost by simulation, with 95% intervals."""
    plant = take.read(scenario, sets)
    if trace:
        from wearlab.sim.tracing import check_trace_file

        take.check_not_an_input(trace, scenario, policy)
        check_trace_file(trace, force)
    from wearlab.agents.given_policies import resolve
    from wearlab.core.policies.rules import shown
    from wearlab.exact import simulation_checks
    from wearlab.exact.evaluating import gap_on_plant
    from wearlab.exact.later import Later
    from wearlab.sim import simulation
    from wearlab.sim.results import span_summary
    from wearlab.sim.spans.totals import read_spans

    spans = read_spans(horizon, runs)
    with working("Simulating") as progress:
        made = resolve(plant, policy, stochastic=stochastic)
        simulation_checks.check_ending(plant, made)
        run = simulation.simulate(
            plant,
            made,
            engine=engine,
            decisions=decisions,
            precision=precision,
            seed=seed,
            trace=trace,
            jobs=jobs,
            progress=progress,
            spans=spans,
        )
        run.warnings.extend(simulation_checks.warnings(plant, made))
        run = replace(run, _gap_of=Later(gap_on_plant, plant))
        gaps = {name: getattr(run, name) for name in ("gap", "gap_low", "gap_high") if gap}
    if as_json:
        totals = {"totals": span_summary(run)} if spans else {}
        print_json({**public(run), **gaps, **totals, **(shown(made.rule) if made.rule else {})})
        return
    say(
        f"{plant.name}: {run.decisions:,} decisions on the {run.engine} engine, {run.seconds:.2f} s; "
        "intervals are 95%\n"
    )
    _print_rule(made)
    lines = [_cost_line(plant, run.cost, f"  [{run.ci_low:.6g}, {run.ci_high:.6g}]")]
    if gaps:
        known = gaps["gap"] is not None
        lines.append(
            ["gap", "{:.2%}  [{:.2%}, {:.2%}]".format(*gaps.values()) if known else "no exact model"]
        )
    _print_figures(lines, run, run.intervals)
    if spans:
        say(f"\nOver {spans.runs:,} spans of {spans.horizon:g} units of time:")
        rows = [
            [name, *(f"{value:.6g}" for value in each.values())] for name, each in span_summary(run).items()
        ]
        print_table(["total", "mean", "5th percentile", "median", "95th percentile"], rows)
    print_notes(run.warnings)


def export(
    scenario: take.Source,
    file: Annotated[Path, Argument(metavar="FILE", help="Its suffix is .drn, for Storm, or .pomdp.")],
    force: take.Force = False,
    sets: take.Sets = None,
    as_json: take.AsJson = False,
) -> None:
    """Write the decision model for another solver."""
    plant = take.read(scenario, sets)
    take.check_not_an_input(file, scenario)
    with working("Exporting"):
        found = wearlab.export(plant, file, force=force)
    if as_json:
        print_json(public(found))
        return
    say(
        f"Wrote {file}, with {found.states:,} states. wearlab's own optimum is "
        f"{_cost_line(plant, found.cost)[1]}."
    )
    print_notes(found.warnings)


def train(
    scenario: take.Source,
    agent: Annotated[
        str,
        Option(help="auto, smart, relaxed-smart, differential-q, q-learning, ppo, a2c, dqn or ppo-per-step."),
    ] = "auto",
    steps: take.Steps = None,
    seed: take.Seed = 0,
    params: take.Params = None,
    save: take.Save = None,
    force: take.Force = False,
    sets: take.Sets = None,
    as_json: take.AsJson = False,
) -> None:
    """Train a learner, and score its final policy. That of a family is scored on the middle member."""
    given = take.read_or_family(scenario, sets)
    _check_save(save, scenario, force)
    from wearlab.agents import learners
    from wearlab.exact.results import notes_on_search
    from wearlab.exact.scoring import why_not_exact, why_not_solvable
    from wearlab.exact.solving import optimum
    from wearlab.systems.families import one_plant
    from wearlab.systems.membership import key_arguments

    plant = one_plant(given)
    with working("Training") as progress:
        began = time.perf_counter()
        trained = learners.train(given, agent, steps, seed, take.assignments(params, "--param"), progress)
        seconds = time.perf_counter() - began
    if save:
        trained.policy.save(save, force=force)
    with working("Scoring"):
        obstacle = why_not_exact(plant)
        found: Any = (wearlab.simulate if obstacle else wearlab.evaluate)(plant, trained.policy)
        has_gap = obstacle and not why_not_solvable(plant)
        gaps = {name: getattr(found, name) for name in ("gap", "gap_low", "gap_high") if has_gap}
    chosen = {"method": trained.policy.method} if trained.policy.method else {}
    if as_json:
        print_json(
            {
                "gap": None,
                **public(found),
                **gaps,
                "exact": not obstacle,
                "steps": trained.steps,
                "seconds": seconds,
                **chosen,
            }
        )
        return
    say(f"{plant.name}: {agent}, {trained.steps:,} steps, {seconds:.1f} s")
    if keys := key_arguments(plant):
        say(f"Scored at {', '.join(f'{key} = {value:.6g}' for key, value in keys.items())}.")
    say(f"It chose {trained.policy.method}.\n" if chosen else "")
    if obstacle:
        lines = [_cost_line(plant, found.cost, f"  [{found.ci_low:.6g}, {found.ci_high:.6g}]")]
        lines += [["gap", "{:.2%}  [{:.2%}, {:.2%}]".format(*gaps.values())]] if gaps else []
        _print_figures(lines, found)
        print_notes([f"Scored by simulation. {obstacle}"], "Note")
    else:
        _print_evaluation(plant, found)
        print_notes(notes_on_search(optimum(plant)), "Note")
    print_notes(found.warnings)
