"""What is hidden in a plant that makes units to stock: the life, and each demand's clock."""

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError
from wearlab.core.laws.conditional import draw_beyond
from wearlab.core.laws.distributions import Law

PAST = ("age", "interval", "until_demand")
_UNREACHED = -500  # a log-survival; not far below it, the survival is no longer a double


def check_reached(life: Law, ages: Floats, field: str, readings: Array) -> None:
    if (unreached := ~(life.log_survival(ages) > _UNREACHED)).any():
        raise WearlabError(
            f"No machine with this time_to_failure reaches the {field} {readings[unreached][0]:g}. "
            "Give a lower one."
        )


def next_demand(law: Law, interval: Floats, until: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The present interval and what is left of it, drawn anew given the part that has passed."""
    elapsed = np.maximum(interval - until, 0)
    interval = draw_beyond(law, elapsed, rng)
    return interval, interval - elapsed
