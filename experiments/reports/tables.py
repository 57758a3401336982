"""Results as tables: data frames for programs, and text for the terminal and the report."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import TYPE_CHECKING, Any

import numpy as np

from wearlab.core.policies.policy import Policy
from wearlab.exact import solving
from wearlab.exact.scoring import problem_of
from wearlab.experiments.interface import highlights
from wearlab.experiments.studies.folders import Row
from wearlab.systems.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

_VISIBLE_ERROR = 1e-4  # of a cost; a smaller grid error would not show in a gap's two decimals


@dataclass(frozen=True)
class ReportTable:
    header: list[str]
    rows: list[list[str]]


def grouped(rows: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    """In the order in which the keys first come."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.6g}" if value == value else "undefined"
    return json.dumps(value) if isinstance(value, dict | list) else str(value)


def percent(share: float | None) -> str:
    return f"{share:.2%}" if share is not None and math.isfinite(share) else text(share)


def _gap(share: float | None, exact: bool) -> str:
    return percent(share) if exact or share is None else f"~{percent(share)}"


def interval(value: float | None, high: float | None, sign: str = "") -> str:
    """To two digits of the half-width."""
    if value is None or high is None:
        return ""
    if value == math.inf:
        return text(value)
    half = high - value if high - value > 1e-12 * abs(value) else 0.0
    if not (half > 1e-9 * abs(value) and 1e-9 < half < 1e9):
        return f"{value:{sign}.6g} ± {half:.2g}"
    places = max(1 - math.floor(math.log10(half)), 0)
    return f"{value:{sign}.{places}f} ± {half:.{places}f}"


