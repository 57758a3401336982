"""The public functions for studies. Each returns a tidy table.

With `out`, finished jobs are stored there and a second call resumes; the folder also gets `results.csv`
and `report.html`. `jobs` is the number of local processes; above one, guard your script with
`if __name__ == "__main__":`. `scheduler` is the address of a Dask scheduler to use instead.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from wearlab.core.errors import ScenarioError
from wearlab.core.files import PathLike
from wearlab.experiments.reports import tables
from wearlab.experiments.studies import folders
from wearlab.experiments.studies.bench import run_bench
from wearlab.experiments.studies.runner import Where
from wearlab.experiments.studies.study import Effort, Study
from wearlab.experiments.studies.sweep import run_sweep
from wearlab.systems.loading import Source, load

if TYPE_CHECKING:
    import pandas as pd


def _frame(study: Study) -> "pd.DataFrame":
    table = tables.frame(study.rows)
    table.attrs["notes"] = study.notes
    return table


def bench(
    scenario: Source | Sequence[Source],
    *,
    agents: str | Iterable[str] | None = None,
    seeds: int = 1,
    steps: int | None = None,
    decisions: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> "pd.DataFrame":
    """The optimum, the heuristics and the learners in `agents` (by default "smart"), side by side."""
    plants = [load(each) for each in scenario] if isinstance(scenario, list | tuple) else [load(scenario)]  # type: ignore[arg-type]
    if not plants:
        raise ScenarioError("Give at least one scenario.")
    effort = Effort(seeds, steps, decisions, hyperparameters or {})
    return _frame(run_bench(plants, agents, effort, out, Where(jobs, scheduler)))


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]],
    *,
    agents: str | Iterable[str] | None = None,
    seeds: int = 1,
    steps: int | None = None,
    decisions: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> "pd.DataFrame":
    """The policies in `agents` (by default "optimal") at every combination of the values in `vary`."""
    effort = Effort(seeds, steps, decisions, hyperparameters or {})
    return _frame(run_sweep(load(scenario), vary, agents, effort, out, Where(jobs, scheduler)))


def reproduce(
    paper: str | None = None, *, out: PathLike | None = None, jobs: int = 1, scheduler: str | None = None
) -> "pd.DataFrame":
    """The numerical tables of one paper, or of all five: published beside computed."""
    from wearlab.experiments.papers import reproduction

    return tables.frame(reproduction.reproduce(paper, out, Where(jobs, scheduler)))


def load_results(folder: PathLike) -> "pd.DataFrame":
    """The table of a finished study."""
    return tables.frame(folders.read_rows(folder))
