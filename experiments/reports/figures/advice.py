"""The figures of a page of advice."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from wearlab.core.arrays import Floats
from wearlab.experiments.reports.figures import style

_WIDTH = 6.0  # inches; narrow enough to be read on a phone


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
    panel.set_xlabel(style.literal(f"cost {unit}"))
    if names:
        style.side_legend(panel)
    return figure


def spans(by_policy: Mapping[str, Floats], label: str) -> Figure:
    """A histogram would mislead where costs come in lumps."""
    figure, (panel,) = style.panels(1, width=_WIDTH, height=2.8)
    for index, (name, values) in enumerate(by_policy.items()):
        ordered = np.sort(values)
        dearer = np.linspace(1, 0, len(ordered) + 1)
        dashes, colour = "--" if index else "-", style.COLOURS[index]
        panel.step([ordered[0], *ordered], dearer, dashes, where="post", label=name, color=colour)
    panel.locator_params(axis="x", nbins=5)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    style.label_curves(panel, style.literal(label), "chance of a higher cost")
    return figure
