"""A stand-in for a rule's chain, in which stops are geometric with the same means.

A stop then takes one sparse step a period, so that elimination is quick wherever only one buffer is long.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from wearlab.core.arrays import Floats, Ints
from wearlab.exact.decision_process import DecisionProcess, PairWeights
from wearlab.exact.models.long_buffer import DISCOUNT


class MemorylessStops:
    """The unknowns are the values of the states, of stops under way, and of machines just renewed."""

    def __init__(self, model: DecisionProcess, rule: PairWeights, idle: Ints, stop_times: Floats) -> None:
        """The `rule` is deterministic, and `idle` is the stock after a period of a stop."""
        stocks, cells = len(idle), model.grid.size
        _, posts = model.pairs.at(rule.states, rule.actions)
        used, places = np.unique(posts, return_inverse=True)
        running = model.rows(used[used < cells])
        stopping = sparse.eye_array(2 * stocks, format="csr")[used[used >= cells] - cells]
        period, ending = sparse.eye_array(stocks, format="csr")[idle], 1 / stop_times
        blocks = [
            [sparse.block_diag([running, stopping], "csr")[places], None],
            [
                sparse.hstack(
                    [sparse.csr_array((2 * stocks, model.states)), sparse.kron(np.diag(1 - ending), period)]
                ),
                sparse.kron(ending[:, None], period),
            ],
            [sparse.eye_array(stocks, model.states + 2 * stocks), -DISCOUNT * sparse.eye_array(stocks)],
        ]
        moves = sparse.block_array(blocks, format="csc")
        moves.eliminate_zeros()
        self._factors = linalg.splu(sparse.eye_array(moves.shape[0], format="csc") - moves)

    def _solved(self, right: Floats, trans: str) -> Floats:
        padded = np.pad(right, (self._factors.shape[0] - len(right), 0))
        return np.asarray(self._factors.solve(padded, trans)[-len(right) :])

    def values(self, costs: Floats) -> Floats:
        return self._solved(costs, "N")

    def visits(self, start: Floats) -> Floats:
        return self._solved(start, "T")
