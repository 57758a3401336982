"""How time and memory grow with the model, and how long the command line takes to start."""

import multiprocessing
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from wearlab.exact import optimum
from wearlab.experiments.speed import timed
from wearlab.systems.loading import load


def _feeder(*capacities: int) -> dict[str, Any]:
    """multi-buffer-three with other capacities; further buffers are like its last."""
    buffers = load("multi-buffer-three").keys_and_values()["buffers"]
    return {
        "buffers": [{**buffers[min(place, 2)], "capacity": size} for place, size in enumerate(capacities)]
    }


def _line(*capacities: int) -> dict[str, Any]:
    """line-three's machines in turn, with these buffers and two crews."""
    machines = load("line-three").keys_and_values()["machines"]
    sized = [{**machines[place % len(machines)], "capacity": size} for place, size in enumerate(capacities)]
    return {"crews": 2, "machines": sized}


def _stock(most: int, lives: float) -> dict[str, Any]:
    """das-sarkar-1 with another stock, and its life so many times as long."""
    life = {"dist": "gamma", "shape": 8, "mean": 100 * lives}
    return {"stock_max": most, "restart_level": most - 1, "time_to_failure": life}


def _peak_megabytes() -> float:
    """Of this process alone, which `getrusage` is not: it starts from the parent's peak."""
    return float(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def _measure(preset: str, changes: dict[str, Any]) -> tuple[int, float, float, float]:
    with threadpool_limits(1):
        optimum.solve(load("multi-buffer-feeder"))  # loads the compiled code
        optimum.solve(load(preset))
        before, best = _peak_megabytes(), optimum.solve(load(preset, **changes))
    return best.states, best.seconds, _peak_megabytes() - before, _peak_megabytes()


def growth() -> Iterator[str]:
    """Each solve runs in a new process. Needs Linux."""
    cases: list[tuple[str, list[dict[str, Any]]]] = [
        ("das-sarkar-1", [_stock(5, 1), _stock(50, 1), _stock(500, 1), _stock(50, 10), _stock(50, 100_000)]),
        ("single-buffer-1", [{}, {"grid_step": 0.005}]),
        ("multi-buffer-three", [{}, _feeder(33, 33, 34), _feeder(25, 25, 25, 25)]),
        ("line-three", [{}, _line(5, 5, 5, 5)]),
        ("repair-replace", [{}, {"grid_step": 0.3}]),
        ("hedging", [{"grid_step": 0.025}, {"grid_step": 0.0025}]),
    ]
    for preset, sizes in cases:
        for changes in sizes:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                states, seconds, added, peak = pool.submit(_measure, preset, changes).result()
            yield f"{preset}: {states:,} states, {seconds:.2f} s, {added:,.0f} MB more, {peak:,.0f} MB in all"


def startup() -> Iterator[str]:
    for arguments in (["--help"], ["list"], ["solve", "single-buffer-1"], ["bench", "multi-buffer-consumer"]):
        command = partial(
            subprocess.run, [sys.executable, "-m", "wearlab", *arguments], check=True, capture_output=True
        )
        yield f"wearlab {' '.join(arguments)}: {timed(command, repeats=3)[0]:.2f} s"
