"""The command that fits a life to failure records."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import wearlab
from wearlab.cli import options as take
from wearlab.cli.output import print_json, print_notes, print_table, public, say, working

if TYPE_CHECKING:
    from wearlab.fitting import Fitted

_ROLES = {"failed": "1 means failed", "censored": "1 means censored", "flag": "failed or censored, in words"}


def _print_fits(fitted: "Fitted") -> None:
    say(f"{fitted.failures:,} failures and {fitted.censored:,} censored; {fitted.truncated:,} entered late.")
    say(
        "Columns: "
        + "; ".join(f"'{title}': {_ROLES.get(role, role)}" for role, title in fitted.columns.items())
        + "."
    )
    if fitted.unused_columns:
        say("Not used: " + ", ".join(f"'{title}'" for title in fitted.unused_columns) + ".")
    say()
    rows = []
    for each in fitted.fits:
        for place, (name, value) in enumerate(each.parameters.items()):
            first = (
                [each.dist, f"{each.aic:.3f}", f"{each.log_likelihood:.3f}"] if place == 0 else ["", "", ""]
            )
            rows.append([*first, name, f"{value:.5g}", "[{:.5g}, {:.5g}]".format(*each.intervals[name])])
    print_table(["law", "AIC", "log-likelihood", "parameter", "estimate", "95% interval"], rows)
    print_notes([f"{dist} was left out: {reason}." for dist, reason in fitted.skipped.items()], "Note")
    say(f"\nFor a scenario file:\n{fitted.fits[0].line}")


def fit(
    file: Annotated[Path, Argument(help="Failure records, as CSV or xlsx.")],
    time: Annotated[str | None, Option(help="The column of ages at failure or censoring.")] = None,
    failed: Annotated[
        str | None, Option(help="The column in which 1 means failed; none if all failed.")
    ] = None,
    censored: Annotated[str | None, Option(help="The column in which 1 means still working.")] = None,
    entry: Annotated[str | None, Option(help="The column of ages at which observation began.")] = None,
    count: Annotated[str | None, Option(help="The column of how many units each row stands for.")] = None,
    repairable: Annotated[
        bool, Option("--repairable", help="Times are cumulative; also fit repair_efficiency.")
    ] = False,
    machine: Annotated[
        str | None, Option(help="With --repairable, the column that names the machine.")
    ] = None,
    decimal: Annotated[str | None, Option(help="point or comma, where the file leaves it open.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook that has several.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the fits over the Kaplan-Meier curve.")
    ] = None,
    as_json: take.AsJson = False,
) -> None:
    """Fit a machine's life to failure records."""
    if plot:
        from wearlab.experiments.reports.figures import files, lifetimes

        files.check_ending(plot)
        take.check_destination(plot, str(file))
    with working("Fitting"):
        columns = {
            "time": time,
            "failed": failed,
            "censored": censored,
            "entry": entry,
            "count": count,
            "machine": machine,
        }
        fitted = wearlab.fit(file, repairable=repairable, decimal=decimal, sheet=sheet, **columns)
    if plot:
        files.save(lifetimes.fit_plot(fitted), plot)
    if not as_json:
        _print_fits(fitted)
        return
    fits = [
        {
            "dist": each.dist,
            **each.parameters,
            **{key: getattr(each, key) for key in ("log_likelihood", "aic", "intervals", "line")},
        }
        for each in fitted.fits
    ]
    print_json({**public(fitted), "fits": fits})
