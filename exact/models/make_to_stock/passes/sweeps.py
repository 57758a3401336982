"""Passes over a clock's nodes. A clock only rises between renewals, so one pass covers a whole cycle.

A hidden state is an order of the age's moments and a phase of the demand, the phase changing fastest. Arrays
are by node, hidden state and stock. The stock of a decision counts from one, and that at the start of a unit
from zero. Values are weighed by the survival, and masses are those of a machine that cannot fail.

A rule is the chance of carrying on, by node, hidden state and stock. If it does not see the hidden state,
that axis has length one.
"""

import math
from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import compiled, loop, snippet, subroutine
from wearlab.exact.models.make_to_stock.passes.within_node import (
    Equations,
    carrying_on,
    origin,
    solve,
    solve_transposed,
)
from wearlab.exact.row_sums import add_scaled

_VANISHED = 1e-100  # smaller masses would soon be subnormal, which slows every product
_HIDDEN_ROUNDS = 12  # of improvement within a node, which need not settle where a rule sees less than all


class Kernel(NamedTuple):
    jumps: Ints  # those above zero
    moving: Floats  # from (demands, hidden state) to (jump, next hidden state)
    staying: Equations  # for the units that stay at their node
    last: Equations  # for the last node, where all do
    decay: float
    alive: Floats  # by node and order
    endings: Floats  # by node, order, and way for a unit to end: its weight


class Rewards(NamedTuple):
    unit: Floats  # by way to end, and (phase, stock at the start)
    idling: Floats  # from a full stock, by phase
    stopping: Floats  # of maintenance, by phase and stock


@snippet
def _reach(kernel: Kernel, node: int, jump: int) -> tuple[int, float]:
    """The node that a jump leads to, and the survival from there on if it ends past the last."""
    beyond = max(node + jump - (len(kernel.alive) - 1), 0)
    return node + jump - beyond, math.pow(kernel.decay, float(beyond))


@subroutine
def _zeros(rows: int, columns: int) -> Floats:
    """Numba compiles each way to make, shape or multiply arrays anew. So the passes keep to few."""
    return np.zeros((rows, columns))


