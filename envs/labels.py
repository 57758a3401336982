"""A label on an environment's spaces says which scenario it has.

Learners keep their environment's spaces, also in their saved files, so a model can be matched to its plant
later. A label holds only Python's own types, and so loads without wearlab.
"""

import json
import zlib
from dataclasses import asdict, dataclass
from typing import Any

from wearlab.core.policies import files
from wearlab.core.policies.observations import Axis, Grid, Space
from wearlab.systems.scenario import Scenario, json_substitute

_ATTRIBUTE = "wearlab_scenario"


@dataclass(frozen=True)
class Label:
    space: Space
    checksums: dict[str, int]  # of each key's value
    team: dict[str, Grid]  # the scale of each member's observations, by its name
    shows_belief: bool = True

    def differences(self, other: "Label") -> list[str]:
        keys = dict.fromkeys([*self.checksums, *other.checksums])
        return [key for key in keys if self.checksums.get(key) != other.checksums.get(key)]


def label_of(plant: Scenario) -> Label:
    texts = {
        key: json.dumps(value, sort_keys=True, default=json_substitute)
        for key, value in plant.keys_and_values().items()
    }
    checksums = {key: zlib.crc32(text.encode()) for key, text in texts.items()}
    return Label(plant.space, checksums, {member.name: member.space.grid for member in plant.team})


def attach(plant: Scenario, *spaces: Any, shows_belief: bool = True) -> None:
    """Each member's spaces get the whole team's scales, since one agent may learn for all of them."""
    label = label_of(plant)
    team = {name: [asdict(axis) for axis in grid.axes] for name, grid in label.team.items()}
    content = {**files.space_to_content(plant.space), "checksums": label.checksums, "team": team}
    content |= {} if shows_belief else {"shows_belief": False}
    for space in spaces:
        setattr(space, _ATTRIBUTE, content)


def read(space: Any) -> Label | None:
    if not (content := getattr(space, _ATTRIBUTE, None)):
        return None
    team = {
        name: Grid(tuple(Axis(**axis) for axis in axes)) for name, axes in content.get("team", {}).items()
    }
    return Label(
        files.space_from_content(content), content["checksums"], team, content.get("shows_belief", True)
    )
