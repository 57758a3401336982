"""Figures of the rows of a study."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.experiments.reports.figures import style
from wearlab.experiments.reports.tables import grouped, text
from wearlab.experiments.studies import aggregates
from wearlab.experiments.studies.folders import Row
from wearlab.systems.families import MEMBER

_WIDE_GAPS = 0.1
_PROFILE_GAPS, _PROFILE_POINTS = (1e-4, 1.0), 161


def _is_drawn(value: Any) -> bool:
    return not isinstance(value, float) or math.isfinite(value)


def _having(rows: Sequence[Row], *names: str) -> list[Row]:
    found = [row for row in rows if all(row.get(name) is not None and _is_drawn(row[name]) for name in names)]
    if not found:
        raise WearlabError(f"This figure needs rows with {', '.join(names)}, and the table has none.")
    return found


def _by_policy(rows: Sequence[Row]) -> tuple[Figure, Axes, list[list[Row]]]:
    """A panel with a line for each policy, the first on top."""
    several = len({row.get("scenario") for row in rows}) > 1
    groups = grouped(rows, lambda row: f"{row['scenario']}: {row['policy']}" if several else row["policy"])
    figure, (panel,) = style.panels(1, height=1.3 + 0.35 * len(groups))
    panel.set_yticks(range(len(groups)), [style.literal(name) for name in groups])
    panel.set(ylim=(len(groups) - 0.4, -0.6), ylabel="policy")
    return figure, panel, list(groups.values())


def _varied(rows: Sequence[Row]) -> list[str]:
    """The columns between the scenario and the policy."""
    names = list(rows[0]) if rows else []
    return names[1 : names.index("policy")] if "policy" in names else []


def _gaps_against_keys(rows: Sequence[Row], keys: Sequence[str]) -> Figure:
    """On a logarithmic scale where a poor rule would press the others flat."""
    by_policy = grouped(
        [row for row in rows if row["policy"] != "optimal"] or rows, lambda row: row["policy"]
    )
    figure, axes = style.panels(len(keys), width=style.COLUMN, height=2.5)
    for panel, key in zip(axes, keys, strict=True):
        for index, (name, own) in enumerate(by_policy.items()):
            x, y = ([row[column] for row in own] for column in (key, "gap"))
            look = style.look(index)
            panel.plot(x, y, look["marker"], color=look["color"], markersize=3.5, label=style.literal(name))
        if (top := panel.dataLim.y1) > _WIDE_GAPS:
            panel.set_yscale("symlog", linthresh=_WIDE_GAPS / 10)
            panel.set_ylim(min(panel.dataLim.y0, 0) - _WIDE_GAPS / 100, 1.5 * top)
        panel.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        style.whole_ticks(panel.xaxis, [row[key] for row in rows])
        panel.set(xlabel=style.literal(key), ylabel="gap to the optimum")
        panel.grid(alpha=0.25)
    style.legend_below(figure, axes[0].lines, columns=2)
    return figure


def gaps(rows: Sequence[Row]) -> Figure:
    if (varied := _varied(rows))[:1] == [MEMBER]:
        return _gaps_against_keys(_having(rows, "gap"), varied[1:])
    figure, panel, groups = _by_policy(_having(rows, "gap"))
    middles = [median(row["gap"] for row in group) for group in groups]
    panel.barh(range(len(groups)), middles, 0.6, color=style.COLOURS[4])
    for place, (group, middle) in enumerate(zip(groups, middles, strict=True)):
        values = [row["gap"] for row in group]
        if len(values) > 1:
            panel.plot(values, [place] * len(values), "|", color="black", markersize=9)
        label = f"{middle:.2%}" + ("" if group[0].get("exact", True) else ", simulated")
        panel.annotate(label, (max(values), place), (6, 0), textcoords="offset points", va="center")
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.margins(x=0.15)
    panel.set_xlabel(
        "gap to the optimum" + (" (bar: median; ticks: seeds)" if max(map(len, groups)) > 1 else "")
    )
    return figure


def exact_against_simulated(rows: Sequence[Row]) -> Figure:
    """Without an exact cost, the simulated ones alone."""
    rows = _having(rows, "simulated")
    exact = all(row["exact"] and row["cost"] for row in rows)
    figure, panel, groups = _by_policy(rows)
    for place, group in enumerate(groups):
        for row, shift in zip(group, np.linspace(-0.4, 0.4, len(group) + 2)[1:], strict=False):
            unit, origin = (abs(row["cost"]), row["cost"]) if exact else (1, 0)
            half = (row["ci_high"] - row["simulated"]) / unit
            panel.errorbar(
                (row["simulated"] - origin) / unit,
                place + shift,
                xerr=half,
                fmt="o",
                color=style.COLOURS[0],
                capsize=3,
                markersize=4,
            )
    if exact:
        panel.axvline(0, color="black", linewidth=1)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.locator_params(axis="x", nbins=6)
    panel.set_xlabel(f"simulated cost{' over exact cost, less one' if exact else ''}, with its 95% interval")
    return figure


def components(rows: Sequence[Row]) -> Figure:
    rows = _having(rows, "cost")
    figure, panel, groups = _by_policy(rows)
    parts: dict[str, Floats] = {
        name.removeprefix("cost_of_"): np.nan_to_num(
            [np.mean([row.get(name) or 0 for row in group]) for group in groups]
        )
        for name in dict.fromkeys(key for row in rows for key in row if key.startswith("cost_of_"))
    }
    style.stacked_bars(panel, range(len(groups)), parts)
    panel.set_xlabel("cost" + (" (mean over seeds)" if max(map(len, groups)) > 1 else ""))
    style.side_legend(panel)
    return figure


def learning_curves(rows: Sequence[Row]) -> Figure:
    figure, (panel,) = style.panels(1)
    for index, (name, group) in enumerate(
        grouped(_having(rows, "steps", "gap"), lambda row: row.get("policy", "agent")).items()
    ):
        for run, points in enumerate(grouped(group, lambda row: row.get("seed")).values()):
            x, y = [point["steps"] for point in points], [point["gap"] for point in points]
            panel.plot(
                x,
                y,
                label=None if run else style.literal(name),
                markersize=3,
                linewidth=1,
                **style.look(index),
            )
    panel.set_xscale("log")
    panel.set_yscale("symlog", linthresh=1e-3)
    panel.set_ylim(bottom=-1e-4, top=max(2 * panel.dataLim.y1, 0.011))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    style.label_curves(panel, "training steps", "exact gap (a line for each seed)")
    return figure


def _cost_against(panel: Axes, rows: Sequence[Row], key: str, varied: Sequence[str]) -> None:
    is_numeric = all(isinstance(row[key], int | float) for row in rows)
    labels = list(dict.fromkeys(text(row[key]) for row in rows))

    def place(row: Row) -> float:
        return float(row[key] if is_numeric else labels.index(text(row[key])))

    def least_cost(alike: Sequence[Row]) -> float:
        settings = grouped(alike, lambda row: repr([row[other] for other in varied]))
        return float(min(median(row["cost"] for row in seeds) for seeds in settings.values()))

    curves = {}
    for policy, group in grouped(rows, lambda row: row["policy"]).items():
        by_place = grouped(sorted(group, key=place), place)
        curves[policy] = (list(by_place), list(map(least_cost, by_place.values())))
    style.lines(panel, curves, key, "cost" + (", at the best of the other keys" if len(varied) > 1 else ""))
    best = min(rows, key=lambda row: row["cost"])
    panel.plot(place(best), best["cost"], "*", color="black", markersize=13, label="cheapest")
    style.side_legend(panel)
    if not is_numeric:
        turned = {"rotation": 20, "ha": "right"} if max(map(len, labels)) * len(labels) > 50 else {}
        panel.set_xticks(range(len(labels)), map(style.literal, labels), minor=False, **turned)


def _values_in_order(rows: Sequence[Row], key: str) -> list[str]:
    values = [row[key] for row in rows]
    is_numeric = all(isinstance(value, int | float) for value in values)
    return list(dict.fromkeys(map(text, sorted(values) if is_numeric else values)))


def _heat_maps(all_rows: Sequence[Row], rows: Sequence[Row], keys: Sequence[str]) -> Figure:
    """One for each policy, on one scale. A setting that is not among the `rows` stays blank."""
    by_policy, sides = (
        grouped(rows, lambda row: row["policy"]),
        [_values_in_order(all_rows, key) for key in keys],
    )
    costs = np.full((len(by_policy), len(sides[1]), len(sides[0])), np.nan)
    for own, alike in zip(costs, by_policy.values(), strict=True):
        for (x, y), seeds in grouped(alike, lambda row: tuple(text(row[key]) for key in keys)).items():
            own[sides[1].index(y), sides[0].index(x)] = median(row["cost"] for row in seeds)
    figure, axes = style.panels(len(by_policy), width=style.COLUMN, height=2.8)
    for panel, name, own in zip(axes, by_policy, costs, strict=True):
        cells = panel.imshow(own, origin="lower", aspect="auto", vmin=np.nanmin(costs), vmax=np.nanmax(costs))
        figure.colorbar(cells, ax=panel, label="cost")
        panel.set(xlabel=style.literal(keys[0]), ylabel=style.literal(keys[1]), title=style.literal(name))
        for axis, labels in zip((panel.xaxis, panel.yaxis), sides, strict=True):
            style.named_ticks(axis, labels)
    which, y, x = np.unravel_index(np.nanargmin(costs), costs.shape)
    star = axes[which].plot(
        x, y, "*", color="white", markeredgecolor="black", markersize=12, label="cheapest"
    )
    style.legend_below(figure, star)
    return figure


def sweep(all_rows: Sequence[Row]) -> Figure:
    """The median cost over seeds. Two keys make a heat map; else each is shown at the best of the others."""
    varied = _varied(all_rows)
    rows = _having(all_rows, "cost", "cheapest", *varied)
    rows = [row for row in rows if row.get("meets") is not False] or rows
    if len(varied) == 2:
        return _heat_maps(all_rows, rows, varied)
    figure, axes = style.panels(len(varied), height=3.4)
    for panel, key in zip(axes, varied, strict=True):
        _cost_against(panel, rows, key, varied)
    return figure


def performance_profiles(gaps_by_agent: Mapping[str, list[Floats]]) -> Figure:
    """With pointwise 95% bands from the stratified bootstrap."""
    figure, (panel,) = style.panels(1)
    thresholds = np.geomspace(*_PROFILE_GAPS, _PROFILE_POINTS)
    for index, (name, by_scenario) in enumerate(gaps_by_agent.items()):
        look = style.look(index)
        shares = (aggregates.pooled(by_scenario)[:, None] <= thresholds).mean(axis=0)
        drawn = aggregates.resampled(by_scenario)
        band = aggregates.interval(np.column_stack([(drawn <= each).mean(axis=1) for each in thresholds]))
        panel.plot(thresholds, shares, label=style.literal(name), markersize=4, markevery=10, **look)
        panel.fill_between(thresholds, *band, color=look["color"], alpha=0.2, linewidth=0)
    panel.set(xscale="log", ylim=(0, 1.02))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    style.label_curves(panel, "gap to the optimum", "runs within that gap")
    return figure
