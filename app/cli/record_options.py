"""The options for reading records, which `fit` and `advise` share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from typer import Option

Command = TypeVar("Command", bound=Callable[..., None])


def _text(meaning: str, form: str | None = None, kind: Any = str) -> tuple[Any, Any, None]:
    return kind | None, Option(metavar=form, help=meaning), None


def _column(meaning: str, kind: Any = str) -> tuple[Any, Any, None]:
    return _text(f"The column {meaning}.", "COLUMN", kind)


def _switch(name: str, meaning: str) -> tuple[Any, Any, bool]:
    return bool, Option(f"--{name}", help=meaning), False


_VALUES = "COLUMN=VALUE,VALUE"
_OPTIONS = {
    "time": _column("of ages at failure or censoring, or of the dates of events"),
    "failed": _column(f"in which 1 means failed; or {_VALUES}"),
    "censored": _column(f"in which 1 means still working; or {_VALUES}"),
    "entry": _column("of ages at which observation began"),
    "count": _column("of how many units each row stands for"),
    "lower": _column("of ages at which units were last seen working"),
    "upper": _column("of ages at which they were found failed; empty for a survivor"),
    "start": _column("of dates, clock times or readings at which lives began"),
    "end": _column("of those at which they ended"),
    "machine": _column("that names the machine; lives are the gaps between its times"),
    "meter": _column("of an hour meter or odometer that need not start at zero"),
    "by": _column("whose groups or parts are fitted apart. It may be repeated", list[str]),
    "where": _text("Keep only these rows. It may be repeated.", _VALUES, list[str]),
    "ignore": _column(
        "that says nothing of the lives; or rest, for all without a role. It may be repeated", list[str]
    ),
    "renewed": _text(
        "The rows that renew a machine, besides failures; or a column that marks them; or none.", _VALUES
    ),
    "merge": _text("Make one event of a machine's orders within this time.", "TIME"),
    "snapshots": _switch("snapshots", "Rows give each unit's status now and then."),
    "repairable": _switch("repairable", "Times count from new; also fit repair_efficiency."),
    "repair_efficiency": _text(
        "The share of the age that a repair takes off; 0 for minimal repair.", "SHARE"
    ),
    "gaps": _switch("gaps", "Times are those between failures."),
    "unit": _text("The unit of the result: seconds, minutes, hours, days, ... years."),
    "since": _text("When the records began, so that older units enter late; or none.", "DATE"),
    "until": _text("The date or age at which they end; or none, to leave running lives out.", "DATE"),
    "retired": _text("The machines that left service on a day that is not known.", "NAME,NAME"),
    "dates": _text("day-first, month-first, year-first, or serial for a spreadsheet's day numbers."),
    "decimal": _text("point or comma, where the file leaves it open."),
    "sheet": _text("The sheet of a workbook that has several."),
    "key": _text("The scenario's key that the law is for, such as repair_time."),
    "demand": _column("of quantities by period, to which the law of a count is fitted"),
    "wear": _switch("wear", "Fit a wear matrix to inspections."),
    "condition": _column("of conditions, with --wear"),
    "conditions": _text("With --wear, its values from new to failed.", "A,B,C"),
    "period": _text("With --wear, the time for which the matrix is.", "TIME"),
    "failure_time": _text("With --wear: found at an inspection, or exact."),
    "lives": _switch("lives", "With --wear, fit the lives from new to failure."),
}


def with_record_options(command: Command) -> Command:
    """They take the place of the command's `**options`."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    shared = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
        )
        for name, (kind, option, default) in _OPTIONS.items()
    ]
    command.__signature__ = signature.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
    return command
