"""A machine's cycles, from new to the end of its next repair or maintenance.

A new machine starts in some phase of the demand, at some stock below the full one. Those are the only
unknowns: one pass over the clock takes their values back, or their masses on, by a whole cycle. So a rule
is evaluated on the chain of new machines, with a pass for each product.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.exact.decision_process import Charges, copy_without, weighed
from wearlab.exact.interface import Totals
from wearlab.exact.models.make_to_stock.passes import sweeps
from wearlab.exact.models.make_to_stock.passes.sweeps import Kernel, Rewards
from wearlab.exact.models.make_to_stock.passes.within_node import equations
from wearlab.exact.models.make_to_stock.stops import Stops
from wearlab.exact.models.production.clock import Clock, alive_ahead
from wearlab.exact.models.production.demand import NEGLIGIBLE
from wearlab.exact.models.production.renewals import Inverse, solve
from wearlab.exact.models.production.tallies import TIMES, added_up

RESIDUAL = 1e-11  # relative, of the equations of new machines; near what a pass's rounding allows
_TIE = 1e-11  # of the largest value: two actions this close are equally good
_NONE = np.zeros((0, 0, 0))


@dataclass(frozen=True)
class LongRun:
    """Under a rule: the new machines per unit of time, by phase and stock; and all tallies likewise."""

    new: Floats
    totals: Totals
    inverses: tuple[Inverse, Inverse]  # of the equations of masses and of values, shared with similar rules

    @property
    def gain(self) -> float:
        return self.totals["cost"]


@dataclass(frozen=True)
class Pass:
    """By node, hidden state and stock, and weighed by survival; but `new` is by phase and stock."""

    values: Floats
    advantages: Floats  # what stopping costs more than carrying on
    new: Floats


def _blocks(counts: Floats, orders: int) -> Floats:
    """From counts by (jump, order), to weights by jump, demands, hidden state and next hidden state."""
    by_order = counts.reshape(-1, orders, *counts.shape[1:]).transpose(0, 1, 3, 2, 4)
    jumps, _, demands, phases, _ = by_order.shape
    blocks = np.zeros((jumps, demands, orders, phases, orders, phases))
    for order in range(orders):
        for higher in range(order, orders):
            blocks[:, :, order, :, higher] = by_order[:, higher - order]
    return blocks.reshape(jumps, demands, orders * phases, -1)


def _trimmed(blocks: Floats) -> Floats:
    """Without the numbers of demands that are too unlikely to matter."""
    likely = np.flatnonzero(abs(blocks).max(axis=(1, 2)) > NEGLIGIBLE / 100)
    return blocks[: likely[-1] + 1 if len(likely) else 0]


class Cycles:
    def __init__(self, stops: Stops, clock: Clock) -> None:
        self.plant, self.stops, self.clock = stops.plant, stops, clock
        self.prices = dict(self.plant.tally_prices.values())
        self.phases, self.stocks = stops.demand.phases, self.plant.stock_max
        self.shape = (clock.nodes, clock.orders * self.phases, self.stocks)
        completed = stops.demand.during(clock.completions, self.stocks)
        self.interrupted = stops.demand.during(clock.interruptions, self.stocks)
        self.blocks = _blocks(completed.counts, clock.orders)
        self.kernel = self._kernel()
        self._failure_ways = slice(len(completed.time), None)
        ended, broken = completed.tallies(), self.interrupted.tallies()
        self.unit_tallies = {name: np.concatenate([ended[name], broken[name]]) for name in ended}
        times = np.concatenate([completed.time, self.interrupted.time])[:, None, None]
        self.unit_tallies["production_time"] = np.broadcast_to(times, self.unit_tallies["sales"].shape)
        self._scratch = np.empty(self.shape)

    def _kernel(self) -> Kernel:
        clock, blocks = self.clock, self.blocks
        ahead = alive_ahead(clock.alive, clock.decay, clock.jumps)
        finishing = np.zeros((clock.nodes, clock.orders, len(clock.jumps), clock.orders))
        for order in range(clock.orders):  # a unit's weight of one order raises each moment's by as much
            finishing[:, : clock.orders - order, :, order] = ahead[:, order:]
        units = (blocks[0], np.tensordot(clock.decay**clock.jumps, blocks, 1))
        staying, last = (
            equations(_trimmed(unit), self.stocks, self.plant.restart_level, self.phases) for unit in units
        )
        moving = blocks[1:].transpose(1, 2, 0, 3).reshape(blocks.shape[1] * blocks.shape[2], -1)
        endings = np.concatenate([finishing.reshape(clock.nodes, clock.orders, -1), clock.failing], axis=2)
        arrays = [np.ascontiguousarray(each) for each in (moving, clock.alive, endings)]
        return Kernel(clock.jumps[1:].astype(np.int64), arrays[0], staying, last, clock.decay, *arrays[1:])

    def weights(self, gain: float) -> dict[str, float]:
        """Of each tally in the cost less the gain times the time."""
        return self.prices | {name: self.prices.get(name, 0.0) - gain for name in TIMES}

    def charged(self, charges: Charges) -> Self:
        """With a constant too, which keeps every gain positive, as the searches need."""
        plant, twin = self.plant, copy_without(self)
        most_rates = dict.fromkeys(TIMES, 1.0) | {
            **dict.fromkeys(("demand", "sales"), 1 / plant.demand_interval.mean),
            "stock_time": plant.stock_max,
            "failures": 1 / plant.repair_time.mean,
            "maintenances": 1 / plant.maintenance_time.mean,
        }
        added = {name: charges.get(name, 0.0) for name in most_rates}
        constant = sum(max(-added[name], 0.0) * rate for name, rate in most_rates.items())
        twin.prices = self.prices | {
            name: self.prices.get(name, 0.0) + charge + constant * (name in TIMES)
            for name, charge in added.items()
        }
        return twin

    def rewards(self, weights: dict[str, float], failed: Floats, maintained: Floats) -> Rewards:
        """Of these tallies within a unit, and of whole values at a failure and at a maintenance."""
        unit = np.zeros((self.kernel.endings.shape[2], self.phases, self.stocks))
        unit += weighed(self.unit_tallies, weights)
        unit[self._failure_ways] += self.interrupted.expect(failed)
        idling = (weighed(self.stops.idle_tallies, weights) + np.zeros((self.phases, 1)))[:, -1].copy()
        return Rewards(unit.reshape(len(unit), -1), idling, np.ascontiguousarray(maintained))

    def cycle_rewards(self, weights: dict[str, float], new: Floats) -> Rewards:
        """Of these tallies within a whole cycle, and of the next machine's values."""
        failed, maintained = self.stops.expect(new)
        failed = failed + weighed(self.stops.repair_tallies, weights)
        return self.rewards(weights, failed, maintained + weighed(self.stops.maintenance_tallies, weights))

    def _new_values(self, rewards: Rewards, rule: Floats) -> Floats:
        return sweeps.backward(self.kernel, rewards, rule, self._scratch, _NONE, _NONE, -1.0)[: self.phases]

    def backward(
        self, rewards: Rewards, rule: Floats, improve: bool = False, beliefs: Floats = _NONE
    ) -> Pass:
        """With `improve`, the rule is replaced in place by the best one."""
        values, advantages = np.empty(self.shape), np.empty(self.shape)
        tie = _TIE * float(abs(rewards.stopping).max()) if improve else -1.0
        new = sweeps.backward(self.kernel, rewards, rule, values, advantages, beliefs, tie)
        return Pass(values, advantages, new[: self.phases])

    def _forward(self, new: Floats, rule: Floats, visits: Floats) -> tuple[Rewards, Floats]:
        """How often each reward is earned, and the failures by phase and stock."""
        start = np.zeros(self.shape[1:])
        start[: self.phases] = new
        visits.fill(0.0)
        ways = np.zeros((self.kernel.endings.shape[2], new.size))
        earned = Rewards(ways, np.zeros(self.phases), np.zeros_like(new))
        sweeps.forward(self.kernel, start, rule, visits, earned)
        return earned, self.interrupted.propagate(earned.unit[self._failure_ways])

    def visits(self, new: Floats, rule: Floats) -> Floats:
        visits = np.empty(self.shape)
        self._forward(new, rule, visits)
        return visits

    def long_run(self, rule: Floats, near: LongRun | None = None, residual: float = RESIDUAL) -> LongRun:
        start = np.eye(1, self.phases * self.stocks).reshape(self.phases, -1)

        def imbalance(new: Floats) -> Floats:
            earned, failures = self._forward(new, rule, self._scratch)
            return np.asarray(new - self.stops.propagate(failures, earned.stopping) + new.sum() * start)

        inverses = near.inverses if near else (Inverse(), Inverse())
        new = solve(imbalance, start, near.new / near.new.sum() if near else start, residual, inverses[0])
        earned, failures = self._forward(new, rule, self._scratch)
        idle = {name: amounts[:, -1] for name, amounts in self.stops.idle_tallies.items()}
        parts = (
            (self.unit_tallies, earned.unit),
            (idle, earned.idling),
            (self.stops.repair_tallies, failures),
            (self.stops.maintenance_tallies, earned.stopping),
        )
        totals = added_up(self.plant.tallies, parts)
        time = sum(totals[name] for name in TIMES)
        totals = {name: total / time for name, total in totals.items()}
        cost = sum(price * totals[name] for name, price in self.prices.items())
        return LongRun(new / time, {**totals, "time": 1.0, "cost": cost}, inverses)

    def new_values(
        self, rule: Floats, run: LongRun, guess: Floats | None = None, residual: float = RESIDUAL
    ) -> Floats:
        """The relative values of new machines, whose mean in the long run is zero."""
        shares = run.new / run.new.sum()

        def change(new: Floats) -> Floats:
            return np.asarray(
                new - self._new_values(self.cycle_rewards({}, new), rule) + np.vdot(shares, new)
            )

        net_costs = self._new_values(self.cycle_rewards(self.weights(run.gain), np.zeros_like(shares)), rule)
        return solve(change, net_costs, guess, residual, run.inverses[1])
