"""One rule's cycles, from a new machine to the next. The new machines' situations are the only unknowns.

Let R take a new machine's situation to that of the next, and let c and t be a cycle's cost and time. The
values x of new machines and the gain g solve x = c - g t + R x, and their long-run law m solves m = m R.
R is never written out: a backward pass over the nodes gives R x, and a forward one m R. Arrays of decisions
are by node and situation, and those of new machines by situation.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from wearlab.core.arrays import Floats
from wearlab.core.errors import ConvergenceError
from wearlab.exact.models.multi_product import sweeps
from wearlab.exact.models.multi_product.life import Life
from wearlab.exact.models.production.renewals import Inverse, solve, solve_by_corrections

_RESIDUAL = 1e-12  # relative, of the equations of new machines
_MOST_NEGATIVE = 1e-8  # a stationary chance further below zero shows an iteration gone astray

Amounts = tuple[Floats, Floats]  # of carrying on, by node and situation; and of maintaining, by situation


@dataclass(frozen=True)
class Renewals:
    """A rule's gain and new machines' values, and what solving for them has taught. They start the next."""

    gain: float
    values: Floats
    inverse: Inverse = field(default_factory=Inverse)


class Cycles:
    def __init__(self, life: Life, carrying: Floats) -> None:
        self.life, self.carrying, self._stopping = life, carrying, 1 - carrying
        self._staying = life.staying_under(carrying)
        self._start = np.eye(1, carrying.shape[1])[0]
        last = np.eye(len(self._start)) - carrying[-1, :, None] * life.staying_last.toarray()
        self._last_node = linalg.lu_factor(last) if carrying[-1].any() else None

    def values(self, amounts: Amounts, new: Floats) -> tuple[Floats, Floats]:
        """The amounts until the next new machine, and its value: from each decision, and from a new one."""
        life = self.life
        decisions, stopped = life.failed(new), amounts[1] + life.maintained @ new
        decisions += amounts[0]
        first_unit = decisions[0].copy()
        decisions *= self.carrying  # in place, as these arrays are the model's largest
        decisions += self._stopping * stopped
        if self._last_node:
            decisions[-1] = linalg.lu_solve(self._last_node, decisions[-1])
        sweeps.backward(life.units, self._staying, self.carrying, decisions)
        return decisions, first_unit + life.finished(decisions, 1)[0]

    def visits(self, new: Floats) -> tuple[Floats, Floats]:
        """Within the cycles of these new machines: the visits to each decision, and the next new machines."""
        life = self.life
        visits = sweeps.forward(life.units, self._staying, self.carrying, new @ life.staying_new, new)
        if self._last_node:
            visits[-1] = linalg.lu_solve(self._last_node, visits[-1], trans=1)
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

    def relative_values(
        self, costs: Amounts, durations: Amounts, near: Renewals | None, residual: float
    ) -> tuple[Floats, Renewals]:
        """The values of the decisions, and of new machines from zero. `near` is a similar rule's."""
        zeros = np.zeros_like(self._start)
        cycle_times, nothing = self.values(durations, zeros)[1], (np.zeros(1), zeros)
        usual_time, near = float(cycle_times.mean()), near or Renewals(0.0, zeros)
        decisions = zeros

        # In both, x[0] stands for the gain, as values are free up to a constant.
        def change(x: Floats) -> Floats:
            return np.asarray(x - self.values(nothing, x)[1] + x[0] * cycle_times / usual_time)

        def imbalance(x: Floats) -> Floats:
            nonlocal decisions
            gain = x[0] / usual_time
            net = (costs[0] - gain * durations[0], costs[1] - gain * durations[1])
            decisions, new = self.values(net, x - x[0])
            return np.asarray(new - (x - x[0]))

        start = near.values + near.gain * usual_time
        size = abs(near.gain) * float(np.linalg.norm(cycle_times))  # of the cycles' costs
        x = solve_by_corrections(change, imbalance, start, size, max(residual, _RESIDUAL), near.inverse)
        return decisions, Renewals(float(x[0]) / usual_time, x - x[0], near.inverse)
