"""The wear matrix P of one period, by maximum likelihood from inspections k periods apart.

A pair of inspections has the chance P^k(i, j), whatever happened between them. A failure is either found at
the next inspection, or logged in the period in which it happens.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from wearlab.core import notebook
from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.reading.inspections import Pairs
from wearlab.fitting.reading.table import Table

FAILURE_TIMES = ("found", "exact")
_FEW = 30  # inspections behind a row; with fewer, its chances are known only to about 0.2
_START_CHANCE = 0.02  # over a usual gap, of a move that no pair shows; a search could not leave zero
_NO_CHANCE = 1e-6  # of all that leaves a condition: what the search leaves of a chance that is zero
_DIGITS = 6
_CLEAR_EVIDENCE = 3.0  # in the log-likelihood: twenty to one


@dataclass(frozen=True)
class FittedWear:
    """`wear` is the matrix for one `period`; `counts` are the pairs of inspections behind it."""

    wear: list[list[float]]
    conditions: int
    labels: list[str]
    counts: list[list[int]]
    period: float
    unit: str | None
    renewals: int
    log_likelihood: float
    columns: dict[str, str]
    unused_columns: list[str]
    notes: list[str]

    @property
    def line(self) -> str:
        """What to paste into a scenario file."""
        rows = "".join(f"    [{', '.join(f'{chance:.15g}' for chance in row)}],\n" for row in self.wear)
        return f"conditions = {self.conditions}\nwear = [\n{rows}]"

    def _repr_html_(self) -> str:
        rows = [[label, *row] for label, row in zip(self.labels, self.wear, strict=False)]
        title = f"Wear in a period of {self.period:g} {self.unit or 'in the units of the file'}"
        return notebook.display(title, [notebook.table(["from", *self.labels], rows)], notes=self.notes)


def _log_likelihood(wear: Floats, counts: dict[int, Floats], exact: bool) -> tuple[float, Floats]:
    """And its gradient. The derivative of a matrix power is a corner of the power of a block matrix."""
    size = wear.shape[1]
    matrix = np.vstack([wear, np.eye(1, size, size - 1) * (not exact)])
    value, gradient = 0.0, np.zeros((size, size))
    for periods, seen in counts.items():
        chances = np.maximum(np.linalg.matrix_power(matrix, periods), 1e-300)
        value += float((seen * np.log(chances)).sum())
        blocks = np.block([[matrix.T, seen / chances], [0 * matrix, matrix.T]])
        gradient += np.linalg.matrix_power(blocks, periods)[:size, size:]
    return value, gradient[:-1]


def _maximise(counts: dict[int, Floats], allowed: Array, exact: bool) -> tuple[Floats, float]:
    """Chances are the squares of free numbers over their sum, so that they can reach zero."""
    pooled = np.sum(list(counts.values()), axis=0)[:-1]
    usual_gap = sum(periods * seen.sum() for periods, seen in counts.items()) / pooled.sum()
    moving = pooled / pooled.sum(axis=1, keepdims=True) + _START_CHANCE * allowed
    start = np.sqrt(moving / usual_gap + (1 - 1 / usual_gap) * np.eye(*pooled.shape))

    def wear_of(roots: Floats) -> Floats:
        return np.asarray(roots**2 / (roots**2).sum(axis=1, keepdims=True))

    def loss(flat: Floats) -> tuple[float, Floats]:
        roots = flat.reshape(pooled.shape)
        wear = wear_of(roots)
        value, gradient = _log_likelihood(wear, counts, exact)
        centred = gradient - (gradient * wear).sum(axis=1, keepdims=True)
        slopes = 2 * roots * centred / (roots**2).sum(axis=1, keepdims=True)
        return -value / pooled.sum(), -slopes.ravel() / pooled.sum()

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 5000}
    found = optimize.minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return wear_of(found.x.reshape(pooled.shape)), -float(found.fun * pooled.sum())


def _schedule_evidence(counts: dict[int, Floats], exact: bool) -> float:
    """The log-likelihood of the gaps, if their law is free. An exact failure cuts its gap short."""
    gaps = sorted(counts)
    ending = np.array([counts[gap].sum() for gap in gaps])
    cut_short = np.array([counts[gap][:, -1].sum() for gap in gaps]) * exact
    planned, at_risk = ending - cut_short, np.cumsum(ending[::-1])[::-1] - cut_short
    hazards = planned / np.maximum(at_risk, 1)
    return float((special.xlogy(planned, hazards) + special.xlogy(at_risk - planned, 1 - hazards)).sum())


def _tidy(wear: Floats) -> list[list[float]]:
    """To a few digits, with each row summing to one."""
    rows = []
    for condition, chances in enumerate(wear):
        least = _NO_CHANCE * (1 - chances[condition])
        row = [float(f"{chance:.{_DIGITS}g}") if chance > least else 0.0 for chance in chances.tolist()]
        row[int(chances.argmax())] += 1 - sum(row)
        rows.append([round(chance, 15) for chance in row])
    return rows


def _check_rows(pairs: Pairs, pooled: Floats) -> None:
    reaching = pooled[:-1, -1] > 0
    for _ in pairs.labels:
        reaching |= pooled[:-1, :-1] @ reaching > 0
    for label, seen, fails in zip(pairs.labels, pooled.sum(axis=1), reaching, strict=False):
        if not seen:
            raise WearlabError(
                f"No machine was seen to run on from the condition {label}, so its row cannot be estimated. "
                "Merge it with a neighbour in the file; or if it is as good as failed, list it in --failed "
                "COLUMN=VALUE,VALUE."
            )
        if not fails and pooled.sum(axis=1)[:-1].all():
            raise WearlabError(
                f"No machine was seen to move from the condition {label} toward failure, which a scenario "
                "needs. Give a longer log, or merge it with a neighbour in the file."
            )


def fit_wear(table: Table, pairs: Pairs, failure_time: str | None) -> FittedWear:
    size, notes = len(pairs.labels), table.notes
    counts = {periods: np.zeros((size, size)) for periods in np.unique(pairs.periods).tolist()}
    for first, second, periods in zip(pairs.first, pairs.second, pairs.periods.tolist(), strict=True):
        counts[periods][first, second] += 1
    pooled = np.sum(list(counts.values()), axis=0)
    _check_rows(pairs, pooled)
    allowed = np.ones((size - 1, size)) if np.tril(pooled, -1).any() else np.triu(np.ones((size - 1, size)))
    is_open = failure_time is None and any(
        seen[:, -1].any() for periods, seen in counts.items() if periods > 1
    )
    fits = {
        name: _maximise(counts, allowed, name == "exact")
        for name in (FAILURE_TIMES if is_open else [failure_time or "found"])
    }
    evidence = {
        name: value + _schedule_evidence(counts, name == "exact") for name, (_, value) in fits.items()
    }
    chosen = (
        "exact"
        if evidence.get("exact", -np.inf) > evidence.get("found", -np.inf) + _CLEAR_EVIDENCE
        else next(iter(fits))
    )
    if is_open:
        reading = {"found": "found at the next inspection", "exact": "logged when it happened"}[chosen]
        other = next(name for name in FAILURE_TIMES if name != chosen)
        notes.append(f"A failure is taken to be {reading}. Otherwise give --failure-time {other}.")
    if 1 not in counts:
        notes.append("No two inspections are one period apart, so other matrices may fit nearly as well.")
    if few := [
        label for label, seen in zip(pairs.labels[:-1], pooled.sum(axis=1), strict=False) if seen < _FEW
    ]:
        notes.append(f"These conditions have under {_FEW} inspections behind their rows: {', '.join(few)}.")
    wear, value = fits[chosen]
    columns, unused = table.summary()
    seen = pooled[:-1].astype(int).tolist()
    return FittedWear(
        _tidy(wear),
        size - 1,
        pairs.labels,
        seen,
        pairs.period,
        table.unit,
        pairs.renewals,
        value,
        columns,
        unused,
        notes,
    )
