"""Scenarios whose keys are a table in a file, and the kinds of value that such a table holds."""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from wearlab.core import size_limits
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.reading import read_law
from wearlab.core.spelling import integer, number, plain_keys, plain_name
from wearlab.core.units import read_label
from wearlab.systems.formats import implied_keys
from wearlab.systems.scenario import Scenario, json_substitute, written

Number = Annotated[float, BeforeValidator(number)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, BeforeValidator(integer), Field(ge=0)]
Units = Annotated[Count, Field(le=size_limits.STOCK)]
Chosen = BeforeValidator(lambda value: None if plain_name(value) == "auto" else value)  # as if left out
GridStep = Annotated[Positive | None, Chosen]
Label = Annotated[str | None, PlainValidator(read_label)]
Duration = Annotated[Law, PlainValidator(read_law)]


class KeyTable(BaseModel):
    """A TOML table with fixed keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)
    timeless_laws: ClassVar[tuple[str, ...]] = ()  # the keys whose laws are of other things than time

    @model_validator(mode="before")
    @classmethod
    def _forgive_spelling(cls, data: Any) -> Any:
        return plain_keys(data) if isinstance(data, Mapping) else data

    def keys_and_values(self) -> dict[str, Any]:
        """The table as a scenario file holds it."""
        values = {key: getattr(self, key) for key in type(self).model_fields}
        return {key: _written(value) for key, value in values.items() if value is not None}

    def written_value(self, key: str) -> Any:
        return _written(getattr(self, key))

    def time_laws(self) -> dict[str, Law]:
        """The laws of its times, and of those in the tables within it, by key."""
        found = {}
        for key in type(self).model_fields:
            value = getattr(self, key)
            if isinstance(value, Law) and key not in self.timeless_laws:
                found[key] = value
            listed = value if isinstance(value, tuple) else ()
            for name, part in {
                key: value,
                **{f"{key}.{place}": each for place, each in enumerate(listed)},
            }.items():
                if isinstance(part, KeyTable):
                    found |= {f"{name}.{inner}": law for inner, law in part.time_laws().items()}
        return found


def _written(value: Any) -> Any:
    if isinstance(value, KeyTable):
        return value.keys_and_values()
    if isinstance(value, dict):
        return {name: _written(item) for name, item in value.items()}
    return [_written(item) for item in value] if isinstance(value, tuple | list) else written(value)


class TableScenario(KeyTable, Scenario):
    """A plant that a scenario file can hold."""

    time_unit: Label = None
    currency: Label = None
    _name: str = "scenario"
    _notes: tuple[str, ...] = ()  # on how its files were read
    file_keys: ClassVar[tuple[str, ...]] = ()  # those that may name a file, whose content is then their value

    __eq__, __hash__, __deepcopy__ = Scenario.__eq__, Scenario.__hash__, Scenario.__deepcopy__
    __repr__ = __str__ = Scenario.__repr__

    @classmethod
    def read_file(cls, key: str, given: Any, folder: Path, table: Mapping[str, Any]) -> tuple[Any, list[str]]:
        """The value of one of the `file_keys`, and any notes. A path is relative to `folder`."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return self._name

    @property
    def key_names(self) -> tuple[str, ...]:
        return tuple(type(self).model_fields)

    @cached_property
    def fingerprint(self) -> str:
        # Keys at their first defaults are left out, so that a plant has one fingerprint in every release.
        fields = type(self).model_fields
        defaults = {key: field.default for key, field in fields.items()} | implied_keys(1, fields)
        given = {key: value for key, value in self.keys_and_values().items() if value != defaults[key]}
        text = json.dumps([self.system, given], sort_keys=True, default=json_substitute)
        return hashlib.sha256(text.encode()).hexdigest()


def check_cells(cells: float, span: str) -> None:
    if cells > size_limits.GRID_CELLS:
        raise ValueError(
            f"grid_step cuts {span} into {cells:,.0f} cells, above the limit of {size_limits.GRID_CELLS:,}; "
            "raise grid_step, or leave it out to have it chosen"
        )


def check_tables(key: str, tables: tuple[KeyTable, ...], most: int) -> None:
    if not 1 <= len(tables) <= most:
        raise ValueError(f"{key}: give from 1 to {most} [[{key}]], not {len(tables)}")
