"""What the soak prints: a line for each finding, and a table of its figures."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from wearlab.experiments.soak.trial import Check, Trial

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


def findings(trial: Trial) -> Iterator[str]:
    name = f"{trial.system} {trial.seed}, {'given' if trial.step_is_given else 'chosen'} grid"
    if trial.refusal:
        yield f"{name}: REFUSED: {trial.refusal}"
    if trial.seconds > SLOW:
        yield f"{name}: slow, {trial.seconds:.0f} s"
    for check in trial.wrong:
        yield f"{name}: DISAGREES: {_against_simulation(check)}"
    for check in trial.inconclusive:
        yield f"{name}: inconclusive: {_against_simulation(check)}. {check.run.warnings[0]}"
    for check in trial.checks:
        if check.warned and not trial.step_is_given:
            yield f"{name}: warned: {_against_simulation(check)}"


def _row(trials: Sequence[Trial]) -> list[object]:
    checks = [check for trial in trials for check in trial.checks]
    noises = [(check.run.ci_high - check.run.cost) / check.cost for check in checks if check.cost]
    return [
        trials[0].system,
        "given" if trials[0].step_is_given else "chosen",
        len(trials),
        sum(trial.refusal is not None for trial in trials),
        len(checks),
        sum(len(trial.inconclusive) for trial in trials),
        f"{np.median(noises):.2%}" if noises else "",
        sum(len(trial.wrong) for trial in trials),
        sum(check.warned for check in checks),
        sum(check.warned_needlessly for check in checks),
        sum(trial.seconds <= SLOW and not trial.refusal for trial in trials),
        f"{max(trial.seconds for trial in trials):.1f} s",
    ]


def table(trials: Sequence[Trial]) -> str:
    """In Markdown. The trials come by system, then by grid."""
    groups = groupby(trials, key=lambda trial: (trial.system, trial.step_is_given))
    rows = [_HEADER, ["---"] * len(_HEADER), *(_row(list(group)) for _, group in groups)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
