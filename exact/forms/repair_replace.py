"""A repair-replace policy: a critical age for each number of failures."""

from collections.abc import Mapping

from wearlab.exact.forms.description import Description, describe_limits
from wearlab.systems.repair_replace import RepairReplace

_FORCED_SHARE = 0.01  # of the replacements; fewer forced ones hardly move the cost

describe = describe_limits


def edge_warnings(plant: RepairReplace, metrics: Mapping[str, float], description: Description) -> list[str]:
    shares = {key: metrics[f"{key}_share"] for key in ("max_age", "max_failures")}
    return [
        f"{key} forces {share:.1%} of the replacements. Raise it, unless it is a real rule."
        for key, share in shares.items()
        if share > _FORCED_SHARE
    ]
