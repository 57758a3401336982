"""The figures of a page of advice."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from wearlab.core.arrays import Floats
from wearlab.experiments.reports.figures import style

_WIDTH = 6.0  # inches; narrow enough to be read on a phone
_BINS, _SHOWN = 30, (0.1, 99.5)  # the second in percentiles


def costs(parts: Mapping[str, Mapping[str, float]], unit: str) -> Figure:
    """By policy and component. Rewards go to the left."""
    figure, (panel,) = style.panels(1, width=_WIDTH, height=2.4)
    names = [name for name in next(iter(parts.values())) if any(each[name] for each in parts.values())]
    ends = {True: np.zeros(len(parts)), False: np.zeros(len(parts))}
    for index, name in enumerate(names):
        sizes = np.array([each[name] for each in parts.values()])
        starts = np.where(sizes >= 0, ends[True], ends[False])
        look = {"color": style.look(index)["color"], "label": style.literal(name.replace("_", " "))}
        panel.barh(list(parts), sizes, 0.6, left=starts, edgecolor="white", **look)
        ends = {True: ends[True] + np.maximum(sizes, 0), False: ends[False] + np.minimum(sizes, 0)}
    panel.invert_yaxis()
    panel.locator_params(axis="x", nbins=5)
    panel.set_xlabel(f"cost {unit}")
    if names:
        style.side_legend(panel)
    return figure


def spans(by_policy: Mapping[str, Floats]) -> Figure:
    """Costs that come in lumps get a bin for each, so that none is left empty by chance."""
    figure, (panel,) = style.panels(1, width=_WIDTH, height=2.8)
    low, high = np.percentile(np.concatenate(list(by_policy.values())), _SHOWN)
    for index, (name, values) in enumerate(by_policy.items()):
        lump = np.diff(np.unique(values.round(9))).min(initial=max(high - low, 1e-9))
        width = lump * np.ceil((high - low) / _BINS / lump) or 1.0
        first = values.min() - lump / 2 - width * np.ceil(max(values.min() - low, 0) / width)
        edges = first + width * np.arange(np.ceil((high - first) / width) + 2)
        panel.hist(values, edges.tolist(), density=True, alpha=0.6, color=style.COLOURS[index], label=name)
    panel.locator_params(axis="x", nbins=5)
    panel.set(xlabel="cost of a span", ylabel="how often", yticks=[])
    style.side_legend(panel)
    return figure
