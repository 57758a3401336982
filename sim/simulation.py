"""Estimating a policy's cost and metrics by simulation."""

import csv
import io
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wearlab.core import size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import WearlabError, whole_number
from wearlab.core.files import PathLike, replacing
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.integrals import excess_mean
from wearlab.core.policies.policy import Policy
from wearlab.core.progress import Progress
from wearlab.core.spelling import one_of
from wearlab.sim import statistics
from wearlab.sim.processes.process import Record
from wearlab.sim.run_lengths import DECISIONS, Length, plan_length, relaxation_time, run_lengths, warm_up
from wearlab.sim.runs import BatchSizer, Runs
from wearlab.sim.statistics import Estimate, Totals
from wearlab.systems.scenario import Scenario

_LONGEST_EPISODE = 10**6  # decisions; with longer ones, a default run would not finish even a few
_EPISODE_EVIDENCE = 20_000  # decisions, before which an episode's length is not judged
_BASELINE_PARTS = 8  # the baseline's run may be one part in so many, as its metrics need fewer digits
_BASELINE_LEAST = 40_000  # decisions a run, below which nothing is gained by shortening it
_LEAST_DRAWS = 1000  # so that very short runs, which get their own warning, do not call every tail heavy
_UNSEEN_SHARE = 0.01  # of a law's mean; a bias that a default interval would not cover
_LEAST_EPISODES = 300  # below these, totals are too skewed for Student's t
_LEAST_FAILURES = 100
_LEAST_CYCLES = 300  # of the machine; with fewer, even a narrow interval proves nothing


@dataclass(frozen=True)
class Simulation:
    """Estimates with 95% intervals. `decisions` leaves out the warm-up."""

    cost: float
    ci_low: float
    ci_high: float
    metrics: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    components: dict[str, float]
    decisions: int
    engine: str
    seconds: float
    warnings: list[str]
    _resampled_costs: Floats = field(repr=False, compare=False)  # for differences on common random numbers
    _reliable: bool = field(repr=False, compare=False)  # no warning doubts the intervals


def engine_name(name: str) -> str:
    return one_of(name, DECISIONS, "engine")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def flat(row: dict[str, Any]) -> dict[str, Any]:
    """A row of a trace, with a column for each member of a tuple."""
    columns = {}
    for name, value in row.items():
        many = isinstance(value, tuple)
        columns.update(
            {f"{name}_{place}": each for place, each in enumerate(value)} if many else {name: value}
        )
    return columns


@contextmanager
def _tracing(path: PathLike) -> Iterator[Record]:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer, started = csv.writer(text), False

        def record(row: dict[str, Any]) -> None:
            nonlocal started
            if not started:
                writer.writerow(flat(row))
                started = True
            writer.writerow(flat(row).values())

        yield record
        text.detach()


def _check_episode_length(plant: Scenario, runs: Runs) -> None:
    made, horizons = runs.decisions.sum(), runs.totals["time"].sum() * plant.discount
    if made > _EPISODE_EVIDENCE and made > _LONGEST_EPISODE * horizons:
        raise WearlabError(
            f"An episode would take over {_LONGEST_EPISODE:,} decisions. Raise discount_rate, or set it to 0 "
            "for the long-run average."
        )


