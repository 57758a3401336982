"""The long statistical sweeps: `./run sweeps [ARGUMENTS]`, where the arguments go to pytest.

A test that is repeated over many seeds or presets is marked with the slice that every run of the tests
keeps, as in `@pytest.mark.sweep(seed=range(6))`; or with the long cases, by a pattern for their ids, as in
`@pytest.mark.sweep("inspection")`. A bare `@pytest.mark.sweep` is for one long check that has a quicker
sibling. This plugin leaves out all that is long, or with `--sweeps` runs only that.
"""

import re

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--sweeps", action="store_true", help="Run the cases beyond each sweep's slice.")


def _is_beyond_its_slice(item: pytest.Item) -> bool:
    if (mark := item.get_closest_marker("sweep")) is None:
        return False
    if not (mark.args or mark.kwargs):
        return True
    is_named = any(re.search(pattern, item.callspec.id) for pattern in mark.args)
    return is_named or any(item.callspec.params[name] not in kept for name, kept in mark.kwargs.items())


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    wanted = config.getoption("sweeps")
    config.hook.pytest_deselected(items=[item for item in items if _is_beyond_its_slice(item) != wanted])
    items[:] = [item for item in items if _is_beyond_its_slice(item) == wanted]
