"""The best rules: by policy iteration where a rule sees the whole state, and by local search where not."""

from dataclasses import dataclass

import numpy as np

from wearlab.core import progress
from wearlab.core.arrays import Floats
from wearlab.core.errors import ConvergenceError
from wearlab.exact.models.make_to_stock.cycles import RESIDUAL, Cycles, LongRun, Pass

_MOST_ITERATIONS = 200  # some five are usual
_SETTLED = 1e-9  # of the gain: what a further improvement could at most bring, for policy iteration to end
_SLACK = 4e-7  # of the gain, given up for a bound that rounding cannot spoil; within what `certified` allows
# Relative residuals of the equations of new machines.
_FIRST_RESIDUAL = 1e-3  # early rules are soon replaced, and Newton's method squares the error at each
_LARGE_RESIDUAL = 1e-9  # the final one in a large model, where each further digit takes seconds
_SEARCH_RESIDUAL = 1e-8  # of a gain that a search compares with another
_GUIDE_RESIDUAL = 1e-5  # of values that only guide a search to its next trial
_BETTER = 1e-10  # the share of the gain that counts as an improvement, in a search that may try single cells
_WORTHWHILE = 1e-6  # the same in a large model, where each trial takes long
_SMALL = 30_000  # states, up to which a trial takes milliseconds
_HARDLY_EVER = 1e-3  # maintenances for each failure, above which a rule is unlikely to be as good as none
_CLOSE_CALLS = 6  # cells whose action a search of a small model tries to change, one at a time
_UNREACHED = 1e-4  # the weight of the hidden state's law without maintenance, for cells that a rule avoids
_UNKNOWN = 1e-9  # and that of its law without regard to the stock, for cells that hardly anything reaches


@dataclass(frozen=True)
class Informed:
    """The optimum with the whole state observed."""

    rule: Floats
    run: LongRun
    new_values: Floats
    advantages: Floats
    bound: float
    iterations: int


def _shortest_cycle(cycles: Cycles) -> float:
    return min(float(cycles.stops.repair.time[0]), float(cycles.stops.maintenance.time[0]))


def _best_pass(cycles: Cycles, gain: float, new_values: Floats) -> tuple[Floats, Pass, float]:
    """The best rule for one cycle, its pass, and the lower bound on any policy's cost that this proves."""
    rule = np.ones(cycles.shape)
    found = cycles.backward(cycles.cycle_rewards(cycles.weights(gain), new_values), rule, improve=True)
    return rule, found, gain + min(float((found.new - new_values).min()), 0.0) / _shortest_cycle(cycles)


def informed_optimum(cycles: Cycles) -> Informed:
    """Policy iteration over cycles: given the gain and the next machine's values, stop this one optimally."""
    final = RESIDUAL if _is_small(cycles) else _LARGE_RESIDUAL
    rule, run, values, residual = np.ones(cycles.shape), None, None, _FIRST_RESIDUAL
    for iteration in range(1, _MOST_ITERATIONS):
        run = cycles.long_run(rule, run, residual)
        values = cycles.new_values(rule, run, values, residual)
        better, found, bound = _best_pass(cycles, run.gain, values)
        # The most by which the better rule can lower the gain, and what the equations' residual hides of it.
        gained = float((values - found.new).max() * run.new.sum())
        noise = float(residual * abs(values).max() * run.new.sum())
        settled = gained <= _SETTLED * run.gain + noise or bool((better == rule).all())
        if settled and residual == final:
            if bound < run.gain * (1 - 10 * _SETTLED):
                bound = max(bound, _best_pass(cycles, run.gain * (1 - _SLACK), values)[2])
            return Informed(better, run, values, found.advantages, max(bound, 0.0), iteration)
        needed = 0.0 if settled or not run.gain else min((gained / run.gain) ** 2, residual / 2)
        rule, residual = better, max(needed, final)
        progress.advance()
    raise ConvergenceError(f"The policy still changes after {_MOST_ITERATIONS} iterations. Use simulation.")


def constant_rule(cycles: Cycles, node: int) -> Floats:
    """Stop from this node on."""
    rule = np.zeros((cycles.clock.nodes, 1, cycles.stocks))
    rule[:node] = 1
    return rule


def _is_small(cycles: Cycles) -> bool:
    return bool(np.prod(cycles.shape) <= _SMALL)


def best_constant(cycles: Cycles, near: LongRun | None = None) -> tuple[int, LongRun]:
    """The best node from which to stop at every stock; the number of nodes means never.

    Given the gain and the next machine's values, two passes give the net cost of a cycle under every limit:
    each node that is passed adds its visits times the cost of one more unit before stopping.
    """
    clock = cycles.clock
    never = constant_rule(cycles, clock.nodes)
    node, values = clock.nodes, None
    run = cycles.long_run(never, near, _SEARCH_RESIDUAL)
    tried = {node}
    while True:
        values = cycles.new_values(constant_rule(cycles, node), run, values, _GUIDE_RESIDUAL)
        rewards = cycles.cycle_rewards(cycles.weights(run.gain), values)
        advantages = cycles.backward(rewards, np.zeros_like(never)).advantages
        savings = np.cumsum(np.einsum("nhs,nhs->n", cycles.visits(run.new, never), advantages))
        best = max(int(np.append(0.0, savings).argmax()), clock.first_node)
        neighbours = [node - 1, node + 1] if clock.exact and _is_small(cycles) else []
        for trial in (each for each in [best, *neighbours] if clock.first_node <= each <= clock.nodes):
            if trial not in tried:
                tried.add(trial)
                found = cycles.long_run(constant_rule(cycles, trial), run, _SEARCH_RESIDUAL)
                if found.gain < run.gain * (1 - _BETTER):
                    node, run = trial, found
                    break
        else:
            return node, run
        progress.advance()


