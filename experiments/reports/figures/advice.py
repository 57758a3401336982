"""The figures of a page of advice."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from wearlab.core.arrays import Floats
from wearlab.experiments.reports.figures import style

_WIDTH = 6.0  # inches; narrow enough to be read on a phone


def costs(parts: Mapping[str, Mapping[str, float]], unit: str) -> Figure:
    """By policy and component."""
    figure, (panel,) = style.panels(1, width=_WIDTH, height=2.4)
    names = [name for name in next(iter(parts.values())) if any(each[name] for each in parts.values())]
    style.stacked_bars(
        panel, list(parts), {name: np.array([each[name] for each in parts.values()]) for name in names}
    )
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
