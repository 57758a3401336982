"""A multi-buffer policy: the limit at each combination of levels, and the buffers served below it."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from wearlab.core.arrays import Ints
from wearlab.core.policies.policy import TablePolicy
from wearlab.exact.forms.description import Description, shown, stretches
from wearlab.exact.forms.inspected import describe_condition_limits
from wearlab.systems.multi_buffer import MultiBuffer, served_buffers

_MOST_SHOWN = 400  # combinations of levels in a printed table, which nobody reads beyond
_MOST_COLUMNS = 8  # of a table by two buffers, to fit a terminal
_MOST_LISTED = 100_000  # actions in the JSON, which is then about a third of a megabyte


def _cell(limit: int | None, actions: Ints) -> str:
    served = ",".join(served_buffers(mask) for mask, _ in groupby(actions[:limit].tolist()))
    return shown(limit) + (f" [{served}]" if served else "")


def describe(plant: MultiBuffer, policy: TablePolicy) -> Description:
    found = describe_condition_limits(plant, policy)
    by_levels = plant.limit_form.rows(plant.grid, policy.actions)
    found.facts["actions"] = by_levels.tolist() if by_levels.size <= _MOST_LISTED else None
    cells = list(map(_cell, found.facts["limits"][:_MOST_SHOWN], by_levels))
    title = f"{found.title}; in brackets, the buffers served as the condition worsens"
    if len(by_levels) > _MOST_SHOWN:
        title += f" (the first {_MOST_SHOWN} of {len(by_levels):,} combinations; --json has all the limits)"
    sizes = plant.grid.shape[1:]
    if len(sizes) == 2 and len(by_levels) <= _MOST_SHOWN and sizes[0] <= _MOST_COLUMNS:
        header = ["levels_1 \\ levels_0", *map(str, range(sizes[0]))]
        rows = [[str(level), *row] for level, row in enumerate(np.array(cells).reshape(sizes).T.tolist())]
    else:
        header = [*(axis.label for axis in plant.grid.axes[1:]), "condition"]
        rows = stretches(plant.grid.axes[1:], cells)
    return replace(found, title=title, header=header, rows=rows)
