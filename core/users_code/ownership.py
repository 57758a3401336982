"""Which files and modules are the user's own, as against Python's, wearlab's and installed packages'."""

import dis
import os
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_FLOORS = ("app", "core", "systems", "fitting", "exact", "sim", "envs", "agents", "experiments")


@cache
def _library_folders() -> frozenset[Path]:
    """In an editable install, wearlab's folders stand side by side in a clone."""
    own = Path(__file__).resolve().parents[2]
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    floors = [own] if own.name == "wearlab" and (own / "py.typed").exists() else map(own.joinpath, _FLOORS)
    return frozenset([*(Path(folder).resolve() for folder in folders), *floors])


@cache
def _installed_in(folder: Path) -> frozenset[str]:
    """The names of the files and folders that pip has put here. An editable install puts none."""
    names: set[str] = set()
    with suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
            names |= {line.partition(",")[0].partition("/")[0] for line in lines}
    return frozenset(names)


@cache
def _is_installed(path: Path) -> bool:
    """A .pth file or PYTHONPATH can bring in packages from anywhere, so their place alone does not tell."""
    if path in _library_folders() or path.name in _PACKAGE_FOLDERS:
        return True
    folder = path.parent
    return folder != path and (_is_installed(folder) or path.name in _installed_in(folder))


@cache
def _is_own(path: str) -> bool:
    return not (_is_installed(Path(path)) or _is_installed(Path(path).resolve()))


def is_users_path(path: str | os.PathLike[str]) -> bool:
    return _is_own(os.path.abspath(path))


def file_of(module: object) -> str | None:
    """The module's file, if that is the user's. It never wakes a lazy module."""
    if not issubclass(type(module), types.ModuleType):
        return None
    names = object.__getattribute__(module, "__dict__")
    path = names.get("__file__")
    if isinstance(path, str) and is_users_path(path) and os.path.isfile(path):
        return os.path.abspath(path)
    return None


def is_users_module(name: str | None) -> bool:
    """One that is not loaded under its name came from file.py:function, or was sent by value."""
    if name is None or name.partition(".")[0] == "wearlab":
        return False
    if name == "__main__" or name.partition(".")[0] not in sys.modules:
        return True
    return is_loaded_from_users(sys.modules.get(name) or sys.modules[name.partition(".")[0]])


def _namespace_folders(module: object) -> list[str]:
    """Those of a package without an `__init__.py`."""
    if type(module) is not types.ModuleType or vars(module).get("__file__"):
        return []
    return [folder for folder in vars(module).get("__path__") or () if os.path.isdir(folder)]


def loaded_modules() -> dict[str, types.ModuleType]:
    """The user's own that have been imported, but for the script that is running."""
    script = sys.modules.get("__main__")
    return {
        name: module
        for name, module in list(sys.modules.items())
        if module is not script and module is not None and is_loaded_from_users(module)
    }


def is_loaded_from_users(module: object) -> bool:
    return file_of(module) is not None or any(map(is_users_path, _namespace_folders(module)))


def search_folders() -> list[str]:
    """The user's own among those in which Python looks for modules."""
    folders = dict.fromkeys(os.path.abspath(folder) for folder in sys.path)
    return [folder for folder in folders if os.path.isdir(folder) and is_users_path(folder)]


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    """With those of its inner functions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes_in(constant)


@lru_cache(maxsize=4096)
def names_used(code: types.CodeType, *operations: str) -> tuple[str, ...]:
    """Those that instructions of these kinds use, such as LOAD_GLOBAL. `state.cost` uses no global `cost`."""
    instructions = (each for inner in codes_in(code) for each in dis.get_instructions(inner))
    used = {each.argval for each in instructions if each.opname in operations}
    return tuple(name for name in dict.fromkeys(names_in(code)) if name in used)


def globals_read(code: types.CodeType) -> tuple[str, ...]:
    """Where it looks them up by text, as in `globals()["RATE"]`, each word of its texts may be one."""
    named = names_used(code, "LOAD_GLOBAL", "LOAD_NAME", "IMPORT_NAME")
    is_by_text = "globals" in named or "eval" in named
    return (*named, *re.findall(r"\w+", " ".join(texts_in(code)))) if is_by_text else named


def texts_in(code: types.CodeType) -> Iterator[str]:
    return (constant for each in codes_in(code) for constant in each.co_consts if isinstance(constant, str))


def names_in(code: types.CodeType) -> Iterator[str]:
    """The globals, attributes and modules that a function's code names."""
    return (name for each in codes_in(code) for name in each.co_names)