@loop
def _add_after_demands(by_demands: Floats, total: Floats) -> None:
    """From values by (demands, hidden state) and the stock left, to the stock at the start."""
    hidden, stocks = total.shape
    for row in range(len(by_demands)):
        demands, source, target = min(row // hidden, stocks), by_demands[row], total[row % hidden]
        for stock in range(demands):
            target[stock] += source[0]
        shifted = target[demands:]
        for stock in range(stocks - demands):
            shifted[stock] += source[stock]


@subroutine
def _spread_over_demands(started: Floats, rows: int) -> Floats:
    """The transpose of `_add_after_demands`."""
    hidden, stocks = started.shape
    result = _zeros(rows, stocks)
    for row in range(rows):
        demands, source, target = min(row // hidden, stocks), started[row % hidden], result[row]
        shifted = source[demands:]
        for stock in range(stocks - demands):
            target[stock] = shifted[stock]
        for stock in range(demands):
            target[0] += source[stock]
    return result


@loop
def _is_zero(table: Floats) -> bool:
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            if table[row, column]:
                return False
    return True


@loop
def _copy(source: Floats, target: Floats) -> None:
    """Numba takes seconds to compile an assignment of one array to another."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@subroutine
def _unit_values(kernel: Kernel, rewards: Rewards, values: Floats, node: int, later: Floats) -> Floats:
    """By hidden state and stock at its start: the value of a unit, but for its staying at the node."""
    hidden, stocks = values.shape[1:]
    total: Floats = np.dot(kernel.endings[node], rewards.unit).reshape(hidden, stocks)
    if node < len(values) - 1:
        for place in range(len(kernel.jumps)):
            target, weight = _reach(kernel, node, kernel.jumps[place])
            for state in range(hidden):
                source, copy = values[target, state], later[place * hidden + state]
                for stock in range(stocks):
                    copy[stock] = weight * source[stock]
        _add_after_demands(np.dot(kernel.moving, later), total)
    return total


@loop
def _action_values(
    system: Equations, rewards: Rewards, alive: Floats, unit: Floats, carry_on: Floats, stop: Floats
) -> None:
    """Those of a node's decisions, from the `unit` values by the stock at its start."""
    hidden, stocks = stop.shape
    restart, phases = system.restart, system.phases
    for state in range(hidden):
        weight, phase = alive[state // phases], state % phases
        for stock in range(stocks):
            start, source = origin(stock, state, stocks, restart, phases)
            carry_on[state, stock] = unit[source, start]
            stop[state, stock] = weight * rewards.stopping[phase, stock]
        carry_on[state, stocks - 1] += weight * rewards.idling[phase]


@loop
def _node_values(system: Equations, rule: Floats, carry_on: Floats, stop: Floats, values: Floats) -> None:
    for state in range(values.shape[0]):
        for stock in range(values.shape[1]):
            chance = carrying_on(rule, state, stock)
            values[state, stock] = chance * carry_on[state, stock] + (1 - chance) * stop[state, stock]
    if len(system.unit) and not _is_zero(rule):
        solve(system, rule, values)


@subroutine
def _with_staying(system: Equations, unit: Floats, values: Floats) -> Floats:
    total = _zeros(len(unit), unit.shape[1])
    _copy(unit, total)
    if len(system.unit):
        _add_after_demands(np.dot(system.unit, values), total)
    return total


@loop
def _improve(rule: Floats, advantages: Floats, beliefs: Floats, tie: float) -> bool:
    """Take the better action wherever it is clear. Returns whether any has changed."""
    changed = False
    for stock in range(rule.shape[1]):
        for seen in range(len(rule)):
            advantage, weight = advantages[seen, stock], 1.0
            if len(beliefs):
                advantage, weight = 0.0, 0.0
                for state in range(len(beliefs)):
                    advantage += beliefs[state, stock] * advantages[state, stock]
                    weight += abs(beliefs[state, stock])
            if abs(advantage) > tie * weight and rule[seen, stock] != (advantage > 0):
                rule[seen, stock] = advantage > 0
                changed = True
    return changed


@compiled()
def backward(
    kernel: Kernel,
    rewards: Rewards,
    rule: Floats,
    values: Floats,
    advantages: Floats,
    beliefs: Floats,
    tie: float,
) -> Floats:
    """Fill in the decisions' `values`, and return those of a new machine by hidden state and stock.

    Unless `advantages` is empty, it gets what stopping costs more than carrying on. If `tie` is not negative,
    the rule is replaced by the best one; where it does not see the hidden state, by the `beliefs` about it.
    """
    nodes, hidden, stocks = values.shape
    later = _zeros(len(kernel.jumps) * hidden, stocks)
    unit, carry_on, stop = _zeros(hidden, stocks), _zeros(hidden, stocks), _zeros(hidden, stocks)
    no_beliefs = stop[:0]
    for node in range(nodes - 1, -1, -1):
        system = kernel.last if node == nodes - 1 else kernel.staying
        if tie >= 0 and node < nodes - 1:
            _copy(rule[node + 1], rule[node])  # which is nearly right, and already factored
        if len(advantages) or not node or not _is_zero(rule[node]):
            unit = _unit_values(kernel, rewards, values, node, later)
        rounds = 0 if tie < 0 else _HIDDEN_ROUNDS if len(beliefs) else stocks * hidden + 1
        for left in range(rounds, -1, -1):
            _action_values(system, rewards, kernel.alive[node], unit, carry_on, stop)
            _node_values(system, rule[node], carry_on, stop, values[node])
            if not len(advantages):
                break
            whole = _with_staying(system, unit, values[node])
            _action_values(system, rewards, kernel.alive[node], whole, carry_on, stop)
            for state in range(hidden):
                for stock in range(stocks):
                    advantages[node, state, stock] = stop[state, stock] - carry_on[state, stock]
            own_beliefs = beliefs[node] if len(beliefs) else no_beliefs
            if not (
                left and _improve(rule[node], advantages[node], own_beliefs, tie * kernel.alive[node, 0])
            ):
                break
    return _with_staying(kernel.staying, unit, values[0])


@compiled()
def one_unit(kernel: Kernel, rewards: Rewards, values: Floats) -> tuple[Floats, Floats]:
    """The value of carrying on from each decision, and that of a new machine, given the next `values`."""
    nodes, hidden, stocks = values.shape
    later, carry_on = _zeros(len(kernel.jumps) * hidden, stocks), np.empty_like(values)
    unit, stop = _zeros(hidden, stocks), _zeros(hidden, stocks)
    for node in range(nodes - 1, -1, -1):
        system = kernel.last if node == nodes - 1 else kernel.staying
        unit = _with_staying(system, _unit_values(kernel, rewards, values, node, later), values[node])
        _action_values(system, rewards, kernel.alive[node], unit, carry_on[node], stop)
    return carry_on, unit


@subroutine
def _move_on(kernel: Kernel, node: int, started: Floats, visits: Floats) -> None:
    hidden = len(started)
    arriving = np.dot(kernel.moving.T, _spread_over_demands(started, len(kernel.moving)))
    for place in range(len(kernel.jumps)):
        target, weight = _reach(kernel, node, kernel.jumps[place])
        for state in range(hidden):
            add_scaled(weight, arriving[place * hidden + state], visits[target, state])


@subroutine
def _decide(kernel: Kernel, node: int, rule: Floats, visits: Floats, earned: Rewards) -> Floats:
    """Count a node's stops and idle times. Returns the units started."""
    hidden, stocks = visits.shape
    restart, phases = kernel.staying.restart, kernel.staying.phases
    stopping, idling = earned.stopping, earned.idling
    started = _zeros(hidden, stocks)
    for state in range(hidden):
        weight, phase = kernel.alive[node, state // phases], state % phases
        for stock in range(stocks):
            mass, chance = visits[state, stock], carrying_on(rule, state, stock)
            visits[state, stock] = mass = mass * (abs(mass) > _VANISHED)
            start, source = origin(stock, state, stocks, restart, phases)
            started[source, start] += mass * chance
            stopping[phase, stock] += weight * mass * (1 - chance)
        idling[phase] += weight * visits[state, stocks - 1] * carrying_on(rule, state, stocks - 1)
    return started


@subroutine
def _earn(endings: Floats, started: Floats, earned: Floats) -> None:
    by_order = started.reshape(len(endings), earned.shape[1])
    for order in range(len(endings)):
        for way in range(len(earned)):
            add_scaled(endings[order, way], by_order[order], earned[way])


@compiled()
def forward(kernel: Kernel, new: Floats, rule: Floats, visits: Floats, earned: Rewards) -> None:
    """From new machines by hidden state and stock, add up the `visits` and the rewards `earned`."""
    nodes, staying = len(visits), kernel.staying.unit
    if len(staying):
        _copy(np.dot(staying.T, _spread_over_demands(new, len(staying))), visits[0])
    for node in range(nodes):
        if node and _is_zero(visits[node]):
            continue
        system = kernel.last if node == nodes - 1 else kernel.staying
        ever = not _is_zero(rule[node])
        if ever and len(system.unit):
            solve_transposed(system, rule[node], visits[node])
        started = _decide(kernel, node, rule[node], visits[node], earned)
        if not node:
            for state in range(len(new)):
                add_scaled(1.0, new[state], started[state])
        if ever or not node:
            _earn(kernel.endings[node], started, earned.unit)
            if node < nodes - 1:
                _move_on(kernel, node, started, visits)
