"""How time and memory grow with the model. Each solve runs in a new process. Needs Linux."""

import json
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from speed import agree
from speed.commands import run
from wearlab.systems.loading import load

# The small solve loads the compiled code. The peak is this process's alone, which that of getrusage is not.
_SCRIPT = """
import json, sys, wearlab
wearlab.solve(sys.argv[1])
best = wearlab.solve(wearlab.load(sys.argv[1], **json.loads(sys.argv[2])))
peak = float(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) / 1024
print(json.dumps([best.states, best.cost, best.seconds, peak]))
"""


class _Measured(NamedTuple):
    states: int
    cost: float
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.states:,} states, {self.seconds:.2f} s, {self.megabytes:,.0f} MB"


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


def _measure(python: str, preset: str, changes: dict[str, Any]) -> _Measured:
    return _Measured(*json.loads(run(python, ["-c", _SCRIPT, preset, json.dumps(changes)])[1]))


def growth() -> Iterator[str]:
    cases: list[tuple[str, list[dict[str, Any]]]] = [
        ("das-sarkar-1", [_stock(5, 1), _stock(50, 1), _stock(500, 1), _stock(50, 10), _stock(50, 100_000)]),
        ("single-buffer-1", [{}, {"grid_step": 0.005}]),
        ("multi-buffer-three", [{}, _feeder(33, 33, 34)]),
        ("line-three", [{}, _line(5, 5, 5, 5)]),
        ("repair-replace", [{}, {"grid_step": 0.3}]),
        ("hedging", [{"grid_step": 0.025}, {"grid_step": 0.0025}]),
    ]
    for preset, sizes in cases:
        for changes in sizes:
            yield f"{preset}: {_measure(sys.executable, preset, changes)}"


def large(other: str | None) -> Iterator[str]:
    """`other` is the Python of another install of wearlab, to measure beside this one."""
    four = _feeder(25, 25, 25, 25)
    ours = _measure(sys.executable, "multi-buffer-three", four)
    yield f"four buffers of 25: {ours}"
    if other:
        theirs = _measure(other, "multi-buffer-three", four)
        agree("The other install", theirs.cost, ours.cost, 1e-8)
        shares = f"{ours.seconds / theirs.seconds:.2f} of the time, {ours.megabytes / theirs.megabytes:.2f}"
        yield f"  which is {shares} of the memory of the other: {theirs}"
    yield f"four buffers of 41: {_measure(sys.executable, 'multi-buffer-three', _feeder(41, 41, 41, 41))}"
