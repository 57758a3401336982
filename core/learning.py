"""Whether a learner is at work in this process. Its simulations then never consult the exact model."""

from collections.abc import Iterator
from contextlib import contextmanager

_learners: list[None] = []  # shared by all threads, as a learner may start its own


@contextmanager
def in_progress() -> Iterator[None]:
    _learners.append(None)
    try:
        yield
    finally:
        _learners.pop()


def is_in_progress() -> bool:
    return bool(_learners)
