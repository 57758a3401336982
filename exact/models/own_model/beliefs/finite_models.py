"""A finite model over beliefs, which refuses what would take too long."""

from scipy import sparse

from wearlab.core.arrays import Ints
from wearlab.core.errors import ConvergenceError
from wearlab.exact.chains import Values
from wearlab.exact.decision_process import PairWeights
from wearlab.exact.models.own_model.factored import FactoredModel

# Beliefs are linked far and wide, so elimination fills their matrix in. It stays within seconds up to so many
# states, or with so few entries for each, as where a belief only drifts.
_MOST_DENSE, _FEW_ENTRIES = 6_000, 12


class FiniteModel(FactoredModel):
    def rows(self, post_states: Ints) -> sparse.csr_array:
        rows = super().rows(post_states)
        if len(post_states) > _MOST_DENSE and rows.nnz > _FEW_ENTRIES * len(post_states):
            raise ConvergenceError(
                "The equations over beliefs do not converge, as the plant changes too slowly from step to "
                "step. Use longer steps, or use simulation."
            )
        return rows

    def rule_frequencies(self, rule: PairWeights, known: Values | None) -> PairWeights | None:
        """With one gain, steps need not be made equal. That is slow if some are short, as inspections are."""
        if not self.criterion.is_total:
            visits = self.chain(rule).iterated.checked_visits(self.start_chances, known)
            if visits is not None:
                return rule.visited(visits)
        return super().rule_frequencies(rule, known)
