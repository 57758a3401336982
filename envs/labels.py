"""A label on an environment's spaces says which scenario it has.

Learners keep their environment's spaces, also in their saved files, so a model can be matched to its plant
later. A label holds only Python's own types, and so loads without wearlab.
"""

import json
import zlib
from dataclasses import dataclass
from typing import Any

from wearlab.core.policies import files
from wearlab.core.policies.observations import Space
from wearlab.systems.scenario import Scenario, json_substitute

_ATTRIBUTE = "wearlab_scenario"


@dataclass(frozen=True)
class Label:
    space: Space
    checksums: dict[str, int]  # of each key's value

    def differences(self, other: "Label") -> list[str]:
        keys = dict.fromkeys([*self.checksums, *other.checksums])
        return [key for key in keys if self.checksums.get(key) != other.checksums.get(key)]


def label_of(plant: Scenario) -> Label:
    texts = {
        key: json.dumps(value, sort_keys=True, default=json_substitute)
        for key, value in plant.keys_and_values().items()
    }
    return Label(plant.space, {key: zlib.crc32(text.encode()) for key, text in texts.items()})


def attach(plant: Scenario, *spaces: Any) -> None:
    content = {**files.space_to_content(plant.space), "checksums": label_of(plant).checksums}
    for space in spaces:
        setattr(space, _ATTRIBUTE, content)


def read(space: Any) -> Label | None:
    content = getattr(space, _ATTRIBUTE, None)
    return content and Label(files.space_from_content(content), content["checksums"])
