"""What is asked of a policy map, and drawing one from its plane of actions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError, suggest
from wearlab.core.spaces.observations import Axis, Space
from wearlab.core.spelling import number
from wearlab.experiments.reports.figures import style

BLANK = -1  # in place of an action, where the state cannot occur
_MARKED = 8  # states on a policy map; more would hide it
_MARKS_ACROSS = 25  # how many marks fit side by side in a panel
_LEAST_MARKED = 0.02  # of the worst state's excess cost
_MOST_NAMED, _MOST_ROWS = 24, 4  # actions in a legend; and entries of a vector that get panels of their own
_FEW_POINTS = 30  # along a curve, which then has markers
_UNBROKEN = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
_OFF_POINT = 1e-9  # of a step


@dataclass(frozen=True)
class MapRequest:
    name: str = "policy"
    beside_optimum: bool = True
    x: str | None = None
    y: str | None = None
    at: Mapping[str, Any] = field(default_factory=dict)
    axes: Sequence[Axes] = ()  # the user's own, to draw in

    @property
    def titles(self) -> list[str]:
        return [style.literal(self.name), *["optimal"] * self.beside_optimum]

    @property
    def is_plain(self) -> bool:
        return not (self.x or self.y or self.at or self.axes)

    def places(self, axes: Sequence[Axis]) -> list[int | None]:
        """Of `x` and `y` among these."""
        if self.x and self.x == self.y:
            raise WearlabError("x and y must be two different fields.")
        return [None if label is None else _place(axes, label) for label in (self.x, self.y)]

    def held(self, axes: Sequence[Axis]) -> dict[int, float]:
        """`at`, by place. A field of several numbers may be given whole."""
        found: dict[int, float] = {}
        for name, given in self.at.items():
            is_list = isinstance(given, list | tuple | np.ndarray)
            values = (
                {f"{name}_{place}": each for place, each in enumerate(given)} if is_list else {name: given}
            )
            found |= {
                (place := _place(axes, label)): _value_on(axes[place], each) for label, each in values.items()
            }
        if both := found.keys() & self.places(axes):
            raise WearlabError(f"{axes[both.pop()].label} is an axis of the map. Leave it out of at.")
        return found


def _place(axes: Sequence[Axis], label: Any) -> int:
    labels = [axis.label for axis in axes]
    lone = [place for place, axis in enumerate(axes) if axis.field == label]
    if label not in labels and len(lone) != 1:
        raise WearlabError(f"The map has no field '{label}'. {suggest(label, labels)}")
    return labels.index(label) if label in labels else lone[0]


def _value_on(axis: Axis, given: Any) -> float:
    try:
        value = number(given)
    except ValueError as error:
        raise WearlabError(f"at: {axis.label} {error}.") from None
    is_within = min(axis.low, 0) <= value <= axis.high + _OFF_POINT * axis.step
    if not is_within or (axis.whole and (value % 1 or value < axis.low)):
        kind = "whole numbers" if axis.whole else "values"
        raise WearlabError(
            f"at: {axis.label} takes {kind} from {axis.low:g} to {axis.high:g}, not {value:g}."
        )
    return value


@dataclass(frozen=True)
class Plane:
    """Its tables are by y and x. With one field, `y` is one point and has no name."""

    x: Floats
    y: Floats
    x_name: str
    y_name: str
    actions: list[Ints]  # joint ones, of the policy and of any optimum beside it
    remark: str = ""  # such as the values of the other fields
    blank: str = "cannot occur"
    is_rare: Array | None = None
    excess: Floats | None = None


def mark_costliest(panel: Axes, x: Any, y: Any, excess: Array) -> list[Any]:
    """The cells that cost most, far enough apart for their marks not to overlap. Gives the legend's entry."""
    left, across, upward = excess.copy(), list[float](), list[float]()
    high, wide = (size // _MARKS_ACROSS for size in excess.shape)
    while len(across) < _MARKED and left.max() > _LEAST_MARKED * excess.max():
        row, column = divmod(int(left.argmax()), left.shape[1])
        left[max(row - high, 0) : row + high + 1, max(column - wide, 0) : column + wide + 1] = 0
        across.append(x[column])
        upward.append(y[row])
    mark: dict[str, Any] = {"marker": "X", "color": "black", "edgecolors": "white", "s": 70, "clip_on": False}
    return [panel.scatter(across, upward, label="states that cost most", **mark)] if across else []


def _amounts(names: Sequence[str]) -> Floats | None:
    """Of choices that are numbers, as those of a `range` are. Two need no scale."""
    try:
        return np.array([number(name) for name in names]) if len(names) > 2 else None
    except ValueError:
        return None


def panels_for(request: MapRequest, count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    if not request.axes:
        return style.panels(count, columns, width=style.COLUMN * columns, height=height)
    if len(request.axes) != count:
        raise WearlabError(f"This map has {count} panel{'s' * (count > 1)}. Give as many in ax.")
    return request.axes[0].figure.figure, list(request.axes)


def _along_one_field(space: Space, plane: Plane, request: MapRequest) -> Figure:
    figure, (panel,) = panels_for(request, 1, 1, height=2.8)
    amounts = _amounts(space.actions)
    heights = np.arange(len(space.actions)) if amounts is None else amounts
    for index, (title, (actions,)) in enumerate(zip(request.titles, plane.actions, strict=True)):
        look = style.look(index)
        look.update(linestyle="--" if index else "-", marker=look["marker"] * (len(plane.x) <= _FEW_POINTS))
        shown = np.where(actions == BLANK, np.nan, heights[actions])
        panel.plot(plane.x, shown, **look, markersize=4, drawstyle="steps-mid", label=title)
    if amounts is None:
        panel.set_yticks(heights, list(map(style.literal, space.actions)))
    else:
        style.whole_ticks(panel.yaxis, amounts)
    style.whole_ticks(panel.xaxis, plane.x)
    panel.set(xlabel=plane.x_name, ylabel="action")
    add_legend(figure, panel, request, list(panel.lines))
    return figure


def add_legend(figure: Any, panel: Axes, request: MapRequest, handles: list[Any]) -> None:
    """A user's own figure gets nothing outside the room of its panels."""
    if handles and request.axes:
        style.legend_under(panel, handles)
    elif handles:
        style.legend_below(figure, handles, columns=2 * len(request.titles))


def _draw_choices(
    row: list[Axes],
    plane: Plane,
    choices: list[Ints],
    names: Sequence[str] | Callable[[int], str],
    label: str,
) -> list[Any]:
    """One table of choices in each panel. Gives the legend's entries."""
    kinds = np.setdiff1d(choices, [BLANK])
    amounts = None if callable(names) else _amounts(names)
    for panel, table in zip(row, choices, strict=True):
        if amounts is None:
            style.regions(
                panel, plane.x, plane.y, np.searchsorted(kinds[:-1], table), plane.x_name, plane.y_name
            )
        else:
            limits = amounts[kinds].min(), amounts[kinds].max()
            image = style.levels(panel, plane.x, plane.y, amounts[table], limits, plane.x_name, plane.y_name)
        style.veil(panel, table == BLANK, opacity=1.0)
        if not plane.y_name:
            panel.set_yticks([])
    if amounts is not None:
        style.whole_ticks(row[0].figure.colorbar(image, ax=row, label=label).ax.yaxis, amounts)
        return []
    named = names if callable(names) else names.__getitem__
    return style.region_keys(
        {place: style.literal(named(kind)) for place, kind in enumerate(kinds[:_MOST_NAMED].tolist())}
    )


def _is_drawn_by_entry(space: Space, request: MapRequest) -> bool:
    is_ordered = bool(space.entries) and all(_amounts(names) is not None for names in space.entries)
    fits = len(request.axes) in (0, len(space.entries) * len(request.titles))
    return is_ordered and len(space.entries) <= _MOST_ROWS and fits


def drawn(space: Space, plane: Plane, request: MapRequest) -> Figure:
    if not (plane.y_name or space.entries) and len(request.axes) < 2:
        return _along_one_field(space, plane, request)
    columns, actions, by_entry = len(request.titles), space.action_set, _is_drawn_by_entry(space, request)
    count = columns * (len(space.entries) if by_entry else 1)
    figure, panels = panels_for(request, count, columns, height=3.3 if plane.y_name else 2.0)
    keys: list[Any] = []
    if by_entry:
        for entry, names in enumerate(space.entries):
            row = panels[entry * columns : (entry + 1) * columns]
            own = [
                np.where(
                    each == BLANK, BLANK, actions.numbered(each.clip(0).ravel())[:, entry].reshape(each.shape)
                )
                for each in plane.actions
            ]
            _draw_choices(row, plane, own, names, f"action_{entry}")
    else:
        joint = (
            (lambda kind: space.action_name(actions.numbered(np.array([kind]))[0]))
            if space.entries
            else space.actions
        )
        keys = _draw_choices(panels, plane, plane.actions, joint, "action")
    for panel, title in zip(panels, request.titles, strict=False):
        panel.set_title(
            f"{title}\n{plane.remark}".strip().replace(" = ", _UNBROKEN), fontsize="medium", wrap=True
        )
    if (
        request.beside_optimum
        and plane.is_rare is not None
        and (plane.is_rare & (plane.actions[0] != BLANK)).any()
    ):
        for panel in panels[::columns]:
            style.veil(panel, plane.is_rare)
        keys.append(Patch(facecolor="0.9", label="pale: hardly reached"))
    if any((each == BLANK).any() for each in plane.actions):
        keys.append(Patch(facecolor="white", edgecolor="0.6", label=plane.blank))
    if plane.excess is not None:
        keys += mark_costliest(panels[0], plane.x, plane.y, plane.excess)
    add_legend(figure, panels[-columns], request, keys)
    return figure
