"""The forced replacements of repair-replace, which are always given."""

from wearlab.core import size_limits
from wearlab.systems.bounds.interface import Bounds, Metrics, Values
from wearlab.systems.repair_replace import RepairReplace

_FORCED_SHARE = 1e-3  # of the replacements; fewer forced ones do not move the cost by 0.5%


class ForcedReplacements(Bounds[RepairReplace]):
    """They are part of what a policy means, as for `never`. So only the optimum is compared without them."""

    most_lifts = 2  # each makes the model up to eight times as large

    def reached_by_optimum(self, metrics: Metrics, is_required: bool) -> Values:
        wider = {
            "max_age": 2 * self.plant.max_age,
            "max_failures": min(2 * self.plant.max_failures, size_limits.FAILURES),
        }
        return {key: value for key, value in wider.items() if metrics[f"{key}_share"] > _FORCED_SHARE}
