"""When a repair-replace optimum leans on the forced replacements."""

from collections.abc import Mapping

from wearlab.exact.forms.description import Description
from wearlab.systems.repair_replace import RepairReplace

_FORCED_SHARE = 0.01  # of the replacements; fewer forced ones hardly move the cost


def edge_warnings(plant: RepairReplace, metrics: Mapping[str, float], description: Description) -> list[str]:
    shares = {key: metrics[f"{key}_share"] for key in ("max_age", "max_failures")}
    return [
        f"{key} forces {share:.1%} of the replacements. Raise it, unless it is a real rule."
        for key, share in shares.items()
        if share > _FORCED_SHARE
    ]
