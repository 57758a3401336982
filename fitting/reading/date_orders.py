"""Which of a date's three numbers is the day, the month and the year."""

import itertools
import re
from contextlib import suppress

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import times
from wearlab.fitting.reading.cells import Column

ORDERS = tuple(times.ORDERS)
_AROUND_MONTH = re.compile(r"\d\d[- ]?[A-Za-z]{3,}\.?[- ]?\d\d(?!\d)")
_ENOUGH_DATES = 8  # different ones; fewer could crowd together or come in order by chance
_WIDER = 3  # times the span of the right reading: that of one which takes the days for years
_SLIPS = 0.05  # of the dates, which may be mistyped
_CLEARLY = 0.15  # more of the rows in order


def _days(texts: list[str], order: str) -> Floats:
    """NaN for a date that cannot be in this order."""
    days, first_year = dict.fromkeys(texts, np.nan), times.first_year_of(texts, order)[0]
    for text in days:
        with suppress(ValueError, OverflowError):
            days[text] = times.instant(text, order, first_year).toordinal()
    return np.array([days[text] for text in texts])


def _year(text: str, order: str) -> str:
    return re.split(r"\D", text)[0 if order == "year-first" else -1]


def _in_order(days: Floats) -> float:
    """The share of the steps from row to row that go the usual way, which may be backward."""
    steps = np.sign(np.diff(days))
    return float(max((steps > 0).sum(), (steps < 0).sum()) / max((steps != 0).sum(), 1))


def _is_far_likelier(days: Floats, others: Floats, years: set[str]) -> bool:
    """Days taken for years scatter a log over decades. But one day of each month looks like one year."""
    if len(np.unique(days)) < _ENOUGH_DATES or np.ptp(others) < _WIDER * np.ptp(days):
        return False
    lead = _in_order(days) - _in_order(others)
    return lead > (_CLEARLY if len(years) == 1 else -_CLEARLY)


def _contradiction(dates: Column, readings: dict[str, Floats]) -> WearlabError:
    day_first, month_first = (dates[int(np.isnan(readings[order]).argmax())] for order in ORDERS[1::-1])
    return WearlabError(
        "Line {} has the day first ({}), and line {} the month ({}). Write all dates one way.".format(
            *day_first, *month_first
        )
    )


def _question(dates: Column, readings: dict[str, Floats]) -> WearlabError:
    line, text = dates[int((np.ptp(list(readings.values()), axis=0) > 0).argmax())]
    meanings = " or ".join(f"{times.instant(str(text), order):%d %B %Y}".lstrip("0") for order in readings)
    options = " or ".join(f"--dates {order}" for order in readings)
    where = f"Line {line}" if line else "An option"
    likeliest = min(readings, key=lambda order: (-_in_order(readings[order]), np.ptp(readings[order])))
    return Question(f"{where}: the date {text} could be {meanings}. Say which: {options}.", dates=likeliest)


def _but_for_a_slip(readings: dict[str, Floats], possible: dict[str, Floats]) -> dict[str, Floats]:
    """The readings with the year at the other end, if only a slip such as 31/02/19 rules them out."""
    others = [order for order in ORDERS if (order == "year-first") != ("year-first" in possible)]
    slips = {order: np.isnan(readings[order]) for order in others if order not in possible}
    return {
        order: np.where(is_slip, np.nanmedian(readings[order]), readings[order])
        for order, is_slip in slips.items()
        if len(is_slip) >= _ENOUGH_DATES and is_slip.sum() <= max(_SLIPS * len(is_slip), 1)
    }


def _order_around_month(cells: Column, notes: list[str]) -> str:
    """By custom the day comes first in 19-Jan-10."""
    texts = [str(cell) for _, cell in cells if _AROUND_MONTH.match(str(cell))]
    day_first, year_first = (_days(texts, order) for order in ("day-first", "year-first"))
    if not (
        np.isfinite(year_first).all() and _is_far_likelier(year_first, day_first, {t[:2] for t in texts})
    ):
        return "day-first"
    notes.append(f"The dates are read as year-first, as in {texts[0]}. Otherwise give --dates day-first.")
    return "year-first"


def order_of(cells: Column, notes: list[str]) -> str:
    """The one under which all are dates, or by far the likeliest such. Otherwise the user is asked."""
    dates = [
        (line, found.string[: found.end(4)])
        for line, cell in cells
        if (found := times.IN_FIGURES.fullmatch(str(cell)))
    ]
    if not dates:
        return _order_around_month(cells, notes)
    readings = {order: _days([text for _, text in dates], order) for order in ORDERS}
    # One that is no date in any order gets its own error later.
    are_dates = np.atleast_1d(np.isfinite(list(readings.values())).any(axis=0))
    readings = {order: days[are_dates] for order, days in readings.items()}
    dates = list(itertools.compress(dates, are_dates))
    possible = {order: days for order, days in readings.items() if np.isfinite(days).all()}
    if not possible:
        raise _contradiction(dates, readings)
    candidates = possible | _but_for_a_slip(readings, possible)
    if not np.ptp(list(candidates.values()), axis=0).any():
        return next(iter(candidates))
    years = {order: {_year(text, order) for _, text in dates} for order in candidates}
    likely = {
        order: days
        for order, days in candidates.items()
        if not any(_is_far_likelier(candidates[other], days, years[other]) for other in candidates)
    }
    if np.ptp(list(likely.values()), axis=0).any():
        raise _question(dates, {order: readings[order] for order in likely})
    order = next(iter(likely))
    if order in possible and (others := [each for each in possible if each not in likely]):
        notes.append(
            f"The dates are read as {order}, so {dates[0][1]} is in "
            f"{times.instant(dates[0][1], order).year}. Otherwise give --dates {others[0]}."
        )
    return order
