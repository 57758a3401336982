"""A label on an environment's spaces says which scenarios have been played in it.

Learners keep their environment's spaces, also in their saved files, so a model can be matched to its plants
later. A label holds only Python's own types, and so loads without wearlab.
"""

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from wearlab.core.policy_files import format as file_format
from wearlab.core.spaces.family_keys import FamilyKeys
from wearlab.core.spaces.observations import Axis, Grid, Space
from wearlab.systems.membership import family_keys
from wearlab.systems.scenario import Scenario, json_substitute

_ATTRIBUTE = "wearlab_scenario"
# Plants in a label; and as many again, if each has a scale of its own. So a curriculum stays small in a file.
_MOST_PLANTS = 64
Content = dict[str, Any]


@dataclass(frozen=True)
class Label:
    """Of one plant."""

    space: Space
    checksums: dict[str, int]  # of each key's value
    team: dict[str, Grid]  # the scale of each member's observations, by its name
    family: FamilyKeys | None = None  # if it was shown as one of a family

    def differences(self, other: "Label") -> list[str]:
        keys = dict.fromkeys([*self.checksums, *other.checksums])
        varied = self.family.heads if self.family else ()
        return [
            key for key in keys if self.checksums.get(key) != other.checksums.get(key) and key not in varied
        ]


@dataclass(frozen=True)
class Record:
    """All that one environment's label says."""

    plants: tuple[Label, ...] = ()
    copies: int = 1  # for which it speaks
    is_played: bool = False  # if not, these are the plants that it holds
    shows_belief: bool = True


def label_of(plant: Scenario) -> Label:
    texts = {
        key: json.dumps(value, sort_keys=True, default=json_substitute)
        for key, value in plant.keys_and_values().items()
    }
    checksums = {key: zlib.crc32(text.encode()) for key, text in texts.items()}
    team = {member.name: member.space.grid for member in plant.team if member.places}
    return Label(plant.space, checksums, team, family_keys(plant))


def _content(plant: Scenario) -> Content:
    label = label_of(plant)
    team = {name: [asdict(axis) for axis in grid.axes] for name, grid in label.team.items()}
    family = {"family": label.family.to_content()} if label.family else {}
    return {**file_format.space_to_content(plant.space), "checksums": label.checksums, "team": team, **family}


def _joined(known: Sequence[Content], plants: Iterable[Scenario]) -> list[Content]:
    joined = list(known)
    for plant in dict.fromkeys(plants):
        if len(joined) == 2 * _MOST_PLANTS:
            break
        content = _content(plant)
        has_new_scale = all(content["axes"] != each["axes"] for each in joined)
        if has_new_scale or (len(joined) < _MOST_PLANTS and content not in joined):
            joined.append(content)
    return joined


class Labeller:
    """Keeps the label of some spaces. Each member's spaces get the whole team's scales."""

    def __init__(self, spaces: Sequence[Any], plants: Sequence[Scenario], shows_belief: bool = True) -> None:
        self._spaces, self._facts = spaces, {"copies": len(plants), "shows_belief": shows_belief}
        self._played: list[Content] = []
        self.note_change(plants)

    def note_change(self, plants: Sequence[Scenario]) -> None:
        """An agent has not seen a plant until a step is taken in it."""
        self.is_behind = True
        if not self._played:
            self._attach(_joined([], plants))

    def note_step(self, plants: Sequence[Scenario]) -> None:
        self.is_behind, self._played = False, _joined(self._played, plants)
        self._attach(self._played)

    def _attach(self, contents: list[Content]) -> None:
        self.content = {**contents[0], "others": contents[1:], "played": bool(self._played), **self._facts}
        for space in self._spaces:
            setattr(space, _ATTRIBUTE, self.content)


def _label(content: Content) -> Label:
    team = {
        name: Grid(tuple(Axis(**axis) for axis in axes)) for name, axes in content.get("team", {}).items()
    }
    family = FamilyKeys.from_content(content["family"]) if "family" in content else None
    return Label(file_format.space_from_content(content), content["checksums"], team, family)


def record_in(content: Content) -> Record:
    plants = tuple(map(_label, [content, *content.get("others", ())]))
    return Record(
        plants, content.get("copies", 1), content.get("played", False), content.get("shows_belief", True)
    )


def read(space: Any) -> Record | None:
    return record_in(content) if (content := getattr(space, _ATTRIBUTE, None)) else None
