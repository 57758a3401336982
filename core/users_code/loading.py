"""Loading a function or a class that a user names as file.py:name."""

import os
import re
import sys
import types
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from wearlab.core import size_limits
from wearlab.core.errors import PolicyError, WearlabError, suggest
from wearlab.core.files import read_bytes
from wearlab.core.users_code.imports import Imports
from wearlab.core.users_policies.answers import failure

_REFERENCE = re.compile(r"(.+\.py):(\w+)")


def is_reference(given: Any) -> bool:
    return isinstance(given, str) and bool(_REFERENCE.fullmatch(given.strip()))


def _defined_in(path: str, name: str, refusal: type[WearlabError]) -> Any:
    """This runs the file, as a module that no import finds: so workers are sent its code, not its name."""
    source = read_bytes(path, size_limits.SCENARIO_BYTES, refusal)
    module = types.ModuleType(f"_wearlab_user_{uuid.uuid4().hex}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look for it there
    try:
        exec(compile(source, path, "exec"), vars(module))
    except SyntaxError as error:
        raise refusal(f"{error.filename}, line {error.lineno}, is not valid Python: {error.msg}.") from None
    except refusal:
        raise
    except Exception as error:
        raise refusal(str(failure(path, error))) from error
    finally:
        del sys.modules[module.__name__]
    if not hasattr(module, name):
        names = [
            key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
        ]
        raise refusal(f"{path} defines no '{name}'. {suggest(name, names) if names else 'Define it.'}")
    return getattr(module, name)


def imports_of(given: Any) -> Imports:
    """The modules beside a file.py:function come first for it."""
    paths = [given.strip().rpartition(":")[0]] if is_reference(given) else []
    return Imports([os.path.dirname(os.path.realpath(path)) for path in paths])


def defined(given: Any, refusal: type[WearlabError] = PolicyError) -> Any:
    """The object behind file.py:function, or else what was given. Call this within its imports."""
    if not is_reference(given):
        return given
    path, _, name = given.strip().rpartition(":")
    return _defined_in(path, name, refusal)


@contextmanager
def loaded(given: Any, refusal: type[WearlabError] = PolicyError) -> Iterator[Any]:
    """What `given` defines, while its imports hold."""
    with imports_of(given) if is_reference(given) else nullcontext():
        yield defined(given, refusal)
