"""What the soak prints: a line for each finding, and a table of its figures."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from soak.checks import Check, CheckedPlant

SLOW = 5.0  # seconds, within which nine solves in ten should end
_HEADER = (
    "System",
    "Grid",
    "Plants",
    "Refused",
    "Costs",
    "Inconclusive",
    "Median noise",
    "Off, unwarned",
    "Warned",
    "Needlessly",
    f"Within {SLOW:g} s",
    "Slowest",
)


def _against_simulation(check: Check) -> str:
    run = check.run
    return f"{check.policy} costs {check.cost:.7g}, simulated {run.cost:.7g} +- {run.ci_high - run.cost:.2g}"


def findings(each: CheckedPlant) -> Iterator[str]:
    name = f"{each.system} {each.seed}, {'given' if each.step_is_given else 'chosen'} grid"
    if each.refusal:
        yield f"{name}: REFUSED: {each.refusal}"
    if each.seconds > SLOW:
        yield f"{name}: slow, {each.seconds:.0f} s"
    for check in each.wrong:
        yield f"{name}: DISAGREES: {_against_simulation(check)}"
    for check in each.inconclusive:
        yield f"{name}: inconclusive: {_against_simulation(check)}. {check.run.warnings[0]}"
    for check in each.checks:
        if check.warned and not each.step_is_given:
            yield f"{name}: warned: {_against_simulation(check)}"


def _row(checked: Sequence[CheckedPlant]) -> list[object]:
    checks = [check for each in checked for check in each.checks]
    noises = [(check.run.ci_high - check.run.cost) / check.cost for check in checks if check.cost]
    return [
        checked[0].system,
        "given" if checked[0].step_is_given else "chosen",
        len(checked),
        sum(each.refusal is not None for each in checked),
        len(checks),
        sum(len(each.inconclusive) for each in checked),
        f"{np.median(noises):.2%}" if noises else "",
        sum(len(each.wrong) for each in checked),
        sum(check.warned for check in checks),
        sum(check.warned_needlessly for check in checks),
        sum(each.seconds <= SLOW and not each.refusal for each in checked),
        f"{max(each.seconds for each in checked):.1f} s",
    ]


def table(checked: Sequence[CheckedPlant]) -> str:
    """In Markdown. The checked come by system, then by grid."""
    groups = groupby(checked, key=lambda each: (each.system, each.step_is_given))
    rows = [_HEADER, ["---"] * len(_HEADER), *(_row(list(group)) for _, group in groups)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
