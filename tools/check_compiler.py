"""Compare the listing of random steps with plain Python's.

    ./run check-compiler [COUNT [FIRST_SEED]]

The compiled code is listed with no trial and no audit, so that only the compiler itself can make it right.
"""

import math
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import random_steps
from scipy import stats

from wearlab.core.steps.chance import BINOMIAL, CHOICE, EXPONENTIAL, FLIP, NEGATIVE_BINOMIAL, Chance
from wearlab.core.steps.compiled.program import Program
from wearlab.core.steps.listing.effort import Effort
from wearlab.core.steps.listing.layers import matrix_of
from wearlab.core.steps.listing.limits import Limits
from wearlab.core.steps.listing.search import Resolution, Search
from wearlab.core.steps.own_step import STEP, OwnStep

_LIMITS = Limits(states=1000, bytes=10**8, runs=10**9)
_SAME = 1e-11  # two sums of the same terms, in another order


class Unaudited(Program):
    def _check_trial(self) -> None:
        pass


class Scripted(Chance):
    """It gives the possible answers in these places, and then the first of each further question."""

    def __init__(self, places: list[int]) -> None:
        super().__init__()
        self.places, self.counts, self.weight = places, list[int](), 1.0

    def _answer(self, kind: int, subject: Any, first: float, second: float) -> float:
        if kind in (FLIP, CHOICE):
            chances = subject or [1 - first, first]
        elif kind == BINOMIAL:
            chances = stats.binom.pmf(np.arange(first + 1), first, second)
        elif kind == NEGATIVE_BINOMIAL:  # whose larger counts the steps all take alike
            chances = [*stats.nbinom.pmf(np.arange(3), first, second), stats.nbinom.sf(2, first, second)]
        elif kind == EXPONENTIAL:  # the time of a race, which they do not use
            return first
        else:
            chances = [*stats.poisson.pmf(np.arange(second), first), stats.poisson.sf(second - 1, first)]
        possible, depth = np.flatnonzero(chances), len(self.counts)
        self.places += [0] * (depth == len(self.places))
        self.counts.append(len(possible))
        self.weight *= chances[possible[self.places[depth]]]
        return float(possible[self.places[depth]])


def _outcomes(own: OwnStep, values: list[float], action: int) -> Iterator[tuple[float, Any]]:
    places: list[int] = []
    while True:
        outcome = own.run(STEP, values, [action], chance := Scripted(places))
        yield chance.weight, outcome
        while places and places[-1] == chance.counts[len(places) - 1] - 1:
            places.pop()
        if not places:
            return
        places[-1] += 1


class Comparison(NamedTuple):
    differences: list[str]
    is_compiled: bool
    runs: int
    handovers: int


def compare(seed: int) -> Comparison:
    scope: dict[str, Any] = {"__name__": f"random_step_{seed}"}
    with warnings.catch_warnings(action="ignore"):
        exec(compile(source := random_steps.source(seed), f"<step {seed}>", "exec"), scope)
        own = scope["Plant"]().own_step
        # Of several counts with no largest value, the usual listing cuts off more than rounding would.
        resolution = Resolution(effort=Effort(is_deep="negative_binomial" in source))
        search = Search(program := Unaudited(own), resolution, _LIMITS)
        layer, differences, runs = search.layers[0], [], 0
        states = search.states_of(0, np.arange(len(layer.codes))).tolist()
        moves = matrix_of(layer, layer).toarray()
        for (number, values), action in product(enumerate(states), range(random_steps.ACTIONS)):
            amounts, sizes, chances = 0.0, 0.0, defaultdict[tuple[float, ...], float](float)
            for weight, outcome in _outcomes(own, values, action):
                added = weight * np.array([outcome.time, *outcome.tallies])
                amounts, sizes, runs = amounts + added, sizes + abs(added), runs + 1
                chances[tuple(outcome.values)] += weight
            row = layer.first_rows[number] + layer.options[number, action]
            is_same = (abs(layer.amounts[row] - amounts) <= _SAME * sizes).all() and all(
                math.isclose(moves[row, place], chances[tuple(state)], abs_tol=_SAME)
                for place, state in enumerate(states)
            )
            if not is_same:
                differences.append(f"{values}, action {action}: {layer.amounts[row]} and not {amounts}")
    return Comparison(differences, not program.is_slow, runs, program.handovers)


def main(count: int = 2000, first: int = 0) -> int:
    totals = Counter[str]()
    for seed in range(first, first + count):
        found = compare(seed)
        totals.update(different=int(bool(found.differences)), compiled=int(found.is_compiled))
        totals.update(runs=found.runs * found.is_compiled, handovers=found.handovers)
        if found.differences:
            print(f"Seed {seed} differs in {found.differences[0]}", flush=True)
    print(
        f"{totals['different']} of {count} steps differ. {totals['compiled']} were compiled, and those "
        f"handed {totals['handovers']:,} of their {totals['runs']:,} runs over to Python."
    )
    return int(totals["different"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
