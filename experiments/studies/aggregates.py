"""An agent's gaps over many scenarios, summed up after Agarwal et al. (2021)."""

from collections.abc import Container, Sequence

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.experiments.studies.folders import Row

BEST_HEURISTIC = "best heuristic"
_RESAMPLES = 2000
_TRIMMED = 0.25  # of the runs, at each end
_TIE = 1e-7  # of two costs; policies that differ only where the plant never goes are as near
_MARKS = ("over_budget", "used_exact")


def gaps_by_agent(rows: Sequence[Row], own_names: Container[str] = ()) -> dict[str, list[Floats]]:
    """For each agent, the gaps of its runs on each scenario that has an optimum.

    A run that failed, or a scenario that an agent cannot take, counts as an infinite gap.
    """
    scenarios = [row["scenario"] for row in rows if row["policy"] == "optimal" and row["gap"] is not None]
    found: dict[str, dict[str, list[float]]] = {}
    for row in rows:
        if row["scenario"] in scenarios and row["policy"] != "optimal":
            is_agent = row["seed"] is not None or row["policy"] in own_names
            runs = found.setdefault(row["policy"] if is_agent else BEST_HEURISTIC, {}).setdefault(
                row["scenario"], []
            )
            runs.append(np.inf if row["gap"] is None else row["gap"])
            if not is_agent:
                runs[:] = [min(runs)]
    return {name: [np.array(runs.get(each, [np.inf])) for each in scenarios] for name, runs in found.items()}


def pooled(gaps: list[Floats]) -> Floats:
    """All runs, with as many for each scenario."""
    most = max(map(len, gaps))
    return np.concatenate([np.resize(runs, most) for runs in gaps])


def resampled(gaps: list[Floats]) -> Floats:
    """The stratified bootstrap: each row draws the runs anew within each scenario."""
    rng, most = np.random.default_rng(0), max(map(len, gaps))
    return np.hstack([rng.choice(runs, (_RESAMPLES, most)) for runs in gaps])


def interquartile_mean(gaps: Floats) -> Floats:
    """Along the last axis."""
    cut = int(_TRIMMED * gaps.shape[-1])
    return np.asarray(np.sort(gaps)[..., cut : gaps.shape[-1] - cut].mean(axis=-1))


def interval(values: Floats) -> Floats:
    """The middle 95% along the first axis."""
    return np.asarray(np.quantile(values, [0.025, 0.975], axis=0, method="nearest"))


def chance_of_beating(costs: list[Floats], rivals: list[Floats]) -> tuple[float, float | None, float | None]:
    """That a run costs less than a rival's, on a scenario drawn at random; and its 95% interval.

    A tie counts half. Both have the costs of their runs, by scenario.
    """
    rng, chances, redrawn = np.random.default_rng(0), [], []
    for own, other in zip(costs, rivals, strict=True):
        is_tie = np.isclose(own[:, None], other, rtol=_TIE, atol=0)
        wins = np.where(is_tie, 0.5, own[:, None] < other)
        first, second = (
            rng.multinomial(size, np.full(size, 1 / size), _RESAMPLES) / size for size in wins.shape
        )
        chances.append(wins.mean())
        redrawn.append(((first @ wins) * second).sum(axis=1))
    has_repeats = max(map(len, costs + rivals)) > 1
    low, high = interval(np.mean(redrawn, axis=0)).tolist() if has_repeats else (None, None)
    return float(np.mean(chances)), low, high


def summary(rows: Sequence[Row], own_names: Container[str] = ()) -> list[Row]:
    """A row for each agent, the best first. One run on each scenario gives no interval."""
    lines = []
    for name, gaps in gaps_by_agent(rows, own_names).items():
        runs = pooled(gaps)
        low, high = (
            interval(interquartile_mean(resampled(gaps))).tolist() if len(runs) > len(gaps) else (None, None)
        )
        line: Row = {"policy": name, "scenarios": len(gaps), "iqm_gap": float(interquartile_mean(runs))}
        line |= {"iqm_low": low, "iqm_high": high, "within_1_percent": float((runs <= 0.01).mean())}
        finished, own = runs[np.isfinite(runs)], [row for row in rows if row["policy"] == name]
        line["mean_gap"] = float(finished.mean()) if len(finished) else None
        line["worst_gap"] = float(finished.max()) if len(finished) else None
        line["failed"] = int(np.isinf(np.concatenate(gaps)).sum())
        lines.append(line | {mark: sum(bool(row.get(mark)) for row in own) for mark in _MARKS})
    return sorted(lines, key=lambda line: line["iqm_gap"])
