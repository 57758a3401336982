"""Finding the user's own line behind a fault."""

import linecache
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from types import CodeType, FrameType
from typing import Any

from wearlab.core.errors import WearlabError
from wearlab.core.steps.values import StepError
from wearlab.core.users_code.ownership import is_users_path

_MACHINERY = os.path.dirname(__file__)


@dataclass(frozen=True)
class SourceLine:
    file: str
    number: int

    @classmethod
    def first_of(cls, function: Any) -> "SourceLine":
        return cls(function.__code__.co_filename, function.__code__.co_firstlineno)

    def __str__(self) -> str:
        return f"{self.file}, line {self.number}"

    @property
    def quoted(self) -> str:
        """On a line of its own, if its text can be had."""
        linecache.checkcache(self.file)
        text = linecache.getline(self.file, self.number).strip()
        return f"\n    {text}" if text else ""


def line_of(error: BaseException) -> SourceLine | None:
    """The deepest of the user's. In an installed model, the deepest in its own file."""
    lines = [
        SourceLine(frame.f_code.co_filename, number)
        for frame, number in traceback.walk_tb(error.__traceback__)
    ]
    outside = [line for line in lines if os.path.dirname(line.file) != _MACHINERY]
    own = [line for line in outside if line.file == outside[0].file or _is_users(line.file)]
    return own[-1] if own else None


def _is_users(file: str) -> bool:
    return is_users_path(file) and (file.startswith("<") or os.path.exists(file)) and "<frozen" not in file


def cause_of(error: BaseException) -> str:
    if isinstance(error, StepError | WearlabError):
        return str(error)
    if isinstance(error, IndexError):
        return f"An index is past the end of an array, or is not a whole number ({error})."
    return f"{type(error).__name__}: {str(error).rstrip('.')}."


def watched(
    run: Callable[[], Any], code: CodeType, look: Callable[[], Any]
) -> tuple[SourceLine | None, SourceLine | None]:
    """Run something again, line by line: where `look` last changed, and where `code` returned."""
    changed = returned = previous = None
    seen = look()

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal changed, returned, previous, seen
        file = frame.f_code.co_filename
        if file != code.co_filename and not _is_users(file):
            return None
        if (now := look()) != seen:
            changed, seen = previous, now
        previous = SourceLine(file, frame.f_lineno)
        if event == "return" and frame.f_code is code:
            returned = previous
        elif event == "return" and frame.f_back:  # whose line goes on
            previous = SourceLine(frame.f_back.f_code.co_filename, frame.f_back.f_lineno)
        return trace

    debugger = sys.gettrace()
    sys.settrace(trace)
    try:
        with suppress(Exception):
            run()
    finally:
        sys.settrace(debugger)
    return changed, returned
