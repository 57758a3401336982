"""What the commands print. Results go to stdout; progress and errors go to stderr."""

import codecs
import json
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from wearlab.core.progress import hearing

_LEAST_SHARE = 0.01  # of the work, before which its pace says nothing
# Seconds before a line of progress, by whether a terminal shows it. In a log, every line stays.
_FIRST_PAUSE, _LATER_PAUSE = {True: 1.0, False: 20.0}, {True: 0.25, False: 30.0}


def _printable(text: str) -> str:
    """A file's name must not be able to steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def say(text: str = "") -> None:
    print(_printable(text))


def print_toml(text: str) -> None:
    """A file made from this must be UTF-8. On a stream of another encoding, TOML's escapes keep the text."""
    is_utf8 = codecs.lookup(sys.stdout.encoding or "ascii").name == "utf-8"

    def written(character: str) -> str:
        if character == "\n" or (character.isprintable() and (is_utf8 or character.isascii())):
            return character
        return f"\\u{ord(character):04X}" if ord(character) <= 0xFFFF else f"\\U{ord(character):08X}"

    print("".join(map(written, text.rstrip())))


def complain(text: str) -> None:
    print(_printable(text), file=sys.stderr, flush=True)


def public(result: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(result).items() if not name.startswith("_")}


def print_json(content: dict[str, Any]) -> None:
    from wearlab.experiments.studies.jobs import plain

    print(json.dumps(plain(content), allow_nan=False))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Never narrowed to the window, which would cut digits off."""
    lines = [[_printable(cell) for cell in row] for row in ([header] if any(header) else []) + list(rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    if any(header):
        lines.insert(1, ["-" * min(width, 40) for width in widths])
    for line in lines:
        cells = (cell + " " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True))
        print("  ".join(cells).rstrip())


def print_notes(notes: Sequence[str], label: str = "Warning") -> None:
    for note in notes:
        say(f"{label}: {note}")


@cache
def _explain_once(reason: str) -> None:
    print(f"\r\x1b[K{reason}" if sys.stderr.isatty() else reason, file=sys.stderr, flush=True)


@contextmanager
def working(label: str) -> Iterator[Callable[[float], None]]:
    """Progress, once the work has lasted: on one line in a terminal, else a line now and then."""
    began, done, live = time.monotonic(), threading.Event(), sys.stderr.isatty()
    share, reported = 0.0, began

    def report(fraction: float) -> None:
        nonlocal share, reported
        share, reported = fraction, time.monotonic()

    def status() -> str:
        now = time.monotonic()
        if not _LEAST_SHARE <= share < 1:
            return f"{label}: {now - began:.0f} s"
        left = (reported - began) / share - (now - began)
        outlook = f"about {left:.0f} s left" if left >= 1 else "nearly done, or slower than it began"
        return f"{label}: {share:.0%}, {now - began:.0f} s; {outlook}"

    def tick() -> None:
        pause, shown = _FIRST_PAUSE[live], False
        while not done.wait(pause):
            line = status()
            print(f"\r{line}\x1b[K" if live else line, end="" if live else "\n", file=sys.stderr, flush=True)
            pause, shown = _LATER_PAUSE[live], True
        if live and shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        with hearing(_explain_once):
            yield report
    finally:
        done.set()
        ticker.join()
