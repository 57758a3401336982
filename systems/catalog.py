"""The systems and presets by name. Imports nothing heavy, so that `wearlab list` is quick."""

import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wearlab.core.registry import Registry

if TYPE_CHECKING:
    from wearlab.systems.scenario import Scenario

SCENARIOS: Registry["type[Scenario]"] = Registry("scenario class")
SYSTEMS: dict[str, str] = {}  # each system's default scenario: a preset's name, or a file
FIRST_MODEL = Path(__file__).parent / "presets" / "workshop.py"  # which `wearlab new` copies
_SUITES = Path(__file__).parent / "suites"
# The systems that ship as models, by their modules. A copy or a subclass of one is a model like any other.
GALLERY = {
    "wearlab.systems.gallery.production_control": "production-control",
    "wearlab.systems.gallery.inspection": "inspection",
    "wearlab.systems.gallery.spares": "spares",
    "wearlab.systems.gallery.lost_sales": "lost-sales",
}
OWN_MODEL = "model"
MODELS = (OWN_MODEL, *GALLERY.values())
EPISODE_STEPS = 1000  # after which an environment truncates, by default


def module_of(system: str) -> str:
    """The name of a shipped system's own file or folder on each floor."""
    return "own_model" if system in MODELS else system.replace("-", "_")


def enter(system: str, scenario_class: "type[Scenario] | str", default: str) -> None:
    SYSTEMS[system] = default
    SCENARIOS.enter(system, scenario_class)


def default_scenario(system: str | None) -> str:
    """With no system, that of the first."""
    return SYSTEMS[system or next(iter(SYSTEMS))]


def environment_id(system: str, version: int = 1) -> str:
    return f"{system.title().replace('-', '')}-v{version}"


def presets() -> dict[str, Path]:
    """The presets' files, in natural order."""
    files = (Path(__file__).parent / "presets").glob("*.toml")
    ordered = sorted(files, key=lambda path: re.sub(r"\d+", lambda found: found[0].zfill(4), path.stem))
    return {path.stem: path for path in ordered}


def suites() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SUITES.glob("*.toml"))}


def suite_members(suite: str) -> dict[str, Any]:
    """By name, the tables that hold each scenario and its `steps`."""
    return tomllib.loads(suites()[suite].read_text(encoding="utf-8"))


def summary(path: Path) -> tuple[str, str]:
    """A preset's system, and the comment on its first line."""
    text = path.read_text(encoding="utf-8")
    return re.findall(r'^system = "(.+?)"', text, re.MULTILINE)[0], text.splitlines()[0].lstrip("# ")


def systems_with(key: str) -> list[str]:
    """Those with a preset that has this key, at the top or in a table within."""

    def has_key(table: Any) -> bool:
        if isinstance(table, dict):
            return key in table or any(map(has_key, table.values()))
        return isinstance(table, list) and any(map(has_key, table))

    files = presets().values()
    tables = [tomllib.loads(path.read_text(encoding="utf-8")) for path in files]
    taking = {table["system"] for table in tables if has_key(table)}
    return [system for system in SYSTEMS if system in taking]
