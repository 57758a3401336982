"""One rule's cycles, from a new machine to the next. The new machines' situations are the only unknowns."""

from functools import cached_property

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import ConvergenceError
from wearlab.exact.models.make_to_stock.renewals import Inverse, solve
from wearlab.exact.models.multi_product import sweeps
from wearlab.exact.models.multi_product.life import Life

_RESIDUAL = 1e-12  # relative, of the equations of new machines
_MOST_NEGATIVE = 1e-8  # a stationary chance further below zero shows an iteration gone astray

Amounts = tuple[Floats, Floats]  # of carrying on, by node and situation; and of maintaining, by situation


class Cycles:
    def __init__(self, life: Life, carrying: Floats) -> None:
        self.life, self.carrying = life, carrying
        self._staying = life.staying_under(carrying)
        self._start = np.eye(1, carrying.shape[1])[0]

    def values(self, amounts: Amounts, new: Floats) -> tuple[Floats, Floats]:
        """The amounts until the next new machine, and its value: from each decision, and from a new one."""
        life = self.life
        carried, stopped = amounts[0] + life.failed(new), amounts[1] + life.maintained @ new
        earned = np.ascontiguousarray(stopped + self.carrying * (carried - stopped))
        decisions = sweeps.backward(life.units, self._staying, self.carrying, earned)
        return decisions, carried[0] + life.finished(decisions, 1)[0]

    def visits(self, new: Floats) -> tuple[Floats, Floats]:
        """Within the cycles of these new machines: the visits to each decision, and the next new machines."""
        life = self.life
        visits = sweeps.forward(life.units, self._staying, self.carrying, new @ life.staying_new, new)
        carried = visits * self.carrying
        stopped = (visits - carried).sum(axis=0)
        carried[0] += new
        return visits, (life.failures(carried) @ life.repair).ravel() + stopped @ life.maintained

    @cached_property
    def shares(self) -> Floats:
        """The new machines' long-run law."""

        def imbalance(new: Floats) -> Floats:
            return np.asarray(new - self.visits(new)[1] + new.sum() * self._start)

        shares = solve(imbalance, self._start, None, _RESIDUAL, Inverse())
        if shares.min() < -_MOST_NEGATIVE:
            raise ConvergenceError(
                "Under this policy some product's run hardly ever ends, so the cost depends on the start. "
                "Use simulation."
            )
        return np.asarray(np.maximum(shares, 0))

    def relative_values(self, costs: Amounts, durations: Amounts) -> tuple[float, Floats, Floats]:
        """The gain, and the values of the decisions and of new machines, whose first is zero."""
        zeros = np.zeros_like(self._start)
        cycle_costs, cycle_times = (self.values(each, zeros)[1] for each in (costs, durations))
        usual_time, nothing = float(cycle_times.mean()), (np.zeros(1), zeros)

        def change(x: Floats) -> Floats:  # x[0] stands for the gain, as values are free up to a constant
            return np.asarray(x - self.values(nothing, x)[1] + x[0] * cycle_times / usual_time)

        x = solve(change, cycle_costs, None, _RESIDUAL, Inverse())
        gain = float(x[0]) / usual_time
        net = (costs[0] - gain * durations[0], costs[1] - gain * durations[1])
        return gain, *self.values(net, x - x[0])
