"""The look of all figures, and the few kinds of panel that they are made of."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure as Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from wearlab.core.arrays import Floats

# Okabe and Ito's palette, which colour-blind readers can tell apart; lines differ in their markers too.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#777777")
_USUAL_WIDTH, _PANEL_WIDTH = 7.5, 4.6  # inches, on a page of a report
COLUMN = 3.5  # inches: the width of a column in a journal
_LABELS_HEIGHT = 0.42  # inches
_TICK_LETTERS = 24  # that fit side by side along such a panel
MARKERS = "os^Dv<>P"
_CELLS: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
_UNNAMED = re.compile(r"_(child\d+|container\d+|nolegend_)|")  # the labels that Matplotlib makes up


class _OwnFigure(Figure):
    def savefig(self, fname: Any, **options: Any) -> None:
        """With TrueType fonts, as journals ask. Several pages get theirs only as their file closes."""
        is_page = type(fname).__name__ == "PdfPages"
        with rc_context({} if is_page else {"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """A notebook draws plain figures only once pyplot has been used in it."""
        drawing = io.BytesIO()
        self.savefig(drawing, format="png")
        return drawing.getvalue()


def _blank(width: float, height: float) -> Figure:
    return _OwnFigure(figsize=(width, height), layout="constrained")


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    shown = "".join(filter(str.isprintable, str(text)))
    return (shown if len(shown) <= 60 else f"{shown[:57]}...").replace("$", r"\$")


def look(index: int) -> dict[str, Any]:
    dashes = ("-", "--", ":")[index // len(COLOURS) % 3]
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": dashes,
    }


def panels(
    count: int, columns: int = 1, width: float | None = None, height: float = 3.8
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _blank(width or max(_USUAL_WIDTH, _PANEL_WIDTH * columns), height * rows)
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def time_panels(heights: Sequence[float], height: float) -> tuple[Figure, list[Axes]]:
    """One above the other, in these proportions, along one axis of time."""
    figure = _blank(9, height)
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0].tolist()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    axes[-1].set_xlabel("time")
    return figure, axes


def whole_ticks(axis: Any, values: Any) -> None:
    if all(isinstance(value, int | float | np.number) and float(value).is_integer() for value in values):
        axis.set_major_locator(MaxNLocator(integer=True, nbins="auto", steps=[1, 2, 5, 10], min_n_ticks=1))


def _legend(owner: Any, handles: list[Any], **place: Any) -> None:
    """The names are written in afterwards, since Matplotlib leaves out any that begins with an underscore."""
    legend = owner.legend(handles, ["name"] * len(handles), frameon=False, fontsize="small", **place)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())


def side_legend(panel: Axes, handles: Any = None) -> None:
    drawn: list[Any] = [*panel.lines, *panel.collections, *panel.patches, *panel.containers]
    named = [each for each in drawn if not _UNNAMED.fullmatch(each.get_label() or "")]
    _legend(panel, named if handles is None else handles, loc="upper left", bbox_to_anchor=(1.01, 1))


def legend_below(figure: Any, handles: Sequence[Any], columns: int = 4) -> None:
    _legend(figure, list(handles), loc="outside lower center", ncols=columns)


def legend_under(panel: Axes, handles: Sequence[Any]) -> None:
    """Below its ticks and its label, whatever its height."""
    below = panel.transAxes + ScaledTranslation(0, -_LABELS_HEIGHT, panel.figure.dpi_scale_trans)
    _legend(panel, list(handles), loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, ncols=2)


def named_ticks(axis: Any, names: Sequence[str]) -> None:
    """At 0, 1 and so on; of many, only some."""
    longest = max(map(len, names)) + 1
    is_turned = axis.axis_name == "x" and longest > _TICK_LETTERS // 3
    width = 3 if is_turned or axis.axis_name == "y" else longest
    places = range(0, len(names), math.ceil(len(names) * width / _TICK_LETTERS))
    turned = {"rotation": 30, "ha": "right"} if is_turned else {}
    axis.set_ticks(places, [literal(names[place]) for place in places], **turned)


def label_curves(panel: Axes, x_name: str, y_name: str) -> None:
    """The names of the axes, a faint grid, and the legend."""
    panel.set(xlabel=x_name, ylabel=y_name)
    panel.grid(alpha=0.25)
    side_legend(panel)


def path_look(index: int) -> dict[str, Any]:
    """Of a sample path, which has too many points for markers."""
    return {**look(index), "marker": "", "linestyle": ("-", "--", ":")[index % 3], "linewidth": 1.2}


def lines(
    panel: Axes,
    curves: Mapping[str, tuple[Any, Any]],
    x_name: str,
    y_name: str,
    title: str = "",
    legend: bool = True,
) -> None:
    for index, (label, (x, y)) in enumerate(curves.items()):
        panel.plot(list(x), list(y), label=literal(label), markersize=4, **look(index))
    whole_ticks(panel.xaxis, [value for x, _ in curves.values() for value in x])
    panel.set(xlabel=literal(x_name), ylabel=y_name, title=title)
    panel.grid(alpha=0.25)
    if legend and len(curves) > 1:
        side_legend(panel)


def line_chart(curves: Mapping[str, tuple[Any, Any]], x_name: str, y_name: str) -> Figure:
    figure, (panel,) = panels(1)
    lines(panel, curves, x_name, y_name)
    return figure


def _label_map(panel: Axes, x: Any, y: Any, x_name: str, y_name: str) -> None:
    panel.set(xlabel=x_name, ylabel=y_name)
    whole_ticks(panel.xaxis, x)
    whole_ticks(panel.yaxis, y)


def surface(panel: Axes, x: Any, y: Any, values: Any, x_name: str, y_name: str, name: str) -> None:
    panel.figure.colorbar(
        panel.pcolormesh(x, y, values, cmap="viridis", rasterized=True), ax=panel, label=name
    )
    _label_map(panel, x, y, x_name, y_name)


def _shade(index: int) -> Any:
    """Beyond the palette, its colours come again, paler."""
    return 1 - (1 - to_rgba_array(COLOURS[index % len(COLOURS)])[0]) * 0.8 * 0.5 ** (index // len(COLOURS))


def _extent(x: Any, y: Any) -> tuple[float, float, float, float]:
    halves = [(points[1] - points[0]) / 2 if len(points) > 1 else 0.5 for points in (x, y)]
    return x[0] - halves[0], x[-1] + halves[0], y[0] - halves[1], y[-1] + halves[1]


def regions(panel: Axes, x: Any, y: Any, kinds: Any, x_name: str, y_name: str) -> None:
    """A map with one colour for each kind, by row (y) and column (x)."""
    shades = np.array([_shade(index) for index in range(int(np.max(kinds)) + 1)])
    panel.imshow(shades[kinds], extent=_extent(x, y), **_CELLS)
    _label_map(panel, x, y, x_name, y_name)


def levels(
    panel: Axes, x: Any, y: Any, values: Any, limits: tuple[float, float], x_name: str, y_name: str
) -> Any:
    """As `regions`, for amounts. Gives what a colour bar needs."""
    image = panel.imshow(
        values, cmap="viridis", vmin=limits[0], vmax=limits[1], extent=_extent(x, y), **_CELLS
    )
    _label_map(panel, x, y, x_name, y_name)
    return image


def region_keys(names: Mapping[int, str]) -> list[Any]:
    """For a legend."""
    return [Patch(color=_shade(index), label=name) for index, name in names.items()]


def veil(panel: Axes, hidden: Any, opacity: float = 0.65) -> None:
    """Over some cells of the panel's `regions`."""
    white = np.where(hidden[:, :, None], (1, 1, 1, opacity), 0)
    panel.imshow(white, extent=panel.images[0].get_extent(), **_CELLS)


def stacked_bars(panel: Axes, places: Sequence[Any], parts: Mapping[str, Floats]) -> None:
    """A bar at each place, of these components. Costs go to the right, and rewards to the left."""
    right, left = np.zeros((2, len(places)))
    for index, (name, sizes) in enumerate(parts.items()):
        colour, label = look(index)["color"], literal(name.replace("_", " "))
        starts = np.where(sizes >= 0, right, left)
        panel.barh(places, sizes, 0.6, left=starts, color=colour, edgecolor="white", label=label)
        right, left = right + np.maximum(sizes, 0), left + np.minimum(sizes, 0)
