"""What a user's policy returns or raises."""

import traceback
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import PolicyError


def failure(what: str, error: Exception) -> PolicyError:
    """An exception in the user's code, with the line that raised it."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return PolicyError(
        f"{what} raised {type(error).__name__} at {place.filename}, line {place.lineno}: {error}"
    )


def numbers(answer: Any) -> Floats:
    """A copy, as the policy may write its next answer into the same array."""
    if hasattr(answer, "detach"):  # a tensor
        answer = answer.detach().cpu().double().numpy()
    try:
        if answer is None:
            raise TypeError
        return np.asarray(answer).astype(float)
    except (TypeError, ValueError):
        raise PolicyError(f"The policy must return numbers, but returned {str(answer)[:60]}.") from None
