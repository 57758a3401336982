"""A plant's decision model as a file for another solver."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from wearlab.core.destinations import check_destination, is_sealed, write_sealed_lines
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike
from wearlab.exact import solving
from wearlab.exact.explicit import DecisionModel, grid_warnings, written_out
from wearlab.exact.export import cassandra, storm
from wearlab.systems.scenario import Scenario

# By suffix: what refuses a plant before it is solved, and the file's lines.
_FORMATS: dict[str, tuple[Callable[[Scenario], None], Callable[[Scenario, DecisionModel], Iterator[str]]]] = {
    ".drn": (storm.check, storm.lines),
    ".pomdp": (cassandra.check, cassandra.lines),
}


@dataclass(frozen=True)
class Export:
    """What `export` returns.

    Attributes:
        cost: That of `solve`, which another solver should find for the file.
        states: The number of states of the decision model.
        warnings: Any reasons for which the file's optimum differs from that cost, or to doubt it.
    """

    cost: float
    states: int
    warnings: list[str]


def export(plant: Scenario, path: PathLike, force: bool) -> Export:
    if (suffix := Path(path).suffix.lower()) not in _FORMATS:
        raise WearlabError(
            f"Cannot export to {path}. Name a file that ends in .drn, for Storm, or in .pomdp."
        )
    check, lines = _FORMATS[suffix]
    check_destination(path, "decision model", is_sealed, force)
    check(plant)
    model = written_out(plant)
    write_sealed_lines(path, lines(plant, model))
    best = solving.optimum(plant)
    return Export(best.cost, len(model.costs), best.warnings + grid_warnings(best))
