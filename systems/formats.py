"""What each format of a scenario implies. Files and stored studies of format 1 both come through here."""

from collections.abc import Container
from typing import Any

_DEFAULTS = {1: {"round_up": True}, 2: {"round_up": False}}  # of the keys whose default has changed


def implied_keys(version: int, key_names: Container[str]) -> dict[str, Any]:
    """The values that a scenario of this format has, unless it gives others."""
    return {key: value for key, value in _DEFAULTS[version].items() if key in key_names}
