"""Make-to-stock with the count observed.

(stock, count) is not a Markov state: the hidden age is correlated with the stock. So a policy is scored by
carrying the joint measure of stock and age forward, count by count. From the count on which the policy no
longer changes, the age model takes over. A policy here is the chance of carrying on, by stock and count;
its last column holds for all later counts.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.exact.model import Pairs, chances
from wearlab.exact.models.make_to_stock.ages import AgeModel, Renewal
from wearlab.systems.make_to_stock import MakeToStock

_GONE = 1e-14  # of a cycle's mass
_LEAK = 1e-6  # carried past a limit by the search, to learn the age at counts that a policy never reaches
_BETTER = 1 - 1e-11


def _trimmed(going: Floats) -> Floats:
    changes = np.flatnonzero((going != going[:, -1:]).any(axis=0))
    return going[:, : changes[-1] + 2 if len(changes) else 1]


def _from_limits(limits: Floats) -> Floats:
    counts = np.arange(1, np.max(limits, where=np.isfinite(limits), initial=1) + 1)
    return np.asarray(counts < limits[:, None], dtype=float)


def _first_stops(going: Floats) -> Floats:
    return np.where((going == 0).any(axis=1), going.argmin(axis=1) + 1.0, np.inf)


def _widened(going: Floats, counts: int) -> Floats:
    return going[:, np.minimum(np.arange(counts), going.shape[1] - 1)]


class CountModel(AgeModel):
    def __init__(self, plant: MakeToStock) -> None:
        super().__init__(plant)
        self._spectra: dict[int, Floats] = {}

    def _spectrum(self, width: int) -> tuple[Floats, int]:
        """The kernel by frequency, stock now and stock next; and the length of that transform."""
        length = fft.next_fast_len(-(-(width + self.unit.kernel.shape[2]) // 128) * 128, real=True)
        if length not in self._spectra:
            if len(self._spectra) * length * self.stocks**2 > 10**7:
                self._spectra.clear()
            spectrum = fft.rfft(self.unit.kernel[self.origin], length)
            self._spectra[length] = np.ascontiguousarray(spectrum.transpose(2, 0, 1))
        return self._spectra[length], length

    def _next_count(self, begun: Floats) -> Floats:
        spectrum, length = self._spectrum(begun.shape[2])
        product = np.ascontiguousarray(fft.rfft(begun, length).transpose(2, 0, 1)) @ spectrum
        result = fft.irfft(np.ascontiguousarray(product.transpose(1, 2, 0)), length)
        return np.asarray(np.maximum(result[:, :, : begun.shape[2] + self.unit.kernel.shape[2] - 1], 0))

    def _walk(
        self, starts: Floats, going: Floats, rescale: bool = False
    ) -> Iterator[tuple[int, int, Floats]]:
        """For each column of `going`: its number, and the first age and the measures of its decisions."""
        first, mass = 0, np.tensordot(starts, self.unit.kernel, 1)
        floor = _GONE * float(starts.sum(axis=1).max())
        for column in range(going.shape[1]):
            mass = self.folded(mass, first)
            real = mass.sum(axis=1).max(axis=0) * self.unit.alive[first : first + mass.shape[2]]
            kept = np.flatnonzero(real > (_GONE * real.sum() if rescale else floor))
            if not len(kept):
                return
            first, mass = first + int(kept[0]), mass[:, :, kept[0] : kept[-1] + 1]
            mass = mass / mass.sum() if rescale else mass
            yield column, first, mass
            if column + 1 < going.shape[1]:
                mass = self._next_count(mass * going[:, column, None])

    def _tail(self, going: Floats) -> Floats:
        return np.repeat(going[:, -1:], self.ages, axis=1)

    def _decisions(self, starts: Floats, going: Floats) -> Iterator[tuple[int, int, Floats]]:
        """As `_walk`, but the last column stands for all later counts."""
        for column, first, mass in self._walk(starts, going):
            if column == going.shape[1] - 1 and going[:, -1].any():
                first, mass = 0, self.followed(mass, self._tail(going), first)
            yield column, first, mass

    def _renewal(self, going: Floats) -> Renewal:
        sums = self.first_sums()
        for column, first, mass in self._decisions(np.eye(self.stocks), going):
            sums += self.sums(mass, going[:, column, None], first)
        return self.renewal(sums)

    def _going(self, policy: Policy, stochastic: bool) -> Floats:
        blocks = [chances(policy, points, stochastic)[:, 0] for _, points in self.plant.grid.blocks()]
        return _trimmed(np.concatenate(blocks).reshape(self.plant.grid.shape))

    def policy_flow(self, policy: Policy, stochastic: bool) -> Pairs:
        going = self._going(policy, stochastic)
        renewal, total = self._renewal(going), np.zeros((2, *self.grid.shape))
        for column, first, mass in self._decisions(renewal.visits[None], going):
            total[:, :, first : first + mass.shape[2]] += mass[0], mass[0] * going[:, column, None]
        return self.cycle_flow(renewal, total[0], total[1])

    def by_cell(self, policy: Policy, stochastic: bool, loss: Floats) -> tuple[Floats, Floats]:
        going = self._going(policy, stochastic)
        starts, going = self._renewal(going).visits[None], _widened(going, self.plant.count_max)
        visits, excess = np.zeros((2, *going.shape))
        loss = loss[: self.grid.size].reshape(*self.grid.shape, 2)
        for column, first, mass in self._decisions(starts, going):
            ages = slice(first, first + mass.shape[2])
            real, carry_on = mass[0] * self.unit.alive[ages], going[:, column, None]
            visits[:, column] = real.sum(axis=1)
            excess[:, column] = (
                real * (carry_on * loss[:, ages, 0] + (1 - carry_on) * loss[:, ages, 1])
            ).sum(axis=1)
        return visits.ravel(), excess.ravel()

    def constant_costs(self, most: int) -> Floats:
        """The cost of each single limit 1, 2, ... for all stocks, in one pass."""
        sums, costs = self.first_sums(), []
        for _, first, mass in self._walk(np.eye(self.stocks), np.ones((self.stocks, most))):
            costs.append(self.renewal(sums + self.sums(mass, np.zeros(1), first)).gain)
            sums = sums + self.sums(mass, np.ones(1), first)
        return np.array(costs)

    def _improved(self, going: Floats, renewal: Renewal, counts: int) -> tuple[Floats, Floats]:
        """A backward pass that takes the better action at each stock and count, given the age's law there.

        Also returns by how much maintenance is the worse there.
        """
        better = _widened(going, counts)
        steps = list(self._walk(renewal.visits[None], np.maximum(better, _LEAK), rescale=True))
        _, stopping, making = self.net_values(renewal)
        values, span = self.weighted_values(renewal, self._tail(going)), self.unit.kernel.shape[2]
        margin = np.full(better.shape, np.inf)
        for column, first, mass in reversed(steps):
            ages = slice(first, first + mass.shape[2])
            later = self._extended(values[:, first : ages.stop + span])[:, : mass.shape[2] + span - 1]
            spectrum, length = self._spectrum(mass.shape[2])
            ahead = fft.irfft((spectrum.conj() @ fft.rfft(later, length).T[:, :, None])[:, :, 0].T, length)
            carrying_on = making[:, ages] + ahead[:, : mass.shape[2]]
            weight = mass[0] @ self.unit.alive[ages]
            known = weight > 1e-11 * weight.sum()
            margin[known, column] = (mass[0] * (stopping[:, ages] - carrying_on)).sum(axis=1)[known] / weight[
                known
            ]
            better[known, column] = margin[known, column] > 0
            values[:, ages] = np.where(better[:, column, None], carrying_on, stopping[:, ages])
        better[:, len(steps) :] = better[:, len(steps) - 1, None]
        return _trimmed(better), margin

    def _climb(self, going: Floats) -> tuple[float, Floats]:
        """Improve a policy until neither a backward pass nor a change of one close call helps."""
        renewal = self._renewal(going)
        while True:
            counts = min(going.shape[1] * 5 // 4 + 5, self.plant.count_max)
            better, margin = self._improved(going, renewal, max(counts, going.shape[1]))
            trials = [better] if not np.array_equal(better, going) else []
            for place in np.argsort(abs(margin), axis=None)[: 6 if self.stocks < 12 else 2]:
                trials.append(_widened(going, margin.shape[1] + 1))
                cell = np.unravel_index(place, margin.shape)
                trials[-1][cell] = 1 - trials[-1][cell]
            for trial in map(_trimmed, trials):
                if (found := self._renewal(trial)).gain < renewal.gain * _BETTER:
                    going, renewal = trial, found
                    break
            else:
                return renewal.gain, going

    def best_observed(self, actions: Ints) -> Ints:
        """The best count policy found from two starts: the best age limits, and the best single limit."""
        ages, _ = self.limit_form.limits(self.grid, actions[: self.grid.size])
        most = self.plant.count_max
        guess = np.maximum(np.ceil(ages / self.plant.production_time.mean), 1)
        going = np.ones((self.stocks, 1))
        if np.isfinite(guess).any():
            guess = np.where(np.isfinite(guess), np.minimum(guess, most), np.inf)
            reach = int(min(2 * guess.min() + 10, most))
            single = np.full(self.stocks, self.constant_costs(reach).argmin() + 1.0)
            starts = [guess] if np.array_equal(guess, single) else [guess, single]
            found = [self._climb(_from_limits(start)) for start in starts]
            cost, going = min(found, key=lambda pair: pair[0])
            for simpler in (_from_limits(_first_stops(going)), np.ones((self.stocks, 1))):
                if self._renewal(simpler).gain <= cost * (1 + 1e-10):
                    going = simpler
        return np.asarray(1 - _widened(going, most), dtype=np.int16).ravel()
