"""How often the saving's interval holds the truth: `python -m wearlab.experiments.advice.coverage [SETS]`.

Each set of records is 30 lives of the preset `replacement`. The true saving of the rule that they lead to is
from the renewal formula, which in this case has a closed form.
"""

import math
import sys

import numpy as np
from scipy import special

from wearlab.experiments.advice.advising import advise
from wearlab.systems.loading import load

_SETS, _LIVES = 200, 30
_SHAPE, _SCALE, _PREVENTIVE, _FAILURE = 2.5, 1000.0, 1.0, 5.0


def true_cost(age: float) -> float:
    hazard = (age / _SCALE) ** _SHAPE
    cycle = _SCALE * special.gamma(1 + 1 / _SHAPE) * special.gammainc(1 / _SHAPE, hazard)
    return float((_FAILURE - (_FAILURE - _PREVENTIVE) * math.exp(-hazard)) / cycle)


def misses(seed: int) -> tuple[bool, bool, bool]:
    """Whether the truth lies below the interval, or above it; and whether the loss exceeds its bound."""
    lives = _SCALE * np.random.default_rng(seed).weibull(_SHAPE, _LIVES)
    advice, _ = advise(load("replacement"), None, None, None, {"time_to_failure": lives}, None, None)
    assert not (advice.saving_low is None or advice.saving_high is None or advice.loss_high is None)
    cost = true_cost(
        math.inf if advice.recommended == "never" else float(advice.recommended.partition(":")[2])
    )
    saving, least = true_cost(math.inf) - cost, min(map(true_cost, range(1, 2 * int(_SCALE))))
    return saving < advice.saving_low, saving > advice.saving_high, cost - least > advice.loss_high


def report(sets: int = _SETS) -> None:
    below, above, lost_more = np.sum([misses(seed) for seed in range(sets)], axis=0)
    print(f"The interval held in {sets - below - above} of {sets}: {below} were below, {above} above.")
    print(f"The loss was within its bound in {sets - lost_more}.")


if __name__ == "__main__":
    if len(sys.argv) > 2 or not all(map(str.isdecimal, sys.argv[1:])):
        raise SystemExit(__doc__)
    report(*map(int, sys.argv[1:]))