def _beliefs(cycles: Cycles, rule: Floats, run: LongRun) -> Floats:
    """The weight of each hidden state, at each node and stock."""
    beliefs = cycles.visits(run.new, np.ones_like(rule))
    usual = beliefs[:, : cycles.phases].sum(axis=(1, 2)).max()
    beliefs *= _UNREACHED
    beliefs += cycles.visits(run.new, rule)
    beliefs[:, : cycles.phases] += _UNKNOWN * usual * cycles.stops.demand.equilibrium[:, None]
    return beliefs


def q_values(cycles: Cycles, rule: Floats) -> Floats:
    """Of carrying on and of stopping, by node and stock, if this rule is followed afterwards.

    What is hidden has the law that it has under the rule. They are NaN where no machine lasts so long.
    """
    run = cycles.long_run(rule)
    rewards = cycles.cycle_rewards(cycles.weights(run.gain), cycles.new_values(rule, run))
    beliefs, found = _beliefs(cycles, rule, run), cycles.backward(rewards, rule)
    by_order = beliefs.reshape(len(beliefs), cycles.clock.orders, -1, cycles.stocks).sum(axis=2)
    weights = np.einsum("nos,no->ns", by_order, cycles.clock.alive)
    carrying_on = found.values - (1 - rule) * found.advantages
    sums = np.stack(
        [(beliefs * each).sum(axis=1) for each in (carrying_on, carrying_on + found.advantages)], -1
    )
    return np.asarray(sums / np.where(weights > 0, weights, np.nan)[..., None])


def _with_close_calls_changed(cycles: Cycles, rule: Floats, beliefs: Floats, found: Pass) -> list[Floats]:
    """A pass judges each action with the next machine's values as they were, so it can miss a close call."""
    weights = beliefs[:, : cycles.phases].sum(axis=1) * cycles.clock.alive[:, :1]
    margins = abs((beliefs * found.advantages).sum(axis=1)) / np.maximum(weights, 1e-300)
    margins[weights < _UNREACHED**2 * weights.max()] = np.inf
    trials = []
    for place in np.argsort(margins, axis=None)[:_CLOSE_CALLS]:
        trials.append(rule.copy())
        trials[-1].flat[place] = 1 - rule.flat[place]
    return trials


def _climb(cycles: Cycles, rule: Floats, run: LongRun) -> tuple[Floats, LongRun]:
    """Take the better action at each node and stock, given the hidden state's law there, while that helps."""
    small, values = _is_small(cycles), None
    while True:
        values = cycles.new_values(rule, run, values, _SEARCH_RESIDUAL if small else _GUIDE_RESIDUAL)
        better, beliefs = rule.copy(), _beliefs(cycles, rule, run)
        rewards = cycles.cycle_rewards(cycles.weights(run.gain), values)
        found = cycles.backward(rewards, better, improve=True, beliefs=beliefs)
        trials = [better] if (better != rule).any() else []
        if small and cycles.clock.exact:
            trials += _with_close_calls_changed(cycles, rule, beliefs, found)
        before = run.gain
        for trial in trials:
            outcome = cycles.long_run(trial, run, RESIDUAL if small else _SEARCH_RESIDUAL)
            if outcome.gain < run.gain * (1 - _BETTER):
                rule, run = trial, outcome
                break
        if run.gain >= before * (1 - (_BETTER if small else _WORTHWHILE)):
            return rule, run
        progress.advance()


def simplest(cycles: Cycles, rule: Floats, run: LongRun, tolerance: float) -> tuple[Floats, LongRun]:
    """No maintenance, or else control limits, where they cost at most this share more than the rule."""
    first = cycles.clock.first_node
    residual = RESIDUAL if _is_small(cycles) else _LARGE_RESIDUAL
    from_first_stop = rule.copy()
    from_first_stop[first:] = np.minimum.accumulate(rule[first:], axis=0)
    from_last_start = np.maximum.accumulate(rule[::-1], axis=0)[::-1].copy()
    for simpler in (np.ones_like(rule), from_first_stop, from_last_start):
        if (simpler[first:] == rule[first:]).all():
            break
        if simpler.all() and run.totals["maintenances"] > _HARDLY_EVER * run.totals["failures"]:
            continue
        if (found := cycles.long_run(simpler, run, residual)).gain <= run.gain * (1 + tolerance):
            return simpler, found
    return rule, cycles.long_run(rule, run, residual)


def best_observed(cycles: Cycles, first: Floats, near: LongRun | None) -> tuple[Floats, LongRun]:
    """The best rule found of the node and stock alone, from a first one and from the best single limit."""
    small = _is_small(cycles)
    rule, run = _climb(cycles, first, cycles.long_run(first, near, RESIDUAL if small else _SEARCH_RESIDUAL))
    node, constant = best_constant(cycles, run)
    if small or constant.gain < run.gain:
        other = _climb(cycles, constant_rule(cycles, node), constant)
        rule, run = min((rule, run), other, key=lambda pair: pair[1].gain)
    return simplest(cycles, rule, run, _BETTER if small else _WORTHWHILE)
