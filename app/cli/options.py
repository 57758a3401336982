"""The arguments and options that several commands take."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from wearlab.core.errors import WearlabError

if TYPE_CHECKING:
    from wearlab.systems.families import Family
    from wearlab.systems.scenario import Scenario

Source = Annotated[
    str, Argument(metavar="SCENARIO", help="A preset's name, a TOML file, or a model as file.py:Class.")
]
Sets = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Override a key; the value in TOML, nested as buffers.0.capacity."
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
PolicyName = Annotated[
    str,
    Option(
        "--policy",
        metavar="POLICY",
        help="optimal, a heuristic's name, a saved file, limits:5,5,5, NAME:key=value or file.py:function.",
    ),
]
Require = Annotated[
    str | None,
    Option(metavar="METRIC>=BOUND", help='A bound on one metric, in quotes: "service_level>=0.95".'),
]
Save = Annotated[Path | None, Option(metavar="FILE", help="Write the policy to this file.")]
Force = Annotated[bool, Option("--force", help="Replace files that wearlab would otherwise leave alone.")]
Seed = Annotated[int, Option(help="The seed of all random numbers.")]
Steps = Annotated[int | None, Option(help="Decisions to learn from. The default depends on the learner.")]
Decisions = Annotated[int | None, Option(help="Decisions to simulate, after the warm-up.")]
Params = Annotated[
    list[str] | None, Option("--param", metavar="KEY=VALUE", help="Override a hyperparameter.")
]


def split_pair(text: str, option: str, form: str = "KEY=VALUE") -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals and value.strip()):
        raise WearlabError(f"{option} takes {form}, not '{text}'.")
    return key.strip(), value.strip()


def pairs(texts: list[str] | None, option: str, form: str) -> dict[str, str]:
    found = dict(split_pair(text, option, form) for text in texts or [])
    if len(found) < len(texts or []):
        raise WearlabError(f"{option} names something twice. Give each once.")
    return found


def assignments(texts: list[str] | None, option: str) -> dict[str, Any]:
    from wearlab.systems.loading import parse_value

    return {key: parse_value(value) for key, value in (split_pair(text, option) for text in texts or [])}


def read(source: str, sets: list[str] | None) -> "Scenario":
    from wearlab.systems.loading import load

    return load(source, **assignments(sets, "--set"))


def read_or_family(source: str, sets: list[str] | None) -> "Scenario | Family":
    from wearlab.systems.families import plant_or_family

    return plant_or_family(source, **assignments(sets, "--set"))


def check_not_an_input(path: Path, *sources: str) -> None:
    """Not even --force replaces what the command reads."""
    files = [each for source in sources for each in (source, source.rpartition(":")[0])]
    if path.exists() and any(map(path.samefile, filter(os.path.exists, files))):
        raise WearlabError(f"{path} is an input of this command. Write to another file.")
