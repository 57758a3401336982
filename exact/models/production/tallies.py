"""Adding up what a machine's cycles hold."""

from wearlab.core.arrays import Floats

TIMES = ("production_time", "repair_time", "maintenance_time", "idle_time")


def weighed(tallies: dict[str, Floats], weights: dict[str, float]) -> Floats | float:
    return sum((weights[name] * amounts for name, amounts in tallies.items() if weights.get(name)), 0.0)
