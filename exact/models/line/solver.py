"""The line's optimum, by inexact policy iteration.

Each policy's equations are solved only as far as the distance between the bounds of Odoni (1969) warrants.
A policy that stops the line for good splits the states into classes with different gains, and then gets a
step of multichain policy iteration. Where neither solve converges, sweeps of value iteration help on.
"""

from dataclasses import dataclass

import numpy as np

from wearlab.core import progress
from wearlab.core.arrays import Floats, Ints
from wearlab.exact.chains import FINAL_RESIDUAL, Values
from wearlab.exact.decision_process import PairWeights
from wearlab.exact.models.line.chain import MOST_PATIENCE, Chains

# Equations without a solution use up all the Krylov steps that they are given. So the solver begins with few,
# and has more after each failure.
_LEAST_PATIENCE, _MORE_PATIENCE = 60, 3
_CLOSED = 2e-8  # the distance between the bounds at the end, as a share of the cost
_SAME_GAIN = 1e-9  # of the largest; iterated gains are not known better
_ROUNDING = 2e-13  # of the largest value
_FIRST_RESIDUAL = 0.1  # relative; the first improvements need only the values' rough shape
_SHARE_OF_DISTANCE = 0.02  # between the bounds, which a policy's residual may be
_DAMPING = 0.8  # of value iteration; the rest of each step is a self-loop, for periodic chains
_MOST_FAILURES = 6  # after which elimination is the better use of time
_MOST_ITERATIONS = 200  # ten to twenty are usual
_ITERATION_SHARE = 0.06  # of the work, for the report of progress


@dataclass(frozen=True)
class Solved:
    options: Ints  # by state
    values: Values
    bound: float
    iterations: int


def _swept(chains: Chains, values: Floats, sweeps: int) -> Floats:
    for _ in range(sweeps):
        values = values + _DAMPING * (chains.greedy(values)[0] - values)
        values -= values[0]
    return values


def _evaluated(chains: Chains, chosen: Ints, last: Values, tolerance: float, patience: int) -> Values | None:
    """With a gain for each state only if they differ."""
    chain = chains.chain(PairWeights.deterministic(chosen), patience)
    if isinstance(last.gain, float) and (found := chain.values(last, tolerance)):
        return found
    found = chain.multichain_values()
    if found is None or np.ptp(found.gain) > _SAME_GAIN * np.max(found.gain):
        return found
    return Values(float(np.mean(found.gain)), found.values)


def _multichain_step(chains: Chains, chosen: Ints, found: Values) -> tuple[Ints, float]:
    """Better options, with a lower gain before a lower Q; and a bound, which holds if none is better."""
    gains, rule = np.asarray(found.gain), PairWeights.deterministic(chosen)
    slack = _SAME_GAIN * float(gains.max())
    allowed = chains.with_least_gain(gains, slack)
    least, best = chains.greedy(found.values, slack, allowed)
    posts = chains.post_states(rule)
    own = chains.options.costs[chosen] + chains.post_values(found.values)[posts]
    is_barred = allowed.post_gains.ravel()[posts] > allowed.most.ravel()
    changes = is_barred if is_barred.any() else least < own - _CLOSED * float(gains.max())
    return np.where(changes, best, chosen), float(gains[0] + (least - gains - found.values).min())


def solve(chains: Chains, first: Ints | None = None) -> Solved | None:
    """From the `first` options, or else from doing nothing. None if the bounds do not close."""
    chosen: Ints = np.repeat(chains.options.starts[:-1], chains.period.columns) if first is None else first
    last, tolerance, failures = Values(0.0, np.zeros(chains.states)), _FIRST_RESIDUAL, 0
    for iteration in range(1, _MOST_ITERATIONS):
        patience = min(_LEAST_PATIENCE * _MORE_PATIENCE**failures, MOST_PATIENCE)
        with progress.stage(_ITERATION_SHARE):
            found = _evaluated(chains, chosen, last, tolerance, patience)
        if found is None and (failures := failures + 1) > _MOST_FAILURES:
            break
        if found is None and not isinstance(last.gain, float):
            continue
        last = found or Values(last.gain, _swept(chains, last.values, 2 * patience))
        if not isinstance(last.gain, float):
            better, bound = _multichain_step(chains, chosen, last)
            if np.array_equal(better, chosen):
                return Solved(chosen, last, max(bound, 0.0), iteration)
            chosen = better
            continue
        rounding = _ROUNDING * float(abs(last.values).max())
        least, chosen = chains.greedy(last.values, tie=rounding + FINAL_RESIDUAL * abs(last.gain))
        low, high = float((least - last.values).min()), float((least - last.values).max())
        if high - low <= _CLOSED * high + 2 * rounding:
            return Solved(chosen, last, max(low, 0.0), iteration)
        wanted = _SHARE_OF_DISTANCE * (high - low) / max(abs(last.gain), high - low)
        tolerance = max(min(tolerance, wanted), _CLOSED / 4)
    return None
