"""What `solve` and `evaluate` return."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from wearlab.core import notebook
from wearlab.core.policies.policy import Policy
from wearlab.exact.forms.description import Description

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Solution:
    """What `solve` returns: the best policy found, and its exact cost.

    Attributes:
        cost: The policy's cost per unit of time, or its discounted total.
        ci_low: On a large fleet the cost is simulated, and this is the lower end of its 95% interval.
        ci_high: The upper end. Where the cost is exact, both equal it.
        bound: No policy costs less than this; under a requirement, none that meets it.
        certified: Whether the cost meets the bound, which proves the policy optimal; with hidden fields,
            or on a large fleet, whether it is within 0.1% of it.
        policy: The policy, to call, save or score.
        form: The policy in its paper's terms: `limits`, `control_limit_form`, and the system's own keys.
            Under a requirement, also its `price`; with hidden fields, the `full_information_cost`; on
            a fleet, the `prices` of its limits.
        metrics: The system's metrics under this policy, such as the service level.
        components: The parts of the cost, which add up to it.
        method: The method that was used.
        iterations: That method's iterations.
        states: The number of states of the model.
        seconds: The time taken to build and solve the model, without the check on finer grids.
        grid_step: The step of the model's grid, or None if it needs none.
        grid_error: An estimate of the cost less the real plant's optimal cost. With hidden fields, by
            how much the cost may be off in either direction.
        warnings: Any reasons to doubt the figures or the scenario.
    """

    cost: float
    bound: float
    policy: Policy
    metrics: dict[str, float]
    components: dict[str, float]
    certified: bool
    method: str
    iterations: int
    states: int
    seconds: float
    warnings: list[str]
    grid_step: float | None = field(default=None, kw_only=True)
    grid_error: float
    _description: Description = field(repr=False)
    _level: int = field(repr=False)  # of refinement, at which the cost was computed
    _search_notes: list[str] = field(default_factory=list, repr=False)  # what a gap is measured against
    _multiplier: float = field(default=0.0, repr=False)  # of a requirement's shortfall
    _is_margin: bool = field(default=False, repr=False)  # whether `grid_error` is one, without a sign
    _is_cut_short: bool = field(default=False, repr=False)  # by a time limit below the usual one
    _half_width: float | None = field(default=None, repr=False)  # of the cost's interval, if it is simulated
    _tabulate: "Callable[[Solution], pd.DataFrame] | None" = field(default=None, repr=False, compare=False)

    @property
    def ci_low(self) -> float:
        """The lower end of the cost's 95% interval, where it is simulated. Otherwise the cost itself."""
        return self.cost - (self._half_width or 0.0)

    @property
    def ci_high(self) -> float:
        """The upper end."""
        return self.cost + (self._half_width or 0.0)

    def table(self) -> "pd.DataFrame":
        """The policy and its values, state by state.

        Returns:
            A data frame with a row for each state in which a decision can be made: the fields; the `action`,
            with a column for each entry of a vector, and its `name`; the state's `value`, which is relative
            under the long-run average and else a total; the policy's `visits`; and `ties`, a list of the
            other allowed actions that are as good.

        Raises:
            NoExactModelError: The table would be too large.

        Examples:
            >>> table = wearlab.solve("das-sarkar-1").table()
            >>> table.query("stock == 2 and action == 1")["count"].min().item()
            5
        """
        assert self._tabulate
        return self._tabulate(self)

    def monotone(self) -> "pd.DataFrame":
        """Whether some optimal action rises or falls with each field, while the other fields are held.

        Actions are ordered by their numbers. Only the states that the policy reaches count, and in each, any
        action that is as good may be taken.

        Returns:
            A data frame whose index is the `field`; with a vector of actions, a row for each `entry` too.
            `rises` says that some optimal action never falls as the field grows, and `falls` that some never
            rises. `pairs` counts the neighbouring states that were compared: with none, both hold emptily.
            Where one does not hold, `against_rising` or `against_falling` has a chain of states that rules it
            out. That is a list of dicts of the fields, each with its optimal `actions` and its `visits`.

        Raises:
            NoExactModelError: The table of states would be too large, or there is a belief about over two
                hidden values.

        Examples:
            >>> found = wearlab.solve("das-sarkar-1").monotone()
            >>> bool(found.rises["count"]), bool(found.falls["count"])
            (True, False)
        """
        from wearlab.exact.monotone import monotone

        return monotone(self.table(), self.policy.space)

    @property
    def form(self) -> dict[str, Any]:
        """The policy in its paper's terms: `limits`, `control_limit_form`, and the system's own keys."""
        return self._description.facts

    def _repr_html_(self) -> str:
        rows: list[notebook.Row] = [["cost", self.cost], ["bound", self.bound], ["certified", self.certified]]
        if is_simulated(self):
            rows += [["95% interval", (self.ci_low, self.ci_high)]]
        if self._is_margin and self.grid_error:
            rows += [["grid_error", self.grid_error]]
        if self.grid_step:
            rows += [["grid_step", self.grid_step], ["grid_error", self.grid_error]]
        rows += [["states", f"{self.states:,}"], ["method", self.method], ["seconds", f"{self.seconds:.2f}"]]
        policy = description_of(self)
        tables = [
            notebook.table(["result", "value"], rows),
            *notebook.figures(self.components, self.metrics),
            notebook.table(policy.header, policy.rows, policy.title),
        ]
        return notebook.display("Solution", tables, self.warnings, policy.remarks)


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` returns: a policy's exact cost.

    Attributes:
        cost: The cost per unit of time, or the discounted total.
        gap: The cost divided by the optimal cost, less one.
        metrics: The system's metrics under this policy, such as the service level.
        components: The parts of the cost, which add up to it.
        grid_error: An estimate of the cost less this policy's cost on the real plant. With hidden fields,
            by how much the cost may be off in either direction.
        warnings: Any reasons to doubt the figures.
        rule: For a heuristic, the policy string that has its parameters, such as "limits:5"; else None.
        rule_in_words: The same as a sentence.
    """

    cost: float
    gap: float
    metrics: dict[str, float]
    components: dict[str, float]
    grid_error: float
    warnings: list[str]
    rule: str | None = None
    rule_in_words: str | None = None

    def _repr_html_(self) -> str:
        rows = [("cost", self.cost), ("gap", f"{self.gap:.2%}"), ("grid_error", self.grid_error)]
        tables = [notebook.table(["result", "value"], rows), *notebook.figures(self.components, self.metrics)]
        rule = [f"{self.rule_in_words} ({self.rule})"] if self.rule else []
        return notebook.display("Exact evaluation", tables, self.warnings, rule)


def description_of(solution: Solution) -> Description:
    """Its policy as `solve` prints it, with any remarks on the search."""
    description = solution._description
    return replace(description, remarks=[*description.remarks, *solution._search_notes])


def is_simulated(solution: Solution) -> bool:
    """Of its cost."""
    return solution._half_width is not None


def notes_on_search(solution: Solution) -> list[str]:
    return solution._search_notes


def level_of(solution: Solution) -> int:
    """The level of refinement at which its cost was computed."""
    return solution._level


def multiplier_of(solution: Solution) -> float:
    return solution._multiplier


def least_on_plant(solution: Solution) -> float:
    """The least that the real plant's optimal cost is thought to be."""
    return solution.bound if solution._is_margin else cost_on_plant(solution)


def cost_on_plant(solution: Solution) -> float:
    """The best estimate of the real plant's optimal cost."""
    return solution.cost if solution._is_margin else solution.cost - solution.grid_error
