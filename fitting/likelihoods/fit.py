"""One fitted law, and the forms in which it is shown."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from wearlab.core import notebook
from wearlab.core.laws.distributions import Law

Interval = tuple[float, float]
Ages = dict[str, tuple[float, float, float]]  # by name: the age, and the ends of its 95% interval


def _efficiency_text(efficiency: float) -> str:
    """With three digits of what is left to one, as near perfect repair those matter."""
    places = 4 if efficiency == 1 else max(4, 2 - math.floor(math.log10(1 - efficiency)))
    return f"{efficiency:.{places}f}"


def _value_text(value: Any) -> str:
    return f"[{', '.join(map(_value_text, value))}]" if isinstance(value, list) else f"{value:.6g}"


@dataclass(frozen=True)
class Fit:
    """A fitted law. `intervals` are 95%. A mixture has a list for each parameter, and for its interval."""

    dist: str
    parameters: dict[str, Any]
    intervals: dict[str, Any]
    log_likelihood: float
    _law: Law = field(repr=False, compare=False)
    _free: int = field(repr=False)  # how many numbers were fitted
    key: str = "time_to_failure"
    _is_offered: bool = field(default=True, repr=False)

    @property
    def aic(self) -> float:
        return 2 * self._free - 2 * self.log_likelihood

    @property
    def law(self) -> dict[str, Any]:
        """As the value of its `key` in `wearlab.load`."""
        return {
            "dist": self.dist,
            **{key: value for key, value in self.parameters.items() if key != "repair_efficiency"},
        }

    @property
    def line(self) -> str | None:
        """What to paste into a scenario file; None if the records bear out no law."""
        values = ", ".join(
            f"{key} = {_value_text(value)}" for key, value in self.parameters.items() if key in self.law
        )
        efficiency = self.parameters.get("repair_efficiency")
        extra = "" if efficiency is None else f"\nrepair_efficiency = {_efficiency_text(efficiency)}"
        return f'{self.key} = {{ dist = "{self.dist}", {values} }}{extra}' if self._is_offered else None

    def distribution(self) -> Law:
        """Also where a scenario could not hold it."""
        return self._law

    def estimates(self) -> Iterator[tuple[str, float, Interval]]:
        """Each single number, with its name and its interval."""
        for name, value in self.parameters.items():
            if not isinstance(value, list):
                yield name, value, self.intervals[name]
                continue
            for kind, pair in enumerate(zip(value, self.intervals[name], strict=True), 1):
                yield f"{name.removesuffix('s')} {kind}", *pair

    def _repr_html_(self) -> str:
        return notebook.display("Fitted law", [fits_table([self])])


def free_parameters(fit: Fit) -> int:
    return fit._free


def fits_table(fits: list[Fit], caption: str = "") -> str:
    rows = [
        [*([fit.dist, f"{fit.aic:.3f}"] if place == 0 else ["", ""]), *estimate]
        for fit in fits
        for place, estimate in enumerate(fit.estimates())
    ]
    return notebook.table(["law", "AIC", "parameter", "estimate", "95% interval"], rows, caption)
