"""What the command `fit` prints."""

import tomllib
from typing import Any

from wearlab.cli.output import print_json, print_notes, print_table, public, say
from wearlab.fitting.demand import FittedDemand
from wearlab.fitting.lives import Fitted, ages_in_words, reading_of
from wearlab.fitting.requests import Result
from wearlab.fitting.shown import named_groups
from wearlab.fitting.wear import FittedWear, period_of
from wearlab.systems import catalog

_ROLES = {
    "failed": "which rows failed",
    "censored": "which rows are censored",
    "truncation": "the kind of truncation",
    "flag": "failed or censored, in words",
}


def _print_columns(fitted: Result) -> None:
    used = "; ".join(f"'{title}': {_ROLES.get(role, role)}" for role, title in fitted.columns.items())
    say(f"Columns: {used}.")
    if fitted.unused_columns:
        say("Not used: " + ", ".join(f"'{title}'" for title in fitted.unused_columns) + ".")
    say()


def _print_wear(fitted: FittedWear) -> None:
    say(
        f"{sum(map(sum, fitted.counts)):,} pairs of inspections and {fitted.renewals:,} renewals. A period "
        f"is {period_of(fitted)}."
    )
    _print_columns(fitted)
    say("Pairs of inspections, by the condition at the first and at the second:")
    rows = [
        [*[name] * bool(fitted.groups), label, *map(str, row), str(sum(row))]
        for name, each in named_groups(fitted)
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


def _print_laws(fitted: Fitted | FittedDemand, counted: tuple[str, ...]) -> None:
    """`counted` are the attributes that are shown for each group."""
    rows = []
    for name, group in named_groups(fitted):
        of_group = [name, *(f"{getattr(group, each):,}" for each in counted)] if fitted.groups else []
        for fit in group.fits:
            of_law = [fit.dist, f"{fit.aic:.3f}", f"{fit.log_likelihood:.3f}"]
            for parameter, value, (low, high) in fit.estimates():
                rows.append([*of_group, *of_law, parameter, f"{value:.5g}", f"[{low:.5g}, {high:.5g}]"])
                of_group, of_law = [""] * len(of_group), [""] * len(of_law)  # each is written once
    header = ["law", "AIC", "log-likelihood", "parameter", "estimate", "95% interval"]
    print_table([*["group", *counted] * bool(fitted.groups), *header], rows)


def _print_lines(fitted: Fitted | FittedDemand) -> None:
    print_notes(fitted.remarks(), "Note")
    lines = {" ".join(name.split()): each.line for name, each in named_groups(fitted) if each.line}
    if lines:
        say("\nFor a scenario file:")
        for name, line in lines.items():
            say(f"# {name}\n{line}" if fitted.groups else line)
        for key in tomllib.loads(line):
            _print_takers(key)


def _print_lives(fitted: Fitted) -> None:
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
    for name, each in named_groups(fitted):
        for sentence in ages_in_words(each):
            say(f"{name}: {sentence}" if fitted.groups else sentence)
    _print_lines(fitted)


def _print_demand(fitted: FittedDemand) -> None:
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


def print_fitted(fitted: Result, as_json: bool) -> None:
    if as_json:
        print_json(_content(fitted))
    elif isinstance(fitted, FittedWear):
        _print_wear(fitted)
    elif isinstance(fitted, FittedDemand):
        _print_demand(fitted)
    else:
        _print_lives(fitted)
