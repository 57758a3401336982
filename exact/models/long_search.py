"""A first policy for one long buffer, by a policy iteration that keeps the level to one range.

An improved policy may hold the level in either of two far ranges. Its values are then beyond any iteration,
and the border between the ranges moves by only a stop or two at each improvement. So the worse range is given
up at once. Nothing rests on this search: ordinary policy iteration goes on from its end, and gives the proof.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Ints
from wearlab.exact.bellman import QValues
from wearlab.exact.chains import IteratedChain, Values
from wearlab.exact.decision_process import PairWeights, SelfEvaluatingModel
from wearlab.exact.models.long_buffer import LongChain

_MOST_IMPROVEMENTS = 300  # ten are usual, but a level that is held too high comes down slowly
_RESIDUAL = 1e-5  # relative; the last iterations are left to the solver
# Of the likeliest level's visits, those at the edge of a range. Too wide a range takes in the other one, and
# too narrow a one spoils the policy within it.
_EDGES = (1e-10, 1e-4)
_SUSPECT = 10  # a rise of the values' spread by this factor may come from a second range


def _spread(values: Values | None) -> float:
    return float(np.ptp(values.values)) if values else np.inf


@dataclass(frozen=True)
class LongSearch:
    model: SelfEvaluatingModel
    chain_of: Callable[[PairWeights], IteratedChain]  # of new machines, under a rule
    stops_drain: bool  # or else they fill the buffer

    def _values(self, actions: Ints, guess: Values | None) -> Values | None:
        return self.model.rule_values(PairWeights.deterministic(actions), guess, _RESIDUAL)

    def _in_one_range(self, actions: Ints, before: Ints) -> Iterator[Ints]:
        """Policies with these actions in the range of the least gain, and others that may lead there."""
        model, chain = self.model, self.chain_of(PairWeights.deterministic(actions))
        assert isinstance(chain, LongChain)
        table, older = (each[: model.grid.size].reshape(model.grid.shape) for each in (actions, before))
        gains = chain.stand_in.values(chain.cost) / chain.stand_in.values(chain.duration)
        levels, stop = np.arange(len(gains)), model.stop_action
        visits = chain.stand_in.visits((levels == gains.argmin()).astype(float))
        drift = chain.expect(levels.astype(float)) - levels
        for edge in _EDGES:
            best = levels[visits > edge * visits.max()]
            against_stops = table[:, [best[np.argmax(drift[best] if self.stops_drain else -drift[best])]]]
            inward = (against_stops, stop) if self.stops_drain else (stop, against_stops)
            for below, above in (inward, (older, older)):
                kept = np.where(levels < best[0], below, np.where(levels > best[-1], above, table))
                yield model.with_forced(kept.astype(table.dtype).ravel())

    def _improved(self, actions: Ints, values: Values) -> tuple[Ints, Values | None]:
        better = QValues(self.model, values).improved(actions)
        if np.array_equal(better, actions):
            return actions, None
        found = self._values(better, values)
        if _spread(found) > _SUSPECT * _spread(values):
            for kept in self._in_one_range(better, actions):
                own = self._values(kept, values)
                if (
                    own
                    and own.gain < values.gain * (1 - _RESIDUAL)
                    and _SUSPECT * _spread(own) < _spread(found)
                ):
                    return kept, own
        return better, found

    def near_optimum(self, actions: Ints) -> Ints:
        values = self._values(actions, None)
        for _ in range(_MOST_IMPROVEMENTS):
            if not values:
                break
            better, values = self._improved(actions, values)
            actions = better if values else actions
        return actions
