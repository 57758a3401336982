"""Telling which of a command's jobs a folder holds, where an earlier release wrote that folder."""

import json
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from wearlab.core.errors import ScenarioError
from wearlab.experiments.studies.jobs import Job, Result, plain
from wearlab.systems.formats import implied_keys
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario
from wearlab.systems.tables import TableScenario


def _in_format(plant: Scenario, version: int) -> Scenario:
    """With what that format implies for the keys that the user has left out."""
    if not isinstance(plant, TableScenario):
        return plant
    implied = implied_keys(version, set(plant.key_names) - plant.model_fields_set)
    return load(plant, **{key: value for key, value in implied.items() if getattr(plant, key) != value})


def as_stored(jobs: Sequence[Job], stored_keys: Container[str], version: int) -> list[Job]:
    """The jobs, with each plant that the study holds read in the study's scenario format."""
    plants = {id(job.base): job.base for job in jobs}  # equal ones can differ in the keys that were left out
    in_format = {number: _in_format(plant, version) for number, plant in plants.items()}
    read = [replace(job, base=in_format[id(job.base)]) for job in jobs]
    held = {job.base for job in read if job.key in stored_keys}
    return [other if other.base in held else job for job, other in zip(jobs, read, strict=True)]


def _table(plant: Scenario) -> dict[str, Any]:
    return {"system": plant.system, **plant.keys_and_values()}


def _question(task: str, settings: dict[str, Any], table: dict[str, Any]) -> str:
    return json.dumps(plain([task, settings, table]), sort_keys=True)


def are_repeated(results: Iterable[Result], jobs: Sequence[Job], version: int) -> bool:
    """Whether the jobs ask again all that these results answered.

    Keys cannot tell, as a model's key changes with its code, and the gallery's code with a release.
    """
    answered = set()
    for result in results:
        if table := result.get("scenario"):  # a plant that was refused has none
            with suppress(ScenarioError):  # a user's model, or a law from SciPy, is compared as written
                table = _table(load(table | {"format": version}))
            answered.add(_question(result["task"], result["settings"], table))
    for job in jobs if answered else ():
        with suppress(ScenarioError):
            answered.discard(_question(job.task.__name__, job.settings, _table(job.scenario())))
    return not answered