def frame(rows: Sequence[Row]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(list(rows))
    kinds = {
        "seed": "Int64",
        "steps": "Int64",
        "steps_used": "Int64",
        "gap": float,
        "cost": float,
        "grid_error": float,
    }
    return table.astype({name: kind for name, kind in kinds.items() if name in table})


def _without_blanks(header: list[str], rows: list[list[str]]) -> ReportTable:
    used = [place for place, (_, *cells) in enumerate(zip(header, *rows, strict=True)) if any(cells)]
    return ReportTable([header[place] for place in used], [[row[place] for place in used] for row in rows])


def _grid_share(row: Row) -> str:
    share = (row.get("grid_error") or 0) / abs(row["cost"]) if row["cost"] else 0
    return f"{share:+.2%}" if abs(share) >= _VISIBLE_ERROR else ""


def unfair(rows: Sequence[Row]) -> str:
    """Why some runs of a learner do not compare with others."""
    marks = {"over_budget": "OVER BUDGET", "used_exact": "USED THE EXACT MODEL"}
    return ", ".join(mark for column, mark in marks.items() if any(row.get(column) for row in rows))


def _note(row: Row) -> str:
    notes = ["cheapest" * bool(row.get("cheapest")), "misses the requirement" * (row.get("meets") is False)]
    return ", ".join(filter(None, [*notes, unfair([row]), " ".join(text(row["error"]).split())]))


def policies(plant: Scenario, rows: Sequence[Row], varied: Sequence[str]) -> ReportTable:
    """A line for each row of a study."""
    headline = highlights(plant).metric
    header = [
        *varied,
        "policy",
        "seed",
        "cost",
        "gap",
        "at most",
        "simulated (95%)",
        "check",
        "grid error",
        "less best heuristic (95%)",
    ]
    seeded = any(row["seed"] for row in rows)
    lines = [
        [
            *(text(row[key]) for key in varied),
            row["policy"],
            text(row["seed"]) if seeded else "",
            text(row["cost"]) if row["exact"] else "",
            _gap(row["gap"], row["exact"]),
            percent(row["gap_high"]) if row.get("gap_high") is not None else "",
            interval(row["simulated"], row["ci_high"]),
            text(row.get("check")).replace("differs", "DIFFERS"),
            _grid_share(row),
            interval(row.get("difference"), row.get("difference_high"), "+"),
            "" if row.get(headline) is None else f"{row[headline]:.4g}",
            _note(row),
        ]
        for row in rows
    ]
    return _without_blanks([*header, headline.replace("_", " "), "note"], lines)


def rules(rows: Sequence[Row], varied: Sequence[str]) -> ReportTable:
    """A line for each heuristic's row, with its parameters."""
    lines = [
        [*(text(row[key]) for key in varied), row["policy"], row["rule"], row["rule_in_words"]]
        for row in rows
        if row.get("rule") not in (None, row["policy"])
    ]
    return ReportTable([*varied, "policy", "as a policy string", "in words"], lines)


def spread(rows: Sequence[Row]) -> ReportTable:
    """A line for each scenario and policy: the median, best and worst over the seeds."""
    lines = []
    for scenario, own in grouped(rows, lambda row: row["scenario"]).items():
        scored = [row for row in own if row["cost"] is not None]
        for policy, group in grouped(scored, lambda row: row["policy"]).items():
            gaps = [row["gap"] for row in group if row["gap"] is not None]
            figures = [_gap(pick(gaps), group[0]["exact"]) if gaps else "" for pick in (median, min, max)]
            runs = "" if group[0]["seed"] is None else str(len(group))
            cost = text(median(row["cost"] for row in group))
            extremes = figures[1:] if runs else ["", ""]
            lines.append([scenario, policy, runs, cost, figures[0], *extremes, unfair(group)])
    return _without_blanks(
        ["scenario", "policy", "seeds", "median cost", "median gap", "best", "worst", "note"], lines
    )


def over_members(rows: Sequence[Row]) -> ReportTable:
    """A line for each policy in the study of a family, the best first. Seeds count as further members."""
    lines = []
    for policy, group in grouped(rows, lambda row: row["policy"]).items():
        gaps, costs = ([row[name] for row in group if row[name] is not None] for name in ("gap", "cost"))
        is_exact = all(row["exact"] is not False for row in group)
        figures = [_gap(pick(gaps), is_exact) if gaps else "" for pick in (median, fmean, max)]
        differing, failed = sum(row["check"] == "differs" for row in group), len(group) - len(costs)
        notes = [
            unfair(group),
            f"{failed} failed" * bool(failed),
            f"simulation DIFFERS on {differing}" * bool(differing),
        ]
        cost = fmean(costs) if costs else None
        line = [
            policy,
            str(len({row["scenario"] for row in group})),
            text(cost),
            *figures,
            ", ".join(filter(None, notes)),
        ]
        lines.append((median(gaps or costs or [math.inf]), line))
    header = ["policy", "members", "mean cost", "median gap", "mean gap", "worst gap", "note"]
    return _without_blanks(header, [line for _, line in sorted(lines, key=lambda pair: pair[0])])


def breakdown(plant: Scenario, policy: Policy) -> "pd.DataFrame":
    import pandas as pd

    from wearlab.exact.solution_table import action_columns

    best, found = solving.optimum(plant).policy, problem_of(plant).losses(policy)
    cells = np.flatnonzero(found.visits > 0)
    cells = cells[np.argsort(-found.excess[cells], kind="stable")]
    seen = found.grid.observations(cells)
    table = {
        axis.label: values.astype(int) if axis.whole else values
        for axis, values in zip(found.grid.axes, seen.T, strict=True)
    }
    actions = plant.space.best(seen, policy.probabilities(seen)) if policy.is_randomised else policy.act(seen)
    actions = plant.space.taken(seen, actions)
    visits, excess = found.visits[cells], found.excess[cells]
    return pd.DataFrame(
        {
            **table,
            **action_columns("action", actions),
            **action_columns("optimal_action", best.act(seen)),
            "visits": visits,
            "loss": excess / visits,
            "excess": excess,
        }
    )


def suite_summary(summary: Sequence[Row]) -> ReportTable:
    lines = [
        [
            row["policy"],
            percent(row["iqm_gap"]),
            "" if row["iqm_low"] is None else f"{percent(row['iqm_low'])} to {percent(row['iqm_high'])}",
            f"{row['within_1_percent']:.0%}",
            percent(row["mean_gap"]),
            percent(row["worst_gap"]),
            str(row["failed"]),
            unfair([row]),
        ]
        for row in summary
    ]
    header = ["policy", "interquartile mean gap", "95% interval", "runs within 1%", "mean", "worst", "failed"]
    return _without_blanks([*header, "note"], lines)


def pairs(found: Sequence[Row]) -> ReportTable:
    lines = [
        [
            row["policy"],
            row["against"],
            f"{row['probability']:.0%}",
            "" if row["low"] is None else f"{row['low']:.0%} to {row['high']:.0%}",
            str(row["scenarios"]),
        ]
        for row in found
    ]
    return _without_blanks(
        ["policy", "against", "chance that it is cheaper", "95% interval", "scenarios"], lines
    )
