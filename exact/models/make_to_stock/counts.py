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
from wearlab.exact.decision_rules import action_chances
from wearlab.exact.model import PairWeights, PartiallyObservedModel
from wearlab.exact.models.make_to_stock.ages import AgeModel, Renewal
from wearlab.systems.make_to_stock import MakeToStock

_GONE = 1e-14  # of a cycle's mass
_LEAK = 1e-6  # carried past a limit by the search, to learn the age at counts that a policy never reaches
_BETTER = 1 - 1e-11


def _trimmed(continuing: Floats) -> Floats:
    changes = np.flatnonzero((continuing != continuing[:, -1:]).any(axis=0))
    return continuing[:, : changes[-1] + 2 if len(changes) else 1]


def _from_limits(limits: Floats) -> Floats:
    counts = np.arange(1, np.max(limits, where=np.isfinite(limits), initial=1) + 1)
    return np.asarray(counts < limits[:, None], dtype=float)


def _first_stops(continuing: Floats) -> Floats:
    return np.where((continuing == 0).any(axis=1), continuing.argmin(axis=1) + 1.0, np.inf)


def _widened(continuing: Floats, counts: int) -> Floats:
    return continuing[:, np.minimum(np.arange(counts), continuing.shape[1] - 1)]


class CountModel(AgeModel, PartiallyObservedModel):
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
        self, starts: Floats, continuing: Floats, rescale: bool = False
    ) -> Iterator[tuple[int, int, Floats]]:
        """For each column of `continuing`: its number, first age, and the measures of its decisions."""
        first, mass = 0, np.tensordot(starts, self.unit.kernel, 1)
        floor = _GONE * float(starts.sum(axis=1).max())
        for column in range(continuing.shape[1]):
            mass = self.folded(mass, first)
            real = mass.sum(axis=1).max(axis=0) * self.unit.alive[first : first + mass.shape[2]]
            kept = np.flatnonzero(real > (_GONE * real.sum() if rescale else floor))
            if not len(kept):
                return
            first, mass = first + int(kept[0]), mass[:, :, kept[0] : kept[-1] + 1]
            mass = mass / mass.sum() if rescale else mass
            yield column, first, mass
            if column + 1 < continuing.shape[1]:
                mass = self._next_count(mass * continuing[:, column, None])

    def _tail(self, continuing: Floats) -> Floats:
        return np.repeat(continuing[:, -1:], self.ages, axis=1)

    def _decisions(self, starts: Floats, continuing: Floats) -> Iterator[tuple[int, int, Floats]]:
        """As `_walk`, but the last column stands for all later counts."""
        for column, first, mass in self._walk(starts, continuing):
            if column == continuing.shape[1] - 1 and continuing[:, -1].any():
                first, mass = 0, self.followed(mass, self._tail(continuing), first)
            yield column, first, mass

    def _renewal(self, continuing: Floats) -> Renewal:
        sums = self.first_sums()
        for column, first, mass in self._decisions(np.eye(self.stocks), continuing):
            sums += self.sums(mass, continuing[:, column, None], first)
        return self.renewal(sums)

    def _continuing(self, policy: Policy, stochastic: bool) -> Floats:
        blocks = [action_chances(policy, points, stochastic)[:, 0] for _, points in self.plant.grid.blocks()]
        return _trimmed(np.concatenate(blocks).reshape(self.plant.grid.shape))

    def policy_frequencies(self, policy: Policy, stochastic: bool) -> PairWeights:
        continuing = self._continuing(policy, stochastic)
        renewal, total = self._renewal(continuing), np.zeros((2, *self.grid.shape))
        for column, first, mass in self._decisions(renewal.visits[None], continuing):
            total[:, :, first : first + mass.shape[2]] += mass[0], mass[0] * continuing[:, column, None]
        return self.frequencies_of(renewal, total[0], total[1])

    def losses_by_cell(self, policy: Policy, stochastic: bool, loss: Floats) -> tuple[Floats, Floats]:
        continuing = self._continuing(policy, stochastic)
        starts, continuing = (
            self._renewal(continuing).visits[None],
            _widened(continuing, self.plant.count_max),
        )
        visits, excess = np.zeros((2, *continuing.shape))
        loss = loss[: self.grid.size].reshape(*self.grid.shape, 2)
        for column, first, mass in self._decisions(starts, continuing):
            ages = slice(first, first + mass.shape[2])
            real, carry_on = mass[0] * self.unit.alive[ages], continuing[:, column, None]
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

    def _improved(self, continuing: Floats, renewal: Renewal, counts: int) -> tuple[Floats, Floats]:
        """A backward pass that takes the better action at each stock and count, given the age's law there.

        Also returns by how much maintenance is the worse there.
        """
        better = _widened(continuing, counts)
        steps = list(self._walk(renewal.visits[None], np.maximum(better, _LEAK), rescale=True))
        _, stopping, making = self.net_values(renewal)
        values, span = self.weighted_values(renewal, self._tail(continuing)), self.unit.kernel.shape[2]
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

    def _climb(self, continuing: Floats) -> tuple[float, Floats]:
        """Improve a policy until neither a backward pass nor a change of one close call helps."""
        renewal = self._renewal(continuing)
        while True:
            counts = min(continuing.shape[1] * 5 // 4 + 5, self.plant.count_max)
            better, margin = self._improved(continuing, renewal, max(counts, continuing.shape[1]))
            trials = [better] if not np.array_equal(better, continuing) else []
            for place in np.argsort(abs(margin), axis=None)[: 6 if self.stocks < 12 else 2]:
                trials.append(_widened(continuing, margin.shape[1] + 1))
                cell = np.unravel_index(place, margin.shape)
                trials[-1][cell] = 1 - trials[-1][cell]
            for trial in map(_trimmed, trials):
                if (found := self._renewal(trial)).gain < renewal.gain * _BETTER:
                    continuing, renewal = trial, found
                    break
            else:
                return renewal.gain, continuing

    def best_observed(self, actions: Ints) -> Ints:
        """The best count policy found from two starts: the best age limits, and the best single limit."""
        ages, _ = self.limit_form.limits(self.grid, actions[: self.grid.size])
        most = self.plant.count_max
        guess = np.maximum(np.ceil(ages / self.plant.production_time.mean), 1)
        continuing = np.ones((self.stocks, 1))
        if np.isfinite(guess).any():
            guess = np.where(np.isfinite(guess), np.minimum(guess, most), np.inf)
            reach = int(min(2 * guess.min() + 10, most))
            single = np.full(self.stocks, self.constant_costs(reach).argmin() + 1.0)
            starts = [guess] if np.array_equal(guess, single) else [guess, single]
            found = [self._climb(_from_limits(start)) for start in starts]
            cost, continuing = min(found, key=lambda pair: pair[0])
            for simpler in (_from_limits(_first_stops(continuing)), np.ones((self.stocks, 1))):
                if self._renewal(simpler).gain <= cost * (1 + 1e-10):
                    continuing = simpler
        return np.asarray(1 - _widened(continuing, most), dtype=np.int16).ravel()
