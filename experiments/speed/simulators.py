"""Simulating das-sarkar-1 under its best limits, against a bare SimPy script."""

import math
import random
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import simpy
from gymnasium.vector import SyncVectorEnv

from wearlab.agents import learners
from wearlab.envs.single import PlantEnv
from wearlab.envs.vector import PlantVectorEnv
from wearlab.exact import optimum
from wearlab.experiments.speed import agree, timed
from wearlab.sim.compiled_runs import CompiledRuns
from wearlab.sim.process_runs import ProcessRuns
from wearlab.sim.processes.process import Events
from wearlab.sim.results import Simulation
from wearlab.sim.run_lengths import DECISIONS
from wearlab.sim.simulation import simulate
from wearlab.systems.loading import load


def bare_script(decisions: int) -> float:
    """What one would write for this one case: no metrics, no intervals, no policy but the limit 5."""
    env, rng = simpy.Environment(), random.Random(0)
    stock, cost, resume = 0, 0.0, None

    def customers() -> Events:
        nonlocal stock, cost, resume
        while True:
            yield env.timeout(rng.expovariate(0.1))
            stock, cost = max(stock - 1, 0), cost + (stock == 0)
            if resume:
                resume, _ = None, resume.succeed()

    def machine() -> Events:
        nonlocal stock, cost, resume
        made, count, life = 0, 0, rng.gammavariate(8, 12.5)
        while made < decisions:
            work = rng.gammavariate(8, 1.25)
            if work >= life:
                yield env.timeout(life + rng.gammavariate(2, 100))
                cost, count, life = cost + 5, 0, rng.gammavariate(8, 12.5)
                continue
            yield env.timeout(work)
            stock, made, count, life = stock + 1, made + 1, count + 1, life - work
            if count >= 5:
                yield env.timeout(rng.uniform(5, 20))
                cost, count, life = cost + 2, 0, rng.gammavariate(8, 12.5)
            if stock == 3:
                resume = env.event()
                yield resume

    env.process(customers())
    env.run(env.process(machine()))
    return cost / float(env.now)


def simulators() -> Iterator[str]:
    """Rates count the decisions that enter the estimate, so the warm-up is a cost to wearlab."""
    plant = load("das-sarkar-1")
    best = optimum.solve(plant)

    def rate(repeats: int = 3, **options: Any) -> tuple[float, Simulation]:
        seconds, run = timed(partial(simulate, plant, best.policy, **{"compare": False, **options}), repeats)
        agree(run.engine, run.cost, best.cost, 0.02)
        return run.decisions / seconds, run

    seconds, cost = timed(partial(bare_script, 200_000), repeats=3)
    agree("The bare script", cost, best.cost, 0.02)
    bare = 200_000 / seconds
    yield f"bare SimPy script: {bare:,.0f} decisions a second"
    yield f"SimPy engine: {rate(engine='simpy')[0] / bare:.2f} times the script"
    turns = [[rate(1, decisions=40_000_000, jobs=jobs) for jobs in (1, 2)] for _ in range(5)]  # against drift
    (one, first), (two, second) = (max(each, key=lambda pair: pair[0]) for each in zip(*turns, strict=True))
    if (first.cost, first.intervals) != (second.cost, second.intervals):
        raise SystemExit("One thread and two give different results.")
    yield f"compiled, one core: {one / bare:.0f} times the script ({one:,.0f} a second)"
    yield f"compiled, two cores: {two / one:.2f} times one, with identical results"
    both = rate(decisions=20_000_000, jobs=1, compare=True)[0]
    yield f"compiled, one core, with the second run that `benefit` needs: {both / bare:.0f} times the script"
    for agent in ("smart", "differential-q"):
        seconds, trained = timed(partial(learners.train, plant, agent, 20_000_000, 0, {}), repeats=2)
        agree(agent, optimum.evaluate(plant, trained.policy).cost, best.cost, 0.01)
        yield f"{agent}: {trained.steps / seconds / one:.2f} times the compiled simulator on one core"


def lines() -> Iterator[str]:
    """Copies of one machine of line-ten, with a crew for every five."""
    machine = load("line-ten").keys_and_values()["machines"][0]
    for count in (2, 10, 50):
        plant = load("line-ten", machines=[machine] * count, crews=math.ceil(count / 5))
        policy, seconds = plant.constant_limit(3), {}
        for engine, runs in (
            ("simpy", ProcessRuns(plant, policy, 1, 0, None)),
            ("compiled", CompiledRuns(plant, policy, 1, 0, 0, 1)),
        ):
            periods = DECISIONS[engine] // count
            runs.advance(np.array([1]), 1)  # loads the compiled code
            seconds[engine] = timed(partial(runs.advance, np.array([1 + periods]), periods))[0] / periods
        yield (
            f"{count} machines: {1e9 * seconds['compiled'] / count:.0f} ns a machine and period; "
            f"{seconds['simpy'] / seconds['compiled']:.0f} times as fast as the SimPy process"
        )


def environments() -> Iterator[str]:
    plant, copies, rates = load("das-sarkar-1"), 1024, []
    best, limit = optimum.solve(plant), 4.5 / plant.grid.axes[1].high

    observations = np.zeros((copies, 2))

    def play(envs: Any, steps: int) -> float:
        nonlocal observations
        cost = time = 0.0
        for _ in range(steps):
            observations, rewards, _, _, infos = envs.step((observations[:, 1] > limit).astype(int))
            cost, time = cost - rewards.sum(), time + infos["duration"].sum()
        return cost / time

    for envs, steps in (
        (SyncVectorEnv([partial(PlantEnv, plant)] * copies), 100),
        (PlantVectorEnv(copies, plant, max_episode_steps=None), 5000),
    ):
        observations = envs.reset(seed=0)[0]
        play(envs, 30)
        seconds, cost = timed(partial(play, envs, steps), repeats=2)
        agree(type(envs).__name__, cost, best.cost, 0.03)
        rates.append(copies * steps / seconds)
    yield f"SyncVectorEnv over SimPy, {copies} copies: {rates[0]:,.0f} steps a second"
    yield f"native vector environment: {rates[1] / rates[0]:.0f} times that"
