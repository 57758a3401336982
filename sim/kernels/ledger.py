"""Booking a step's tallies at the times when they arise, for the totals over a span.

A kernel whose steps are long calls `elapse` as time passes, and cuts what accrues with `stretch`. Whatever it
leaves unbooked counts as paid at the last time that it reached, which is at first the start of the step.
Only the records of `spans` have a ledger. For all others, these functions compile to nothing.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from wearlab.core.compiling import INLINED

_TIMES = ("opens", "closes", "clock", "step_began", "discount_rate")


def with_ledger(record: np.dtype[Any]) -> np.dtype[Any]:
    """`tallied` is the record's `tally` once more, as an array."""
    assert record.fields
    kind, offset = record.fields["tally"][:2]
    amounts = np.dtype(("f8", (kind.itemsize // 8,)))
    ledger = np.dtype([*((name, "f8") for name in _TIMES), ("paid", amounts), ("counted", amounts)])
    fields = {**record.fields, "tallied": (amounts, offset), "ledger": (ledger, record.itemsize)}
    formats, offsets = zip(*(field[:2] for field in fields.values()), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets}, align=True)


def _book(machine: Any, delay: Any) -> Any:
    """Tallies are discounted to the step's start. `paid` is discounted to zero, and `counted` not at all."""
    ledger = machine.ledger
    time = ledger.clock + delay
    if ledger.opens <= time < ledger.closes:
        discount = math.exp(-ledger.discount_rate * ledger.step_began)
        growth = math.exp(ledger.discount_rate * (time - ledger.step_began))
        for place in range(len(machine.tallied)):
            amount = machine.tallied[place]
            if amount != 0:
                ledger.paid[place] += amount * discount
                ledger.counted[place] += amount * growth
    for place in range(len(machine.tallied)):
        machine.tallied[place] = 0.0


def _elapse(machine: Any, time: Any) -> Any:
    book(machine, 0.0)
    machine.ledger.clock += time


def _stretch(machine: Any, time: Any) -> Any:
    ledger = machine.ledger
    mark = ledger.opens if ledger.clock < ledger.opens else ledger.closes
    return min(mark - ledger.clock, time) if ledger.clock < mark else time


def _has_ledger(fields: Any) -> bool:
    return "ledger" in fields


def book(machine: Any, delay: float) -> None:
    """What was tallied since the last booking is paid this long after the present time."""
    if _has_ledger(machine.dtype.fields):
        _book(machine, delay)


def elapse(machine: Any, time: float) -> None:
    """What was tallied since the last booking is paid now. Then so much time passes."""
    if _has_ledger(machine.dtype.fields):
        _elapse(machine, time)


def stretch(machine: Any, time: float) -> float:
    """How much of this time can pass before the span opens or closes."""
    return float(_stretch(machine, time)) if _has_ledger(machine.dtype.fields) else time


@overload(book, jit_options=INLINED)  # type: ignore[untyped-decorator]
def _compiled_book(machine: Any, delay: Any) -> Any:
    return _book if _has_ledger(machine.fields) else _no_booking


@overload(elapse, jit_options=INLINED)  # type: ignore[untyped-decorator]
def _compiled_elapse(machine: Any, time: Any) -> Any:
    return _elapse if _has_ledger(machine.fields) else _no_clock


@overload(stretch, jit_options=INLINED)  # type: ignore[untyped-decorator]
def _compiled_stretch(machine: Any, time: Any) -> Any:
    return _stretch if _has_ledger(machine.fields) else _whole_time


def _no_booking(machine: Any, delay: Any) -> Any:
    pass


def _no_clock(machine: Any, time: Any) -> Any:
    pass


def _whole_time(machine: Any, time: Any) -> Any:
    return time
