"""How hard a listing tries. Most models need no more than the least, so each first tries that."""

from dataclasses import dataclass, replace
from typing import Any

from wearlab.core.laws.distributions import FAINTEST
from wearlab.core.steps.listing import rare_paths, walk

_TOLERANCE = 1e-5  # of a panel of the quadrature, relative to what varies
_COARSEST, _FINEST = 1 / 8, 1 / 32  # the most mass in one panel: at first, and from some fineness on
# The most mass for which one period of a remainder stands, from the best to the quickest; and the runs of the
# step beyond which the quickest is tried.
_FOLDED, RUNS_FOR_PERIODS = (1e-9, 1e-6, 4e-3), 4_000_000
# The cut and the reach, by whether it is deep.
_CUTS = {False: (rare_paths.USUAL_CUT, 1e-30), True: (1e-50, FAINTEST)}
# Runs of the step that check the first draws, and the share of all later runs that do. In plain Python fewer
# jumps are noted, so more are checked.
_CHECKS = {False: (10_000, 0.02), True: (8_000, 0.5)}
_CHECKS_OF_EACH = 2048  # values of every draw, once one has had a jump that was not noted


@dataclass(frozen=True)
class Effort:
    """What a listing does about the hard cases. It begins again with another if it meets one."""

    folding: int = 0  # a place in `_FOLDED`
    has_unlike_periods: bool = False  # so that the quickest folding will not do
    is_checked: bool = False  # whether every draw is checked by sampling, and not only some
    is_deep: bool = False  # whether it goes far into the tails

    def apply(self, own: Any, fineness: float, is_slow: bool) -> None:
        """To the record of a walk."""
        own["tolerance"], own["coarsest"] = _TOLERANCE / fineness**2, max(_COARSEST / fineness, _FINEST)
        own["folded"], (own["cut"], own["reach"]) = _FOLDED[self.folding] / fineness, _CUTS[self.is_deep]
        own["first_checks"], own["check_rate"] = _CHECKS[is_slow]
        own["least_checks"] = self.is_checked * _CHECKS_OF_EACH * fineness

    def _fold(self, place: int) -> None:
        if self.folding < place < len(_FOLDED) - self.has_unlike_periods:
            raise BeginAgain(replace(self, folding=place))

    def hurry(self) -> None:
        """Begin again with the quickest folding, if that is still open."""
        self._fold(len(_FOLDED) - 1)

    def meet(self, trouble: int, has_periods: bool) -> None:
        """Begin again, if another effort may get past this."""
        if trouble == walk.MISSED_JUMP and not self.is_checked:
            raise BeginAgain(replace(self, is_checked=True))
        if trouble == walk.UNLIKE_PERIODS and not self.has_unlike_periods:
            raise BeginAgain(replace(self, folding=1, has_unlike_periods=True))
        if trouble in (walk.TOO_MANY_NODES, walk.TOO_MANY_OUTCOMES) and has_periods:
            self._fold(self.folding + 1)


class BeginAgain(Exception):
    def __init__(self, effort: Effort) -> None:
        self.effort = effort
