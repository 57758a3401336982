"""An agent's gaps over many scenarios, summed up after Agarwal et al. (2021)."""

from collections.abc import Container, Sequence

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.experiments.studies.folders import Row

BEST_HEURISTIC = "best heuristic"
_RESAMPLES = 2000
_TRIMMED = 0.25  # of the runs, at each end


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


def summary(rows: Sequence[Row], own_names: Container[str] = ()) -> list[Row]:
    """A row for each agent, the best first. One run on each scenario gives no interval."""
    lines = []
    for name, gaps in gaps_by_agent(rows, own_names).items():
        runs = pooled(gaps)
        low, high = (
            interval(interquartile_mean(resampled(gaps))).tolist() if len(runs) > len(gaps) else (None, None)
        )
        line = {"policy": name, "scenarios": len(gaps), "iqm_gap": float(interquartile_mean(runs))}
        lines.append(
            line | {"iqm_low": low, "iqm_high": high, "within_1_percent": float((runs <= 0.01).mean())}
        )
    return sorted(lines, key=lambda line: line["iqm_gap"])
