"""Estimating a policy's cost and metrics by simulation."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial

import numpy as np

from wearlab.core import learning, size_limits
from wearlab.core.cores import cores
from wearlab.core.errors import PolicyError, WearlabError, whole_number
from wearlab.core.files import PathLike
from wearlab.core.policies.confined import confined
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.without_belief import fitted_to
from wearlab.core.progress import Progress
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.core.spelling import one_of
from wearlab.sim import lockstep, rounds
from wearlab.sim.copies import Copies
from wearlab.sim.processes import process_class
from wearlab.sim.processes.process import Record
from wearlab.sim.results import Simulation, at_limit, summarise
from wearlab.sim.rounds import Round
from wearlab.sim.run_lengths import DECISIONS, Length, default_length, plan_length, run_count
from wearlab.sim.runs import Runs
from wearlab.sim.spans.totals import SpanRuns, Spans, limiting_totals
from wearlab.sim.statistics import Totals
from wearlab.sim.tracing import tracing
from wearlab.systems.bounds import widening
from wearlab.systems.bounds.interface import bounds_of
from wearlab.systems.scenario import Scenario, for_visible_fields

_BASELINE_PARTS = 8  # the baseline's run may be one part in so many, as its metrics need fewer digits
_BASELINE_LEAST = 40_000  # decisions a run, below which nothing is gained by shortening it
_FIRST_STRETCH = 10_000  # decisions, where a run is only for its path or for the bounds that it reaches
_AT_ONCE = 2048  # short runs, which take some megabytes


def engine_name(name: str) -> str:
    return one_of(name, DECISIONS, "engine")


def _fastest_engine() -> str:
    from wearlab.core import compiling

    return "simpy" if compiling.IS_OFF else "compiled"


def _open_runs(
    plant: Scenario,
    policy: Policy,
    engine: str,
    runs: int,
    decisions: int,
    seed: int,
    jobs: int,
    record: Record | None = None,
) -> Runs:
    if engine == "simpy":
        from wearlab.sim.process_runs import ProcessRuns

        return ProcessRuns(plant, policy, runs, seed, record)
    from wearlab.sim.compiled_runs import CompiledRuns

    return CompiledRuns(plant, policy, runs, seed, decisions, jobs)


def _open_copies(plant: Scenario, size: int, engine: str, seed: int, record: Record | None) -> Copies:
    if engine == "simpy":
        from wearlab.sim.process_copies import ProcessCopies

        return ProcessCopies(plant, np.random.SeedSequence(seed).spawn(size), record=record)
    from wearlab.sim.compiled_copies import CompiledCopies

    copies = CompiledCopies(plant, size, seed)
    copies.restart()
    return copies


def _is_table(policy: Policy) -> bool:
    try:
        return not (policy.why_no_table() or policy.is_randomised)
    except PolicyError:  # perhaps only at observations that no run reaches
        return False


def _minding_classes(
    plant: Scenario,
    policy: Policy,
    engine: str,
    runs: Runs | None,
    usual: Callable[[int], Round],
    first: int,
    seed: int,
    record: Record | None,
    progress: Progress | None,
) -> Callable[[int], Round]:
    """Without `runs` the policy is no table, and the usual one stands in for it in the probe.

    Before a round of `first` decisions, the probe is as large as in a default run on the compiled engine.
    """
    from wearlab.sim.compiled_runs import CompiledRuns
    from wearlab.sim.many_runs import ManyRuns

    records = iter([record])  # for the first new run alone

    @cache
    def probe() -> CompiledRuns:
        if isinstance(runs, CompiledRuns):
            return runs
        return CompiledRuns(plant, policy if runs else plant.usual_policy(), 1, seed, 0, jobs=1)

    def measure(count: int, seed: int, warm_up: int, length: int) -> Totals:
        trace = next(records, None)
        if runs is None:
            own = lockstep.OwnCopies(_open_copies(plant, count, engine, seed, trace), policy, seed)
            return lockstep.measure(plant, own, warm_up, length)
        if isinstance(runs, CompiledRuns):
            return rounds.measure(runs.afresh(count, seed), warm_up, length, seed)
        return rounds.measure(
            _open_runs(plant, policy, engine, count, 0, seed, 1, trace), warm_up, length, seed
        )

    at_once = 1 if runs is None and policy.one_at_a_time else _AT_ONCE
    scale = default_length(plant, "compiled").first / first
    return ManyRuns(plant, usual, probe, runs is None, scale, measure, at_once, seed, progress)


def baseline_round(plant: Scenario, last: Round, seed: int, jobs: int) -> Round | None:
    """The scenario's baseline policy, if it has one, on the fastest engine; beside long runs, less far."""
    if plant.baseline_limit is None:
        return None
    runs = len(last.totals["cost"])
    decisions = min(last.decisions, max(last.decisions // _BASELINE_PARTS, runs * _BASELINE_LEAST))
    policy = plant.constant_limit(plant.baseline_limit)
    own_runs = _open_runs(plant, policy, _fastest_engine(), runs, decisions, seed, jobs)
    with learning.unwatched():
        return rounds.collect(plant, own_runs, decisions)


def _simulate_within(
    plant: Scenario,
    policy: Policy,
    *,
    engine: str,
    is_table: bool,
    decisions: int | None,
    precision: float | None = None,
    length: Length | None = None,
    seed: int = 0,
    trace: PathLike | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
    compare: bool = False,
    spans: Spans | None = None,
) -> Simulation:
    """Within the plant's bounds as they are."""
    by_default = length is None and decisions is None
    length = length or plan_length(default_length(plant, engine), decisions, precision)
    began = time.perf_counter()
    run_as = confined(policy, plant.space)
    next_round: Callable[[int], Round]
    runs, first = None, default_length(plant, engine).first
    with nullcontext() if trace is None else tracing(trace) as record:
        if not is_table:
            size = lockstep.copies_for(plant, policy, length.first)
            own = lockstep.OwnCopies(_open_copies(plant, size, engine, seed, record), run_as, seed)
            next_round, slow = partial(lockstep.collect, plant, own, progress=progress), True
            if by_default and size == 1:
                length = plan_length(lockstep.lockstep_length(plant, size), None, precision)
                by_default = False
            if size == 1:
                first = lockstep.lockstep_length(plant, size).first
        else:
            runs = _open_runs(
                plant, run_as, engine, run_count(length.first), length.first, seed, jobs, record
            )
            next_round, slow = partial(rounds.collect, plant, runs, progress=progress), runs.asks_in_python
        if by_default and (slow or trace):
            length = length.slowed()
        if (
            process_class(plant).may_split
            and not plant.cost_criterion.is_total
            and _fastest_engine() == "compiled"
        ):
            next_round = _minding_classes(
                plant, run_as, engine, runs, next_round, first, seed, record, progress
            )
        last = rounds.to_precision(plant, next_round, length)
    baseline = baseline_round(plant, last, seed, jobs) if compare else None
    totals, doubts = None, list[str]()
    if spans:
        step_time = float(last.totals["time"].sum()) / last.decisions
        life = last.decisions / last.totals["episodes"].sum() if plant.cost_criterion.has_end else np.inf
        own_runs = SpanRuns(plant, run_as, engine, is_table, step_time, life, jobs)
        totals, doubts = own_runs.totals(spans, seed, progress)
    run = summarise(plant, last, baseline, length.precision, engine, time.perf_counter() - began)
    return replace(run, warnings=[*run.warnings, *doubts, *plant.run_warnings(run.metrics)], _totals=totals)


def _sparing_belief(plant: Scenario, policy: Policy) -> tuple[Scenario, Policy]:
    plant = plant if BELIEF in policy.fields_read else for_visible_fields(plant)
    return plant, fitted_to(plant.space, policy)


def simulate(
    plant: Scenario,
    policy: Policy,
    *,
    engine: str | None = None,
    decisions: int | None = None,
    precision: float | None = None,
    length: Length | None = None,
    seed: int = 0,
    trace: PathLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    compare: bool = True,
    spans: Spans | None = None,
) -> Simulation:
    """`length` is a plan to follow in place of `decisions` and `precision`."""
    engine = engine_name(engine or (_fastest_engine() if trace is None else "simpy"))
    if trace is not None and engine != "simpy":
        raise WearlabError("Only the simpy engine writes a trace. Use that engine, or leave out the trace.")
    plant, policy = _sparing_belief(plant, policy)
    is_table = _is_table(policy)
    run_on = partial(
        _simulate_within,
        engine=engine,
        decisions=decisions,
        precision=precision,
        length=length,
        seed=whole_number("seed", seed, 0, size_limits.SEED),
        trace=trace,
        jobs=cores() if jobs is None else whole_number("jobs", jobs, 1, 1024),
        is_table=is_table,
        progress=progress,
        compare=compare,
        spans=spans,
    )
    answer = widening.for_policy(plant, policy, is_table, run_on)
    if isinstance(run := answer.found, widening.Limit):
        limit, planned = run, length or plan_length(default_length(plant, engine), decisions, precision)
        run = at_limit(limit, run_count(planned.first), engine)
        if trace is not None or (
            spans and plant.cost_criterion.is_total
        ):  # which show only the first stretch
            first = run_on(*answer.scored, length=Length(_FIRST_STRETCH, _FIRST_STRETCH))
            run = replace(run, _totals=first._totals)
        if spans and not plant.cost_criterion.is_total:
            run = replace(run, _totals=limiting_totals(plant, limit.rates, spans))
    return replace(run, warnings=[*run.warnings, *policy.notes])


def _pilot(plant: Scenario, policy: Policy) -> widening.Answer[Simulation]:
    is_table = _is_table(policy)
    run_on = partial(
        _simulate_within,
        engine=_fastest_engine(),
        decisions=_FIRST_STRETCH,
        is_table=is_table,
    )
    return widening.for_policy(plant, policy, is_table, run_on)


def with_room(plant: Scenario, policy: Policy) -> tuple[Scenario, Policy]:
    """For a short run elsewhere: a plant whose bounds the policy does not reach, and the policy there."""
    plant, policy = _sparing_belief(plant, policy)
    return _pilot(plant, policy).scored if bounds_of(plant).keys else (plant, policy)


def needs_room(plant: Scenario, policy: Policy) -> bool:
    """Whether the policy goes beyond a chosen bound, or has a limit between two points of the grid."""
    if not bounds_of(plant).keys:
        return False
    answer = _pilot(plant, policy)
    return isinstance(answer.found, widening.Limit) or answer.scored[0].space.is_widened
