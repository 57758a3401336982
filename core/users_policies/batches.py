"""Batches of what an agent sees: an array with a row for each copy, or a dict or tuple of such."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Ints


def leaves(batch: Any) -> list[Any]:
    if isinstance(batch, Mapping | tuple):
        return [
            leaf
            for part in (batch.values() if isinstance(batch, Mapping) else batch)
            for leaf in leaves(part)
        ]
    return [batch]


def size(batch: Any) -> int:
    return len(leaves(batch)[0])


def picked(batch: Any, rows: int | slice | Ints) -> Any:
    """A copy, which the user's code may edit."""
    if isinstance(batch, Mapping):
        return {key: picked(part, rows) for key, part in batch.items()}
    if isinstance(batch, tuple):
        return tuple(picked(part, rows) for part in batch)
    if isinstance(batch, list):
        return picked(np.array(batch), rows)
    part = batch[rows]
    return part.clone() if hasattr(part, "clone") else copy.copy(part)


def stacked(rows: Sequence[Any]) -> Any:
    if isinstance(rows[0], Mapping):
        return {key: stacked([row[key] for row in rows]) for key in rows[0]}
    return tuple(map(stacked, zip(*rows, strict=True))) if isinstance(rows[0], tuple) else np.array(rows)


def flattened(batch: Any) -> Array:
    return np.concatenate(
        [np.asarray(leaf, dtype=float).reshape(len(leaf), -1) for leaf in leaves(batch)], axis=1
    )


def alike(batch: Any, other: Any) -> bool:
    """To single precision."""
    first, second = flattened(batch), flattened(other)
    return first.shape == second.shape and bool(np.allclose(first, second, rtol=1e-5, atol=1e-6))
