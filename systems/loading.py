"""From a preset's name or a file, with overrides, to a checked scenario."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast, get_args

from pydantic import ValidationError

from wearlab.core import size_limits
from wearlab.core.errors import ScenarioError, UnknownKeyError, suggest
from wearlab.core.files import PathLike, decode, read_bytes
from wearlab.core.spelling import integer, one_of, plain_key, plain_keys, plain_name, spelt_as
from wearlab.core.users_code import loading as users_code
from wearlab.systems import catalog
from wearlab.systems.formats import implied_keys
from wearlab.systems.membership import ManyPlants, as_member, family_keys, without_family
from wearlab.systems.overrides import other_discount_removed, overridden
from wearlab.systems.scenario import FORMAT, CodedScenario, Scenario
from wearlab.systems.tables import KeyTable, TableScenario

Source = Scenario | type[CodedScenario] | PathLike | Mapping[str, Any]

_MOST_PROBLEMS = 12  # in one message, which should fit on a screen
_HINTS = [
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'Use straight quotes ("), not curly ones.'),
    (r"=\s*-?\d+,\d", "Write decimals with a point (0.5), and no separator between thousands."),
    (r"=\s*-?\.\d|\d\.(\s|,|$)", "A decimal point needs a digit on each side (0.5)."),
    (r"^\s*[\w-]+ +[\w-]+[\w -]*=", "Join the words of a key with underscores."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z]", 'Put names in quotes, as in dist = "weibull".'),
    (r"", "Each line is key = value, a [table] heading, or a comment after #."),
]


def _parse(text: str, origin: str) -> dict[str, Any]:
    if max(text.count(","), text.count("\n")) > size_limits.SAMPLES:
        raise ScenarioError(
            f"{origin} has over {size_limits.SAMPLES:,} numbers or lines. Use fewer samples, or fit a law."
        )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        place = min(int(found[1]), len(lines)) if found else len(lines)
        line = "".join(filter(str.isprintable, lines[place - 1][:200])).strip()
        hint = next(hint for pattern, hint in _HINTS if re.search(pattern, line.partition("#")[0]))
        if "overwrite" in str(error) or "Duplicate" in str(error):
            hint = "The key is given twice; keep one."
        cause = re.sub(r" \(at .*", "", str(error))[:100]
        raise ScenarioError(f"{origin}, line {place}, is not valid TOML ({cause}): {line}\n{hint}") from None


def locate(source: PathLike) -> Path:
    """The file for a preset's name or a path."""
    presets, text = catalog.presets(), os.fspath(source)
    if isinstance(source, str) and text in presets:
        return presets[text]
    if os.path.exists(text):
        return Path(text)
    if plain_name(text) in presets:
        return presets[plain_name(text)]
    hint = suggest(Path(text).stem, presets)
    hint = hint if hint.startswith("Did") else "Check the path; `wearlab list` shows the presets."
    raise ScenarioError(f"'{text}' is neither a file nor a preset. {hint}")


