"""The table of the learners' gaps in docs/learners.md: `python -m wearlab.experiments.gaps FOLDER`.

Default settings and the final policy, on seeds from zero. It stores its jobs in the folder, and resumes.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from statistics import median

from wearlab.agents import learners
from wearlab.agents.deep import learning as deep
from wearlab.agents.tabular import learning as tabular
from wearlab.experiments.studies import runner
from wearlab.experiments.studies.folders import Folder
from wearlab.experiments.studies.jobs import Job, Result
from wearlab.experiments.studies.trials import exact_gap
from wearlab.sim.simulation import cores
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario

_SMALL = [
    "das-sarkar-1",
    "single-buffer-3",
    "multi-buffer-feeder",
    "multi-buffer-consumer",
    "repair-replace",
    "hedging",
]
_TABLES = [  # presets, agents and the number of seeds
    ([*_SMALL, "single-buffer-1", "multi-buffer-three"], tabular.AGENTS, 5),
    ([f"das-sarkar-{system}" for system in range(2, 22)], ("smart", "differential-q"), 5),
    (_SMALL, deep.AGENTS, 3),
]


def final_gap(plant: Scenario, agent: str, seed: int) -> Result:
    began = time.perf_counter()
    policy = learners.train(plant, agent, None, seed, {}).policy
    return {"training_seconds": time.perf_counter() - began, "gap": exact_gap(plant, policy)[1]}


def _jobs(preset: str, agent: str, seeds: int) -> list[Job]:
    return [Job(final_gap, load(preset), {}, {"agent": agent, "seed": seed}) for seed in range(seeds)]


def _table(presets: Sequence[str], agents: Sequence[str], seeds: int, folder: Folder) -> Iterator[str]:
    jobs = [job for preset in presets for agent in agents for job in _jobs(preset, agent, seeds)]
    results = runner.run(jobs, folder, runner.Workers(cores()))
    yield (
        "| Scenario | " + " | ".join(f"`{agent}`" for agent in agents) + " |\n|" + "---|" * (len(agents) + 1)
    )
    runs = [results[start : start + seeds] for start in range(0, len(jobs), seeds)]
    for row, preset in enumerate(presets):
        gaps = [[run["gap"] for run in cell] for cell in runs[row * len(agents) : (row + 1) * len(agents)]]
        yield f"| `{preset}` | " + " | ".join(f"{median(each):.2%} ({max(each):.2%})" for each in gaps) + " |"
    longest = [
        max(run["training_seconds"] for cell in runs[place :: len(agents)] for run in cell)
        for place in range(len(agents))
    ]
    yield "| Longest run | " + " | ".join(f"{seconds:.0f} s" for seconds in longest) + " |\n"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    every = [job for presets, agents, n in _TABLES for p in presets for a in agents for job in _jobs(p, a, n)]
    store = Folder(sys.argv[1], "table of gaps", every)
    for table in _TABLES:
        print("\n".join(_table(*table, store)), flush=True)
