"""The wear matrix P of one period, by maximum likelihood from inspections k periods apart.

A pair of inspections has the chance P^k(i, j), whatever happened between them. A failure is either found at
the next inspection, or logged in the period in which it happens.
"""

import numpy as np
from scipy import optimize, special

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.options import FAILURE_TIMES
from wearlab.fitting.pairs import Pairs

_FEW = 30  # inspections behind a row; with fewer, its chances are known only to about 0.2
_START_CHANCE = 0.02  # over a usual gap, of a move that no pair shows; a search could not leave zero
_NO_CHANCE = 1e-6  # of all that leaves a condition: what the search leaves of a chance that is zero
_MOST_STEPS = 5000  # of a search; some hundreds are usual
_DIGITS = 6
_CLEAR_EVIDENCE = 3.0  # in the log-likelihood: twenty to one


def _log_likelihood(wear: Floats, counts: dict[int, Floats], exact: bool) -> tuple[float, Floats]:
    """And its gradient, by going back over the products. The gaps of `counts` rise.

    Each gap's power of the matrix is that of the gap before, times some of the matrix's repeated squares.
    """
    size = wear.shape[1]
    squares = [np.vstack([wear, np.eye(1, size, size - 1) * (not exact)])]
    while 2 ** len(squares) <= max(counts):
        squares.append(squares[-1] @ squares[-1])
    products, factors, ends = [np.eye(size)], [], []
    for further in np.diff([0, *counts]).tolist():
        for bit in (bit for bit in range(further.bit_length()) if further >> bit & 1):
            products.append(products[-1] @ squares[bit])
            factors.append(bit)
        ends.append(len(factors))
    seen, chances = np.array(list(counts.values())), np.maximum([products[end] for end in ends], 1e-300)
    direct = dict(zip(ends, seen / chances, strict=True))
    by_square, by_product = np.zeros((len(squares), size, size)), np.zeros((size, size))
    for place, bit in reversed(list(enumerate(factors))):
        by_product = by_product + direct.get(place + 1, 0.0)
        by_square[bit] += products[place].T @ by_product
        by_product = by_product @ squares[bit].T
    for bit in reversed(range(len(squares) - 1)):
        by_square[bit] += by_square[bit + 1] @ squares[bit].T + squares[bit].T @ by_square[bit + 1]
    return float((seen * np.log(chances)).sum()), by_square[0, :-1]


def _maximise(counts: dict[int, Floats], allowed: Array, exact: bool) -> tuple[Floats, float, bool]:
    """The matrix, its log-likelihood, and whether the search came to rest.

    Chances are the squares of free numbers over their sum, so that they can reach zero.
    """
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

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": _MOST_STEPS, "maxfun": 2 * _MOST_STEPS}
    found = optimize.minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return wear_of(found.x.reshape(pooled.shape)), -float(found.fun * pooled.sum()), found.status != 1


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


def _counts_by_gap(pairs: Pairs, weights: Floats | float) -> dict[int, Floats]:
    gaps, places = np.unique(pairs.periods, return_inverse=True)
    counts = np.zeros((len(gaps), len(pairs.labels), len(pairs.labels)))
    np.add.at(counts, (places, pairs.first, pairs.second), weights)
    return dict(zip(gaps.tolist(), counts, strict=True))


def estimate_wear(
    pairs: Pairs, failure_time: str | None, weights: Floats | float = 1.0
) -> tuple[list[list[float]], float, list[str]]:
    """The matrix, its log-likelihood, and notes on it."""
    size, pooled, notes = len(pairs.labels), pairs.counts().astype(float), []
    _check_rows(pairs, pooled)
    counts = _counts_by_gap(pairs, weights)
    allowed = np.ones((size - 1, size)) if np.tril(pooled, -1).any() else np.triu(np.ones((size - 1, size)))
    is_open = failure_time is None and any(
        seen[:, -1].any() for periods, seen in counts.items() if periods > 1
    )
    fits = {
        name: _maximise(counts, allowed, name == "exact")
        for name in (FAILURE_TIMES if is_open else [failure_time or "found"])
    }
    evidence = {
        name: value + _schedule_evidence(counts, name == "exact") for name, (_, value, _) in fits.items()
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
    wear, value, is_at_rest = fits[chosen]
    if not is_at_rest:
        notes.append("The search did not come to rest, so a likelier matrix exists. Merge some conditions.")
    return _tidy(wear), value, notes