def read_text(source: PathLike) -> str:
    if (path := locate(source)) in catalog.presets().values():
        return path.read_text(encoding="utf-8")
    return decode(read_bytes(path, size_limits.SCENARIO_BYTES, ScenarioError))


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML, or else a bare word."""
    try:
        return tomllib.loads(f"value = {text.strip()}")["value"]
    except (ValueError, RecursionError):
        if text.strip().startswith(("{", "[", '"')):
            raise ScenarioError(
                f"{text[:80]} is not valid TOML. Write a table as "
                f'{{ dist = "weibull", shape = 2, scale = 9 }}.'
            ) from None
        return text.strip()


def _known_keys(table: type[KeyTable], place: tuple[int | str, ...]) -> list[str]:
    """The keys of the table that holds the one at `place`."""
    for step in place[:-1]:
        pending = [table.model_fields[step].annotation] if step in table.model_fields else []
        while pending:
            kind = pending.pop()
            if isinstance(kind, type) and issubclass(kind, KeyTable):
                table = kind
            pending.extend(get_args(kind))
    return list(table.model_fields)


def _problems(error: ValidationError, table: type[KeyTable]) -> list[str]:
    problems: dict[str, str] = {}
    for found in sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden"):
        key = ".".join(map(str, found["loc"]))
        if found["type"] == "extra_forbidden" and found["loc"][-1] in table.model_fields:
            problem = f"unknown key '{key}'. Move {found['loc'][-1]} to the top, above the first [table]"
        elif found["type"] == "extra_forbidden":
            problem = f"unknown key '{key}'. {suggest(found['loc'][-1], _known_keys(table, found['loc']))}"
        elif found["type"] == "missing":
            problem = f"the key '{key}' is missing; add it"
        elif found["type"] == "value_error":
            problem = f"{key}: {found['ctx']['error']}".removeprefix(": ")
        else:
            cause = found["msg"].replace("Input should", "must").replace("valid tuple", "list")
            cause = re.sub(r"valid dictionary.*", "table of keys and values", cause)
            problem = f"{key}: {cause}, not {str(found['input'])[:40]}"
        problems.setdefault(key, problem if problem[-1] in ".?" else f"{problem}.")
    return list(problems.values())[:_MOST_PROBLEMS]


def _has_unknown_key(error: ValidationError) -> bool:
    return any(
        found["type"] == "extra_forbidden" or isinstance(found.get("ctx", {}).get("error"), UnknownKeyError)
        for found in error.errors()
    )


def _format(table: dict[str, Any]) -> int:
    try:
        version = integer(table.pop("format", FORMAT))
    except ValueError as error:
        raise ValueError(f"format: {error}") from None
    if version < 1:
        raise ValueError(f"format: there is no format {version}; give {FORMAT}, or leave it out")
    if version > FORMAT:
        raise ValueError(f"format: this wearlab reads formats up to {FORMAT}; upgrade it")
    return version


def _system(table: dict[str, Any]) -> type[Scenario]:
    if "system" not in table:
        raise ValueError(f"the key 'system' is missing; give one of {', '.join(catalog.SYSTEMS)}")
    try:
        system = one_of(table.pop("system"), catalog.SYSTEMS, "system")
    except ValueError as error:
        raise ValueError(f"system: {error}") from None
    if system == catalog.OWN_MODEL:
        raise ValueError(
            "a scenario file cannot hold a model, since opening one runs no code. Give the model as "
            "file.py:Class, and change its keys with --set."
        )
    return catalog.SCENARIOS[system]


def _is_in_gallery(table: Mapping[str, Any]) -> bool:
    return plain_name(table.get("system")) in catalog.GALLERY.values()


def _in_suite(text: str) -> tuple[str, dict[str, Any]] | None:
    """For "suite-v1/NAME". A file of the user's with that path stays theirs."""
    suite, slash, written = map(plain_name, text.partition("/"))
    if suite not in catalog.suites() or os.path.isfile(text):
        return None
    members = catalog.suite_members(suite)
    if not slash:
        raise ScenarioError(f"{suite} is many scenarios. Name one, such as {suite}/{next(iter(members))}.")
    if written not in members:
        raise ScenarioError(f"{suite} has no scenario '{written}'. {suggest(written, members)}")
    return written, members[written]["scenario"]


def read_source(source: Source) -> tuple[str, dict[str, Any]]:
    """A scenario's name and its table, not yet checked."""
    if isinstance(source, Scenario):
        return source.name, {"system": source.system, **source.keys_and_values()}
    if isinstance(source, Mapping):
        return "scenario", dict(source)
    if isinstance(source, ManyPlants):
        raise ScenarioError(
            "A family is many plants, which only train, bench and the environments take. Give one member, as "
            "in family.at(key=value); for a command, put that in a variable of the file."
        )
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(
            f"A scenario is a preset's name, a path, a dict or a wearlab.Model, not {str(source)[:40]}."
        )
    if os.fspath(source).endswith(".py"):
        raise ScenarioError(f"Name the model's class too, as in {source}:Plant.")
    if member := _in_suite(os.fspath(source)):
        return member
    return locate(source).stem, _parse(read_text(source), str(source))


def _located(error: ValueError, origin: str, name: str) -> str:
    """A model's own errors begin with its name."""
    return f"{origin or name}: {str(error).removeprefix(f'{name}: ')}"


def _folder_of(origin: str) -> Path:
    """To which the paths in a scenario are relative."""
    return locate(origin).parent if origin and not _in_suite(origin) else Path()


def _with_overrides(table: Any, overrides: Mapping[str, Any], folder: Path) -> tuple[Any, list[str]]:
    """With the content of any file that it names, and notes on that. An override's path is the caller's."""
    kind: Any = catalog.SCENARIOS.get(plain_name(table.get("system")))
    file_keys, notes = getattr(kind, "file_keys", ()), dict[str, list[str]]()
    whole = {plain_key(key): value for key, value in overrides.items() if "." not in key}
    for key in file_keys:
        if (given := whole.get(key, table.get(key))) is not None:
            table[key], notes[key] = kind.read_file(
                key, given, Path() if key in whole else folder, table | whole
            )
    if "discount_factor" in getattr(kind, "model_fields", ()):
        table |= other_discount_removed(overrides)
    for key, value in overrides.items():
        if plain_key(key) not in notes:
            table = overridden(table, [plain_key(step) for step in key.split(".")], value, key)
    return table, [note for each in notes.values() for note in each]


