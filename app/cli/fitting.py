"""The command that fits a life to failure records."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

import wearlab
from wearlab.cli import options as take
from wearlab.cli.output import print_json, print_notes, print_table, public, say, working
from wearlab.core.errors import WearlabError
from wearlab.systems import catalog

if TYPE_CHECKING:
    from wearlab.fitting.lives import Fitted
    from wearlab.fitting.wear import FittedWear

_ROLES = {
    "failed": "which rows failed",
    "censored": "which rows are censored",
    "truncation": "the kind of truncation",
    "flag": "failed or censored, in words",
}


def _column(meaning: str) -> Any:
    return Option(metavar="COLUMN", help=f"The column {meaning}.")


def _named(fitted: Any) -> dict[str, Any]:
    """Its groups, or else itself."""
    from wearlab.fitting.shown import label_of

    return {label_of(label): group for label, group in fitted.groups.items()} or {"": fitted}


def _print_columns(fitted: "Fitted | FittedWear") -> None:
    used = "; ".join(f"'{title}': {_ROLES.get(role, role)}" for role, title in fitted.columns.items())
    say(f"Columns: {used}.")
    if fitted.unused_columns:
        say("Not used: " + ", ".join(f"'{title}'" for title in fitted.unused_columns) + ".")
    say()


def _print_wear(fitted: "FittedWear") -> None:
    period = f"{fitted.period:g} {fitted.unit or 'in the units of the file'}"
    say(
        f"{sum(map(sum, fitted.counts)):,} pairs of inspections and {fitted.renewals:,} renewals. A period "
        f"is {period}."
    )
    _print_columns(fitted)
    say("Pairs of inspections, by the condition at the first and at the second:")
    rows = [
        [*[name] * bool(fitted.groups), label, *map(str, row), str(sum(row))]
        for name, each in _named(fitted).items()
        for label, row in zip(each.labels, each.counts, strict=False)
    ]
    print_table([*["group"] * bool(fitted.groups), "from", *fitted.labels, "all"], rows)
    print_notes(fitted.remarks(), "Note")
    say(f"\nFor a scenario file:\n{fitted.line}")
    _print_takers("wear")


def _print_takers(key: str) -> None:
    """As a comment, so that it may be pasted too."""
    if systems := catalog.systems_with(key):
        named = ["a machine of a line" if each == "line" else each for each in systems]
        say(f"# {key} is a key of: {', '.join(named)}")


def _law_rows(fitted: "Fitted") -> list[list[str]]:
    rows = []
    for each in fitted.fits:
        for place, (name, value) in enumerate(each.parameters.items()):
            first = ["", "", ""] if place else [each.dist, f"{each.aic:.3f}", f"{each.log_likelihood:.3f}"]
            rows.append([*first, name, f"{value:.5g}", "[{:.5g}, {:.5g}]".format(*each.intervals[name])])
    return rows


def _print_fits(fitted: "Fitted") -> None:
    from wearlab.fitting.lives import reading_of

    inexact = f", {fitted.inexact:,} of them within an interval," if fitted.inexact else ""
    unit = f" Times are in {fitted.unit}." if fitted.unit else ""
    say(
        f"{fitted.failures:,} failures{inexact} and {fitted.censored:,} censored; {fitted.truncated:,} "
        f"entered late.{unit}"
    )
    _print_columns(fitted)
    say(reading_of(fitted).summary())
    print_table(*reading_of(fitted).first_lives())
    say()
    header = ["law", "AIC", "log-likelihood", "parameter", "estimate", "95% interval"]
    rows = [] if fitted.groups else _law_rows(fitted)
    for name, group in _named(fitted).items() if fitted.groups else ():
        counts = [name, f"{group.failures:,}", f"{group.censored:,}"]
        rows += [[*(["", "", ""] if place else counts), *row] for place, row in enumerate(_law_rows(group))]
    print_table([*["group", "failures", "censored"] * bool(fitted.groups), *header], rows)
    print_notes(fitted.remarks(), "Note")
    say("\nFor a scenario file:")
    for name, each in _named(fitted).items():
        say(f"# {' '.join(name.split())}\n{each.fits[0].line}" if fitted.groups else each.fits[0].line)
    for key in tomllib.loads(each.fits[0].line):
        _print_takers(key)


def _content(fitted: Any, wear: bool) -> dict[str, Any]:
    """For JSON."""
    content = {
        **public(fitted),
        "groups": {label: _content(each, wear) for label, each in fitted.groups.items()},
    }
    if wear:
        return content | {"line": fitted.line}
    figures = ("log_likelihood", "aic", "intervals", "line")
    fits = [
        {"dist": each.dist, **each.parameters, **{key: getattr(each, key) for key in figures}}
        for each in fitted.fits
    ]
    return content | {"fits": fits}


Text = str | None


def fit(
    context: Context,
    file: Annotated[Path, Argument(help="Failure records or inspections, as CSV or xlsx.")],
    time: Annotated[Text, _column("of ages at failure or censoring, or of the dates of events")] = None,
    failed: Annotated[Text, _column("in which 1 means failed; or COLUMN=VALUE,VALUE")] = None,
    censored: Annotated[Text, _column("in which 1 means still working; or COLUMN=VALUE,VALUE")] = None,
    entry: Annotated[Text, _column("of ages at which observation began")] = None,
    count: Annotated[Text, _column("of how many units each row stands for")] = None,
    lower: Annotated[Text, _column("of ages at which units were last seen working")] = None,
    upper: Annotated[Text, _column("of ages at which they were found failed; empty for a survivor")] = None,
    start: Annotated[Text, _column("of dates, clock times or readings at which lives began")] = None,
    end: Annotated[Text, _column("of those at which they ended")] = None,
    machine: Annotated[Text, _column("that names the machine; lives are the gaps between its times")] = None,
    meter: Annotated[Text, _column("of an hour meter or odometer that need not start at zero")] = None,
    by: Annotated[
        list[str] | None, _column("whose groups or parts are fitted apart. It may be repeated")
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE,VALUE", help="Keep only these rows. It may be repeated."),
    ] = None,
    ignore: Annotated[list[str] | None, _column("that says nothing of the lives. It may be repeated")] = None,
    repairable: Annotated[
        bool, Option("--repairable", help="Times count from new; also fit repair_efficiency.")
    ] = False,
    gaps: Annotated[bool, Option("--gaps", help="Times are those between failures.")] = False,
    unit: Annotated[
        Text, Option(help="For dates and hh:mm:ss: seconds, minutes, hours, days, ... years.")
    ] = None,
    until: Annotated[Text, Option(help="The date or age at which the records end.")] = None,
    dates: Annotated[
        Text, Option(help="day-first, month-first, year-first, or serial for a spreadsheet's day numbers.")
    ] = None,
    decimal: Annotated[Text, Option(help="point or comma, where the file leaves it open.")] = None,
    sheet: Annotated[Text, Option(help="The sheet of a workbook that has several.")] = None,
    key: Annotated[str, Option(help="The scenario's key to print, such as repair_time.")] = "time_to_failure",
    wear: Annotated[bool, Option("--wear", help="Fit a wear matrix to inspections.")] = False,
    condition: Annotated[Text, _column("of conditions, with --wear")] = None,
    conditions: Annotated[
        Text, Option(metavar="A,B,C", help="With --wear, its values from new to failed.")
    ] = None,
    renewed: Annotated[Text, _column("that marks renewals, with --wear; or COLUMN=VALUE,VALUE")] = None,
    period: Annotated[float | None, Option(help="With --wear, the time for which the matrix is.")] = None,
    failure_time: Annotated[Text, Option(help="With --wear: found at an inspection, or exact.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the fits over the records' own survival.")
    ] = None,
    force: take.Force = False,
    as_json: take.AsJson = False,
) -> None:
    """Fit a machine's life to failure records, or its wear to inspections."""
    if plot:
        from wearlab.experiments.reports.figures import files, lifetimes

        if wear:
            raise WearlabError("--plot draws lives, not a wear matrix. Leave it out.")
        take.check_not_an_input(plot, str(file))
        files.check_plot_file(plot, force)
    of_the_command = ("file", "plot", "force", "as_json")
    options = {name: value for name, value in context.params.items() if name not in of_the_command}
    options["ignore"] = ignore or ()
    with working("Fitting"):
        fitted = wearlab.fit(file, **options)
    if plot:
        files.save(lifetimes.fit_plot(fitted), plot)
    if as_json:
        print_json(_content(fitted, wear))
    else:
        (_print_wear if wear else _print_fits)(fitted)
