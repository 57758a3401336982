"""The share of a long computation that is done, for code too deep to be handed a callback.

Work is cut into nested stages, each with a share of the one around it. Nothing is reported unless someone
is `listening`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

Progress = Callable[[float], None]  # is told the share of the work that is done
_ROUNDING = 1e-9  # of shares that add up to one


@dataclass
class _Stage:
    report: Progress
    done: float  # this and the next are shares of the whole work
    end: float
    size: float
    steps: int = 1


_current: ContextVar[_Stage | None] = ContextVar("stage", default=None)


@contextmanager
def _entered(stage: _Stage) -> Iterator[None]:
    token = _current.set(stage)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def listening(report: Progress) -> Iterator[None]:
    with _entered(_Stage(report, 0.0, 1.0, 1.0)):
        yield


@contextmanager
def stage(share: float, steps: int = 1) -> Iterator[None]:
    """This share of the present stage, which will `advance` about `steps` times.

    A stage that no longer fits gets half of what is left.
    """
    outer = _current.get()
    if outer is None:
        yield
        return
    left = outer.end - outer.done
    end = outer.done + (share * outer.size if share * outer.size <= left * (1 + _ROUNDING) else left / 2)
    with _entered(_Stage(outer.report, outer.done, end, end - outer.done, steps)):
        yield
    outer.done = end
    outer.report(end)


def advance() -> None:
    """One step is done. With more steps than were expected, each counts for half of what is left."""
    if current := _current.get():
        current.done += min(current.size / current.steps, (current.end - current.done) / 2)
        current.report(current.done)


def reach(share: float) -> None:
    """So much of the present stage is done, unless more was before."""
    if current := _current.get():
        current.done = max(current.done, current.end - (1 - share) * current.size)
        current.report(current.done)


_audience: list[Callable[[str], None]] = []  # shared by all threads, as any of them may have to wait


@contextmanager
def hearing(hear: Callable[[str], None]) -> Iterator[None]:
    """Have the reasons for any unusual wait told to `hear`."""
    _audience.append(hear)
    try:
        yield
    finally:
        _audience.remove(hear)


def announce(reason: str) -> None:
    for hear in _audience:
        hear(reason)