def build(name: str, table: Mapping[str, Any], overrides: Mapping[str, Any], origin: str = "") -> Scenario:
    try:
        table = plain_keys(table)
        # There a file of format 1 may leave keys out, and overrides reach into those.
        if _is_in_gallery(table):
            version, model = _format(table), _system(table)
            assert issubclass(model, CodedScenario)
            return model.from_table(name, table, overrides, is_whole=version > 1)
        table, notes = _with_overrides(table, overrides, _folder_of(origin))
        values = dict(table)
        version, kind = _format(values), _system(values)
        if not issubclass(kind, TableScenario):
            raise ValueError("system cannot be set. Start from a preset of that system")
        # A file that names its format has chosen these, so no stored study may choose them otherwise.
        implied = implied_keys(version, kind.model_fields) if "format" in table else {}
        scenario = kind.model_validate(implied | values)
    except ValidationError as error:
        assert issubclass(kind, TableScenario)
        problems = _problems(error, kind)
        separator = "\n  " if len(problems) > 1 else " "
        refusal = UnknownKeyError if _has_unknown_key(error) else ScenarioError
        raise refusal(f"{origin or name}:{separator}{separator.join(problems)}") from None
    except UnknownKeyError as error:
        raise UnknownKeyError(_located(error, origin, name)) from None
    except ValueError as error:
        raise ScenarioError(_located(error, origin, name)) from None
    scenario._name, scenario._notes = name, tuple(notes)
    return scenario


def defined_as(reference: str, found: Any, overrides: Mapping[str, Any]) -> Scenario:
    """From what file.py:name holds. A model is made while the modules beside that file can be imported."""
    if isinstance(found, ManyPlants) or family_keys(found):
        return load(found, **overrides)
    if not issubclass(found if isinstance(found, type) else type(found), CodedScenario):
        raise ScenarioError(
            f"{reference} is not a model. Make it a subclass of wearlab.Model, or a variable that holds a "
            "wearlab.Fleet or a wearlab.Family."
        )
    name = reference.rpartition(":")[2].strip()
    return load(found if isinstance(found, type) else found._named_after(name), **overrides)


def load(scenario: Source, /, **overrides: Any) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, a `Scenario`, or a model as "file.py:Class".
        **overrides: Values for its keys; None removes one. Reach a nested key with dots, as in
            `**{"buffers.0.capacity": 8}`.

    Returns:
        The scenario, whose keys are its attributes.

    Raises:
        ScenarioError: It cannot be read, or describes an impossible plant. The message names the key or line.

    Examples:
        >>> plant = wearlab.load("das-sarkar-1", repair_cost=10, **{"repair_time.mean": 150})
        >>> plant.repair_cost, plant.repair_time.mean
        (10.0, 150.0)
    """
    origin = os.fspath(scenario) if isinstance(scenario, str | os.PathLike) else ""
    if users_code.is_reference(origin):
        with users_code.loaded(origin, ScenarioError) as found:
            return defined_as(origin, found, overrides)
    if keys := family_keys(scenario):
        plain = load(before := without_family(scenario), **overrides)
        return cast(Scenario, scenario) if plain is before else as_member(plain, keys)
    if isinstance(scenario, type) and issubclass(scenario, CodedScenario):
        return scenario(**overrides)
    if isinstance(scenario, CodedScenario):
        return scenario.with_keys(overrides)
    if isinstance(scenario, Scenario) and not overrides:
        return scenario
    plant = build(*read_source(scenario), overrides, origin)
    if isinstance(scenario, TableScenario) and isinstance(plant, TableScenario):
        plant._notes = plant._notes or scenario._notes
    return plant


def with_numbers(plant: Scenario, values: Mapping[str, float]) -> Scenario:
    """As `load`, for keys that are spelt rightly. It is quicker, as the other keys are not read again."""
    if (
        not isinstance(plant, TableScenario)
        or plant.file_keys
        or "discount_rate" in values
        or "discount_factor" in values
    ):
        return load(plant, **values)
    table = {key: value for key in plant.key_names if (value := getattr(plant, key)) is not None}
    table |= {head: plant.written_value(head) for key in values if (head := key.partition(".")[0]) != key}
    try:
        for key, value in values.items():
            head, *path = key.split(".")
            table[head] = overridden(table.get(head), path, value, key)
        return type(plant).model_validate(table)
    except ValueError:
        return load(plant, **values)


def spelt_key(plant: Scenario, written: object) -> str:
    """A key, which may be nested, as the scenario spells it."""
    head, *path = str(written).split(".")
    return ".".join([spelt_as(head, plant.key_names) or plain_key(head), *map(plain_key, path)])
