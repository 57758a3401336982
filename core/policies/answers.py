"""Checking what a user's policy returns."""

import traceback
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import PolicyError

_ROW_SUM = 1e-4  # how far probabilities may be from summing to one: ample for single precision


def failure(what: str, error: Exception) -> PolicyError:
    """An exception in the user's code, with the line that raised it."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return PolicyError(
        f"{what} raised {type(error).__name__} at {place.filename}, line {place.lineno}: {error}"
    )


def numbers(answer: Any) -> Floats:
    if hasattr(answer, "detach"):  # a tensor
        answer = answer.detach().cpu().double().numpy()
    try:
        if answer is None:
            raise TypeError
        return np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise PolicyError(f"The policy must return numbers, but returned {str(answer)[:60]}.") from None


def checked_actions(answer: Any, rows: int, count: int) -> Ints:
    actions = numbers(answer)
    if actions.shape not in ((), (rows,), (rows, 1)):
        raise PolicyError(
            f"The policy returned shape {actions.shape} for {rows} observations. Return one action for "
            "each, or evaluate with stochastic=True to score a row of probabilities for each."
        )
    wrong = ~np.isin(actions, np.arange(count))
    if wrong.any():
        raise PolicyError(
            f"The policy returned the action {actions[wrong].flat[0]:g}. "
            f"Actions here are the whole numbers from 0 to {count - 1}."
        )
    return np.broadcast_to(actions.reshape(-1), rows).astype(np.int64)


def checked_probabilities(answer: Any, rows: int, count: int) -> Floats:
    chances, shape = numbers(answer), (rows, count)
    if chances.shape not in (shape, shape[1:]):
        raise PolicyError(
            f"With stochastic=True the policy must return a row of {shape[1]} probabilities for each "
            f"observation, shape {shape}; it returned shape {chances.shape}."
        )
    if not are_probabilities(chances):
        raise PolicyError("Each row of action probabilities must be non-negative and sum to one.")
    return np.broadcast_to(chances / chances.sum(axis=-1, keepdims=True), shape)


def are_probabilities(rows: Floats) -> bool:
    return bool((rows >= 0).all() and (abs(rows.sum(axis=-1) - 1) < _ROW_SUM).all())


def are_scores(answer: Floats, count: int) -> bool:
    return answer.ndim == 2 and answer.shape[1] == count > 1


def chosen_actions(answer: Floats, count: int) -> Ints:
    """From an agent's actions, or its rows of scores by action."""
    if not are_scores(answer, count):
        return checked_actions(answer, len(answer), count)
    if np.isnan(answer).any():
        raise PolicyError("The agent's scores are NaN: it has diverged, or was given the wrong inputs.")
    return np.asarray(answer.argmax(axis=1))


def softmax(logits: Floats) -> Floats:
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def drawn(probabilities: Floats, rng: np.random.Generator) -> Ints:
    """An action for each row."""
    below = np.cumsum(probabilities[:, :-1], axis=1)
    return np.asarray((rng.random(len(below))[:, None] >= below).sum(axis=1))
