"""Loading a function that a user names as file.py:function."""

import re
import sys
import types
import uuid
from pathlib import Path
from typing import Any

from wearlab.core import size_limits
from wearlab.core.errors import PolicyError, suggest
from wearlab.core.files import read_bytes
from wearlab.core.policies.answers import failure

_REFERENCE = re.compile(r"(.+\.py):(\w+)")


def is_reference(text: str) -> bool:
    return bool(_REFERENCE.fullmatch(text.strip()))


def load_object(reference: str) -> Any:
    """This runs the file, as a module that no import finds: so workers are sent its code, not its name."""
    path, _, name = reference.strip().rpartition(":")
    source = read_bytes(path, size_limits.SCENARIO_BYTES, PolicyError)
    module = types.ModuleType(f"_wearlab_user_{uuid.uuid4().hex}")
    module.__file__ = path
    folder = str(Path(path).resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # for the modules beside it
    sys.modules[module.__name__] = module  # dataclasses look for it there
    try:
        exec(compile(source, path, "exec"), vars(module))
    except SyntaxError as error:
        raise PolicyError(f"{path}, line {error.lineno}, is not valid Python: {error.msg}.") from None
    except Exception as error:
        raise failure(path, error) from error
    finally:
        del sys.modules[module.__name__]
    if not hasattr(module, name):
        defined = [
            key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
        ]
        raise PolicyError(
            f"{path} defines no '{name}'. {suggest(name, defined) if defined else 'Define it.'}"
        )
    return getattr(module, name)
