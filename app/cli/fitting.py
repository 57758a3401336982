"""The command that fits a law to records."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import wearlab
from wearlab.cli import options as take
from wearlab.cli.output import print_json, print_notes, print_table, public, say, working
from wearlab.cli.record_options import with_record_options
from wearlab.core.errors import WearlabError
from wearlab.systems import catalog

if TYPE_CHECKING:
    from wearlab.fitting.demand import FittedDemand
    from wearlab.fitting.lives import Fitted
    from wearlab.fitting.wear import FittedWear

_ROLES = {
    "failed": "which rows failed",
    "censored": "which rows are censored",
    "truncation": "the kind of truncation",
    "flag": "failed or censored, in words",
}


def _named(fitted: Any) -> dict[str, Any]:
    """Its groups, or else itself."""
    from wearlab.fitting.shown import label_of

    return {label_of(label): group for label, group in fitted.groups.items()} or {"": fitted}


def _print_columns(fitted: "Fitted | FittedWear | FittedDemand") -> None:
    used = "; ".join(f"'{title}': {_ROLES.get(role, role)}" for role, title in fitted.columns.items())
    say(f"Columns: {used}.")
    if fitted.unused_columns:
        say("Not used: " + ", ".join(f"'{title}'" for title in fitted.unused_columns) + ".")
    say()


def _print_wear(fitted: "FittedWear") -> None:
    from wearlab.fitting.wear import period_of

    say(
        f"{sum(map(sum, fitted.counts)):,} pairs of inspections and {fitted.renewals:,} renewals. A period "
        f"is {period_of(fitted)}."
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


def _law_rows(fitted: "Fitted | FittedDemand") -> list[list[str]]:
    rows = []
    for each in fitted.fits:
        for place, (name, value, ends) in enumerate(each.estimates()):
            first = ["", "", ""] if place else [each.dist, f"{each.aic:.3f}", f"{each.log_likelihood:.3f}"]
            rows.append([*first, name, f"{value:.5g}", "[{:.5g}, {:.5g}]".format(*ends)])
    return rows


def _print_laws(fitted: "Fitted | FittedDemand", counted: tuple[str, ...]) -> None:
    """`counted` are the attributes that are shown for each group."""
    header = ["law", "AIC", "log-likelihood", "parameter", "estimate", "95% interval"]
    rows = [] if fitted.groups else _law_rows(fitted)
    for name, group in _named(fitted).items() if fitted.groups else ():
        counts = [name, *(f"{getattr(group, each):,}" for each in counted)]
        rows += [
            [*([""] * len(counts) if place else counts), *row] for place, row in enumerate(_law_rows(group))
        ]
    print_table([*["group", *counted] * bool(fitted.groups), *header], rows)


def _print_lines(fitted: "Fitted | FittedDemand") -> None:
    print_notes(fitted.remarks(), "Note")
    lines = {" ".join(name.split()): each.line for name, each in _named(fitted).items() if each.line}
    if lines:
        say("\nFor a scenario file:")
        for name, line in lines.items():
            say(f"# {name}\n{line}" if fitted.groups else line)
        for key in tomllib.loads(line):
            _print_takers(key)


def _print_lives(fitted: "Fitted") -> None:
    from wearlab.fitting.lives import ages_in_words, reading_of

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
    _print_laws(fitted, ("failures", "censored"))
    for name, each in _named(fitted).items():
        for sentence in ages_in_words(each):
            say(f"{name}: {sentence}" if fitted.groups else sentence)
    _print_lines(fitted)


def _print_demand(fitted: "FittedDemand") -> None:
    say(
        f"{fitted.periods:,} periods, with a mean of {fitted.mean:.4g} and a variance of "
        f"{fitted.variance:.4g}."
    )
    _print_columns(fitted)
    _print_laws(fitted, ("periods",))
    _print_lines(fitted)


def _content(fitted: Any) -> dict[str, Any]:
    """For JSON."""
    groups = {label: _content(each) for label, each in fitted.groups.items()}
    content = public(fitted) | {"groups": groups, "line": fitted.line}
    figures = ("log_likelihood", "aic", "intervals", "line")
    if "fits" in content:
        content["fits"] = [
            {"dist": each.dist, **each.parameters, **{key: getattr(each, key) for key in figures}}
            for each in fitted.fits
        ]
    return content


@with_record_options
def fit(
    file: Annotated[Path, Argument(help="Failure records, inspections or demand, as CSV or xlsx.")],
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the fits over the records' own curve.")
    ] = None,
    force: take.Force = False,
    as_json: take.AsJson = False,
    **options: Any,
) -> None:
    """Fit a machine's life to failure records, its wear to inspections, or the law of a demand."""
    is_matrix = options["wear"] and not options["lives"]
    if plot:
        from wearlab.experiments.reports.figures import files, lifetimes

        if is_matrix:
            raise WearlabError("--plot draws laws, not a wear matrix. Leave it out.")
        take.check_not_an_input(plot, str(file))
        files.check_plot_file(plot, force)
    with working("Fitting"):
        fitted = wearlab.fit(file, **options)
    if plot:
        files.save(lifetimes.fit_plot(fitted), plot)
    if as_json:
        print_json(_content(fitted))
    elif is_matrix:
        _print_wear(fitted)
    else:
        (_print_demand if options["demand"] else _print_lives)(fitted)
