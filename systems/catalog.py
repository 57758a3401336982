"""The systems and presets by name. Imports nothing heavy, so that `wearlab list` is quick."""

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

# Each system's default preset. Its files and its environment id are named after it.
SYSTEMS = {
    "make-to-stock": "das-sarkar-1",
    "single-buffer": "single-buffer-1",
    "multi-buffer": "multi-buffer-feeder",
    "repair-replace": "repair-replace",
    "hedging": "hedging",
    "line": "line-two",
    "multi-product": "multi-product-two",
}
EPISODE_STEPS = 1000  # after which an environment truncates, by default


def class_name(system: str) -> str:
    return system.title().replace("-", "")


def environment_id(system: str) -> str:
    return f"{class_name(system)}-v0"


def part(package: str, system: str) -> ModuleType:
    """A system's file in one of wearlab's packages."""
    return import_module(f"{package}.{system.replace('-', '_')}")


def optional_part(package: str, system: str) -> ModuleType | None:
    """The same, in a package where only some systems need a file."""
    return part(package, system) if find_spec(f"{package}.{system.replace('-', '_')}") else None


def presets() -> dict[str, Path]:
    """The presets' files, in natural order."""
    files = (Path(__file__).parent / "presets").glob("*.toml")
    ordered = sorted(files, key=lambda path: re.sub(r"\d+", lambda found: found[0].zfill(4), path.stem))
    return {path.stem: path for path in ordered}


def summary(path: Path) -> tuple[str, str]:
    """A preset's system, and the comment on its first line."""
    text = path.read_text(encoding="utf-8")
    return re.findall(r'^system = "(.+?)"', text, re.MULTILINE)[0], text.splitlines()[0].lstrip("# ")
