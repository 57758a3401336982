"""The files that advice leaves. None replaces anything but earlier advice."""

import itertools
import re
from contextlib import suppress
from pathlib import Path

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike, check_writable, read_stored, write_stored
from wearlab.core.policies.loading import load_policy
from wearlab.core.policies.policy import Policy
from wearlab.experiments.advice.result import Advice, content_of
from wearlab.experiments.studies.jobs import plain
from wearlab.systems.scenario import Scenario

FORMAT = 1
_FIGURES = "advice.json"
_REPLACED = (_FIGURES, "report.html", "figures")


def _holds_advice(folder: Path) -> bool:
    with suppress(WearlabError):
        return bool(read_stored(folder / _FIGURES, "advice", FORMAT, size_limits.POLICY_BYTES, WearlabError))
    return False


def check_folder(out: PathLike) -> Path:
    """Before the work, not after it."""
    folder = Path(out)
    if (taken := [name for name in _REPLACED if (folder / name).exists()]) and not _holds_advice(folder):
        raise WearlabError(f"{folder / taken[0]} exists, and is not from advise. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as cause:
        raise WearlabError(f"Cannot use {out} as a folder: {cause.strerror}. Choose another.") from None
    check_writable(folder / _FIGURES)
    return folder


def _holds(path: Path, policy: Policy) -> bool:
    with suppress(WearlabError):
        return load_policy(path).to_content() == policy.to_content()
    return False


def save_policy(plant: Scenario, policy: Policy, folder: Path | None) -> str:
    """Under a number, if the name holds something else."""
    stem = "policy" if folder else re.sub(r"[^\w.-]+", "-", plant.name)[:60].strip(".-") + "-policy"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    paths = ((folder or Path()) / f"{name}.json" for name in names)
    path = next(each for each in paths if not (each.exists() or each.is_symlink()) or _holds(each, policy))
    policy.save(path)
    return str(path)


def write_figures(folder: Path, advice: Advice) -> None:
    write_stored(folder / _FIGURES, "advice", FORMAT, plain(content_of(advice)))
