"""What is added up over a machine's cycles."""

from collections.abc import Iterable

import numpy as np

from wearlab.core.arrays import Floats

Tallies = dict[str, Floats]
TIMES = ("production_time", "repair_time", "maintenance_time", "idle_time")  # they share the machine's time


def added_up(names: Iterable[str], parts: Iterable[tuple[Tallies, Floats]]) -> dict[str, float]:
    """Each part is some tallies by state, and how often each of those states is met."""
    totals = dict.fromkeys(names, 0.0)
    for tallies, mass in parts:
        for name, amounts in tallies.items():
            totals[name] += float(np.vdot(amounts, mass))
    return {name: max(total, 0.0) for name, total in totals.items()}
