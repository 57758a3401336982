"""The command that fits a law to records."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import wearlab
from wearlab.cli import options as take
from wearlab.cli.output import working
from wearlab.cli.record_options import with_record_options
from wearlab.core.errors import WearlabError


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
    if plot:
        from wearlab.experiments.reports.figures import files, lifetimes

        if options["wear"] and not options["lives"]:
            raise WearlabError("--plot draws laws, not a wear matrix. Leave it out.")
        take.check_not_an_input(plot, str(file))
        files.check_plot_file(plot, force)
    with working("Fitting"):
        fitted = wearlab.fit(file, **options)
    if plot:
        files.save(lifetimes.fit_plot(fitted), plot)
    from wearlab.cli.fit_output import print_fitted

    print_fitted(fitted, as_json)
