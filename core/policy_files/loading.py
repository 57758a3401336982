"""From a policy file to the policy that it holds."""

import math
import zlib
from typing import Any

import numpy as np

from wearlab.core.errors import PolicyError
from wearlab.core.files import PathLike
from wearlab.core.fleets.policies import PriorityPolicy
from wearlab.core.policies.entry_limits import EntryLimitPolicy
from wearlab.core.policies.families import FamilyPolicy
from wearlab.core.policies.mixed import MixedPolicy
from wearlab.core.policies.policy import LimitPolicy, NetworkPolicy, Policy, TablePolicy
from wearlab.core.policy_files import format as file_format
from wearlab.core.spaces.family_keys import FamilyKeys
from wearlab.core.spaces.observations import Space


def _table(space: Space, stored: dict[str, Any]) -> TablePolicy:
    actions = file_format.unpack_array(stored, file_format.ACTION_TYPE)
    if (
        actions.shape != (space.grid.size, *space.action_set.shape)
        or not space.action_set.holds(actions).all()
    ):
        raise ValueError("its table does not fit its axes and actions")
    return TablePolicy(space, actions)


def from_content(content: dict[str, Any]) -> Policy:
    """The inverse of `Policy.to_content`."""
    space = file_format.space_from_content(content)
    if content["kind"] == "limits":
        values = np.array([math.inf if value is None else value for value in content["limits"]], dtype=float)
        if len(values) not in (1, space.grid.without(content["field"]).size):
            raise ValueError("its limits do not fit its axes")
        return LimitPolicy(space, content["field"], values, content["run"], content["stop"])
    if content["kind"] == "entry-limits":
        return EntryLimitPolicy.checked(space, content["rules"])
    if content["kind"] == "priorities":
        return PriorityPolicy.checked(space, content)
    if content["kind"] in ("network", "family-network"):
        layers = [
            (
                file_format.unpack_array(weights, file_format.WEIGHT_TYPE),
                file_format.unpack_array(biases, file_format.WEIGHT_TYPE),
            )
            for weights, biases in content["layers"]
        ]
        network = NetworkPolicy(space, layers, content["activation"], content["logits"], "joint" in content)
        is_plain = content["kind"] == "network"
        return network if is_plain else FamilyPolicy.of(network, FamilyKeys.from_content(content["family"]))
    if content["kind"] == "mixed":
        first, second = (_table(space, each) for each in content["tables"])
        if not 0 <= content["chance"] <= 1:
            raise ValueError("its chance is not from 0 to 1")
        return MixedPolicy(space, first, second, content["chance"])
    return _table(space, content["table"])


def load_policy(path: PathLike) -> Policy:
    """Read a policy written by `Policy.save` or `--save`. Reading runs no code, and needs no PyTorch.

    Args:
        path: The policy's file.

    Returns:
        The policy, which acts exactly as the saved one did.

    Raises:
        PolicyError: The file is missing, damaged or edited, or comes from a newer wearlab.

    Examples:
        >>> wearlab.solve("das-sarkar-1").policy.save("best.json")
        >>> wearlab.load_policy("best.json")(stock=2, count=[4, 5]).tolist()
        [0, 1]
    """
    content = file_format.read_content(path)
    try:
        return from_content(content)
    except (KeyError, IndexError, TypeError, ValueError, zlib.error) as cause:
        reason = f"{cause} is missing" if isinstance(cause, KeyError) else cause
        raise PolicyError(f"{path} is damaged: {reason}. Restore it, or save the policy again.") from None
