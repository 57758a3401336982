"""Policy files: JSON, with arrays compressed inside it. Loading one runs no code."""

import base64
import math
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np

from wearlab.core import size_limits
from wearlab.core.arrays import Array
from wearlab.core.errors import PolicyError
from wearlab.core.files import PathLike, read_stored, write_stored
from wearlab.core.policies.observations import Axis, Grid
from wearlab.core.policies.policy import LimitPolicy, NetworkPolicy, Policy, Space, TablePolicy

FORMAT = 1


def _packed(array: Array, dtype: str) -> dict[str, Any]:
    data = zlib.compress(np.ascontiguousarray(array, dtype=dtype).tobytes())
    return {"shape": list(array.shape), "zlib_base64": base64.b64encode(data).decode()}


def _unpacked(stored: dict[str, Any], dtype: str) -> Array:
    if not 0 < math.prod(stored["shape"]) <= size_limits.STATES:
        raise ValueError("an array's size is out of range")
    size = math.prod(stored["shape"]) * np.dtype(dtype).itemsize
    data = zlib.decompressobj().decompress(base64.b64decode(stored["zlib_base64"]), size + 1)
    return np.frombuffer(data, dtype=dtype).reshape(stored["shape"]).copy()


def to_content(policy: Policy) -> dict[str, Any]:
    """The policy as the JSON object that its file holds."""
    rule: dict[str, Any]
    if isinstance(policy, LimitPolicy):
        values = [None if math.isinf(value) else value for value in policy.limits.tolist()]
        rule = {"kind": "limits", "field": policy.field, "run": policy.run, "stop": policy.stop}
        rule["limits"] = values
    elif isinstance(policy, NetworkPolicy):
        rule = {"kind": "network", "activation": policy.activation, "logits": policy.logits}
        rule["layers"] = [[_packed(array, "<f4") for array in layer] for layer in policy.layers]
    else:
        rule = {"kind": "table", "table": _packed(policy.table(policy.space.grid), "<i2")}
    space = policy.space
    return {
        "system": space.system,
        "shape": space.shape,
        "axes": [asdict(axis) for axis in space.grid.axes],
        "shown_axes": [asdict(axis) for axis in (space.shown or space.grid).axes],
        "actions": list(space.actions),
        **rule,
    }


def from_content(content: dict[str, Any]) -> Policy:
    grid, shown = (Grid(tuple(Axis(**axis) for axis in content[key])) for key in ("axes", "shown_axes"))
    space = Space(content["system"], grid, tuple(content["actions"]), content["shape"], shown)
    if content["kind"] == "limits":
        values = np.array([math.inf if value is None else value for value in content["limits"]], dtype=float)
        if len(values) not in (1, grid.without(content["field"]).size):
            raise ValueError("its limits do not fit its axes")
        return LimitPolicy(space, content["field"], values, content["run"], content["stop"])
    if content["kind"] == "network":
        layers = [(_unpacked(left, "<f4"), _unpacked(right, "<f4")) for left, right in content["layers"]]
        return NetworkPolicy(space, layers, content["activation"], content["logits"])
    actions = _unpacked(content["table"], "<i2")
    if actions.shape != (grid.size,) or actions.min() < 0 or actions.max() >= len(space.actions):
        raise ValueError("its table does not fit its axes and actions")
    return TablePolicy(space, actions)


def save_policy(policy: Policy, path: PathLike) -> None:
    write_stored(path, "policy", FORMAT, to_content(policy))


def load_policy(path: PathLike) -> Policy:
    """Read a policy written by `Policy.save` or `--save`."""
    content = read_stored(path, "policy", FORMAT, size_limits.POLICY_BYTES, PolicyError)
    try:
        return from_content(content)
    except (KeyError, TypeError, ValueError, zlib.error) as cause:
        reason = f"{cause} is missing" if isinstance(cause, KeyError) else cause
        raise PolicyError(f"{path} is damaged: {reason}. Restore it, or save the policy again.") from None
