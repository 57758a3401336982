"""The speed benchmark: `./run speed [SECTION...]`.

Each section times wearlab beside its peers in one run, checks that the answers agree, and prints ratios.
"""

import time
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")


def timed(work: Callable[[], Value], repeats: int = 1) -> tuple[float, Value]:
    """The least of some times, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - began)
    return min(times), value


def agree(name: str, found: float, expected: float, tolerance: float) -> None:
    if not abs(found / expected - 1) <= tolerance:
        raise SystemExit(f"{name} gives {found:.9g}, but the exact cost is {expected:.9g}.")