def collect(
    plant: Scenario, runs: Runs, lengths: Ints, progress: Progress | None = None
) -> tuple[Totals, int]:
    """Each run's totals over so many more decisions, and how many they cover. Any made so far are warm-up."""
    start = runs.decisions
    if not plant.discount:
        # Staggered, so that the runs of a plant without chance do not all stop at one point of its cycle.
        start = np.maximum(start, warm_up(plant, lengths[0]) + np.arange(len(lengths)))
    batches, marks = BatchSizer(), []
    for quotas in (start, start + lengths // 2, start + lengths):
        while not runs.advance(quotas, batches.next()):
            if progress:
                progress(min(runs.decisions.sum() / (start + lengths).sum(), 1.0))
            if plant.discount:
                _check_episode_length(plant, runs)
        marks.append(runs.totals)
    halfway, totals = ({name: mark[name] - marks[0][name] for name in mark} for mark in marks[1:])
    decisions = int((runs.decisions - start).sum())
    return totals if plant.discount else statistics.weighed_by_run(halfway, totals), decisions


def _half_width(plant: Scenario, totals: Totals) -> float:
    """Of the cost's interval, as a share of the cost."""
    cost = statistics.estimate(statistics.costs(plant, statistics.resampled(totals)))
    return (cost.high - cost.value) / cost.value if cost.value else 0.0


def _shortfall(plant: Scenario, totals: Totals, precision: float) -> float:
    """How many times as long a run must be, for an interval that is narrow enough and can be trusted."""
    cycles = totals["failures"].sum() + totals.get("maintenances", np.zeros(1)).sum()
    too_few = 0.0 if plant.discount else _LEAST_CYCLES / max(cycles, 1)
    return max((_half_width(plant, totals) / precision) ** 2, too_few)


def _collect_to_precision(
    plant: Scenario, runs: Runs, length: Length, progress: Progress | None
) -> tuple[Totals, int, Ints]:
    """Ever longer rounds. Only the last counts, so that a lucky earlier one cannot bias it."""
    decisions = length.first
    while True:
        lengths = run_lengths(decisions)
        totals, made = collect(plant, runs, lengths, progress)
        if decisions >= length.most or (shortfall := _shortfall(plant, totals, length.precision)) <= 1:
            return totals, made, lengths
        decisions = length.after(made, shortfall)


def _open_runs(
    plant: Scenario,
    policy: Policy,
    engine: str,
    lengths: Ints,
    seed: int,
    jobs: int,
    record: Record | None = None,
) -> Runs:
    if engine == "simpy":
        from wearlab.sim.process_runs import ProcessRuns

        return ProcessRuns(plant, policy, len(lengths), seed, record)
    from wearlab.sim.fleet import CompiledRuns

    return CompiledRuns(plant, policy, len(lengths), seed, int(lengths.sum()), jobs)


def _comparisons(
    plant: Scenario, baseline: float, cost: Floats, lengths: Ints, seed: int, jobs: int
) -> dict[str, Estimate]:
    """Metrics against the baseline policy, which runs on the compiled engine; long runs, less far."""
    lengths = np.minimum(lengths, np.maximum(lengths // _BASELINE_PARTS, _BASELINE_LEAST))
    policy = plant.constant_limit(baseline)
    sums = statistics.resampled(
        collect(plant, _open_runs(plant, policy, "compiled", lengths, seed, jobs), lengths)[0]
    )
    parts = plant.comparisons(cost, statistics.costs(plant, sums), statistics.metrics(plant, sums))
    return {name: statistics.estimate(statistics.ratio(*pair)) for name, pair in parts.items()}


def _unseen_share(law: Law, draws: float) -> float:
    """The part of the mean that lies beyond what so many draws usually reach."""
    return float(excess_mean(law, np.array([law.outlived_by(1 / (draws + _LEAST_DRAWS))]))[0]) / law.mean


def _warnings(plant: Scenario, totals: Totals, length: int) -> list[str]:
    found = [
        f"{key} has so heavy a tail that these runs miss part of its mean, and the intervals may miss too."
        for key, law in vars(plant).items()
        if isinstance(law, Law) and _unseen_share(law, totals["failures"].sum() + length) > _UNSEEN_SHARE
    ]
    if not totals["cost"].any():
        found.append(
            "No cost was seen. If the plant has any, it is too rare for these runs; raise decisions."
        )
    if not plant.discount and warm_up(plant, length) < int(relaxation_time(plant)):
        found.append("The runs are short for this plant, so the start state may bias them. Raise decisions.")
    if plant.discount and (episodes := totals["episodes"].sum()) < _LEAST_EPISODES:
        found.append(
            f"Only {episodes:.0f} episodes were run, so the intervals may be too narrow. Raise decisions."
        )
    if not plant.discount and (failures := totals["failures"].sum()) < _LEAST_FAILURES:
        found.append(
            f"Only {failures:.0f} failures were seen. If this policy allows failures, the intervals "
            "may be too narrow; raise decisions."
        )
    return found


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
) -> Simulation:
    """`length` is a plan to follow in place of `decisions` and `precision`."""
    engine = engine_name(engine or ("compiled" if trace is None else "simpy"))
    if trace is not None and engine != "simpy":
        raise WearlabError("Only the simpy engine writes a trace. Use that engine, or leave out the trace.")
    seed = whole_number("seed", seed, 0, size_limits.SEED)
    jobs = cores() if jobs is None else whole_number("jobs", jobs, 1, 1024)
    given_length = length is not None
    length = length or plan_length(plant, engine, decisions, precision)
    began = time.perf_counter()
    with nullcontext() if trace is None else _tracing(trace) as record:
        runs = _open_runs(plant, policy, engine, run_lengths(length.first), seed, jobs, record)
        if decisions is None and not given_length and (runs.asks_in_python or trace):
            length = length.slowed()
        totals, made, lengths = _collect_to_precision(plant, runs, length, progress)
    sums = statistics.resampled(totals)
    costs = statistics.costs(plant, sums)
    cost = statistics.estimate(costs)
    found = {name: statistics.metric_estimate(plant, sums, name) for name in plant.ratios}
    if compare and plant.baseline is not None:
        found.update(_comparisons(plant, plant.baseline, costs, lengths, seed, jobs))
    metrics = {name: each.value for name, each in found.items()}
    doubts = _warnings(plant, totals, int(lengths[0]))
    warnings = doubts + plant.reach_warnings(policy, cost.value, metrics)
    if (reached := _half_width(plant, totals)) > length.precision:
        needed = made * (reached / length.precision) ** 2
        warnings.append(
            f"The budget is spent, with the cost known to {reached:.2%} and not {length.precision:.2%}. "
            f"For that, raise decisions to about {needed:.0e}."
        )
    return Simulation(
        cost=cost.value,
        ci_low=cost.low,
        ci_high=cost.high,
        metrics=metrics,
        intervals={name: (each.low, each.high) for name, each in found.items()},
        components={
            name: price * float(statistics.costs(plant, sums, tally)[0])
            for name, (tally, price) in plant.prices.items()
        },
        decisions=made,
        engine=engine,
        seconds=time.perf_counter() - began,
        warnings=warnings,
        _resampled_costs=costs,
        _reliable=not doubts,
    )
