"""What `exact` needs from a system."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from wearlab.core.errors import NoExactModelError
from wearlab.core.registry import Registry

if TYPE_CHECKING:
    from wearlab.core.policies.policy import TablePolicy
    from wearlab.exact.discretisation import Discretisation
    from wearlab.exact.forms.description import Description


@dataclass(frozen=True)
class ExactView:
    """Each function takes the system's own kind of scenario first.

    Attributes:
        build: The plant at a level of refinement. Level 0 is the scenario's own grid, each further level
            halves the step, and level -1 doubles it. Where the scenario gives its `grid_step`, level 0 is the
            paper's scheme, and the others are of second order. A level out of reach is a `NoExactModelError`.
        build_free: Where those levels keep the scenario's own points of decision, this frees them too.
        describe: A solved policy in its paper's terms; by default, as control limits or a table of actions.
        is_quickly_built: False where a small grid is no sign of that.
    """

    build: Callable[[Any, int], Discretisation]
    build_free: Callable[[Any, int], Discretisation] | None = None
    describe: Callable[[Any, TablePolicy], Description] | None = None
    is_quickly_built: Callable[[Any], bool] = lambda plant: True


EXACT_VIEWS: Registry[ExactView] = Registry("exact model; use simulation", NoExactModelError)
