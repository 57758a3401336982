"""Suites: fixed sets of scenarios, each with a budget of steps. A released suite never changes."""

import os
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path

from wearlab.core.errors import ScenarioError
from wearlab.core.spelling import plain_name
from wearlab.systems.loading import Source, build
from wearlab.systems.scenario import Scenario

_SEEDS = 5  # by default: with fewer, a bootstrap interval is much too narrow
_FOLDER = Path(__file__).parent / "suite_files"


def _file_of(source: Source) -> Path | None:
    """A file of the user's with a suite's name stays theirs."""
    if not isinstance(source, str) or os.path.isfile(source):
        return None
    return next((path for path in _FOLDER.glob("*.toml") if path.stem == plain_name(source)), None)


def expanded(
    sources: Iterable[Source], read: Callable[[Source], Scenario], is_changed: bool = False
) -> tuple[list[Scenario], dict[Scenario, int]]:
    """The scenarios, with a suite's in place of its name; and the steps of those from a suite."""
    plants, steps = [], {}
    for source in sources:
        if (path := _file_of(source)) is None:
            plants.append(read(source))
            continue
        if is_changed:
            raise ScenarioError(f"{source} is fixed, so its keys cannot be set. Leave out --set.")
        for name, table in tomllib.loads(path.read_text(encoding="utf-8")).items():
            plants.append(build(name, table["scenario"], {}))
            steps[plants[-1]] = table["steps"]
    return plants, steps


def seeds(given: int | None, suite_steps: dict[Scenario, int]) -> int:
    if given is not None:
        return given
    return _SEEDS if suite_steps else 1
