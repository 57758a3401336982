"""Suites: fixed sets of scenarios, each with a budget of steps. A released suite never changes."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from wearlab.core.errors import ScenarioError
from wearlab.core.spelling import spelt_as
from wearlab.experiments import baselines
from wearlab.experiments.studies.folders import Row
from wearlab.systems import catalog
from wearlab.systems.loading import Source, build, load
from wearlab.systems.scenario import Scenario

Read = TypeVar("Read")
_SEEDS = 5  # by default: with fewer, a bootstrap interval is much too narrow


def _suite_named(source: Source) -> str | None:
    """A file of the user's with a suite's name stays theirs."""
    return (
        spelt_as(source, catalog.suites()) if isinstance(source, str) and not os.path.isfile(source) else None
    )


def expanded(
    sources: Iterable[Any], read: Callable[[Any], Read], is_changed: bool = False
) -> tuple[list[Read | Scenario], dict[Scenario, int]]:
    """The scenarios, with a suite's in place of its name; and the steps of those from a suite."""
    plants: list[Read | Scenario] = []
    steps = {}
    for source in sources:
        if (suite := _suite_named(source)) is None:
            plants.append(read(source))
            continue
        if is_changed:
            raise ScenarioError(f"{source} is fixed, so its keys cannot be set. Leave out --set.")
        for name, table in catalog.suite_members(suite).items():
            plants.append(plant := build(name, table["scenario"], {}))
            steps[plant] = table["steps"]
    return plants, steps


def seeds(given: int | None, suite_steps: dict[Scenario, int]) -> int:
    if given is not None:
        return given
    return _SEEDS if suite_steps else 1


def baseline_rows(suite_steps: Mapping[Scenario, int]) -> list[Row]:
    """Those that ship, if the study is of exactly one suite that has any."""
    for suite in catalog.suites():
        if (rows := baselines.rows_of(suite)) and set(expanded([suite], load)[1]) == set(suite_steps):
            return rows
    return []
