"""What every system's scenario has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self, SupportsIndex

import numpy as np
import tomli_w

from wearlab.core import criteria, notebook
from wearlab.core.arrays import Floats
from wearlab.core.criteria import Criterion
from wearlab.core.errors import PolicyError, ScenarioError
from wearlab.core.laws.distributions import Law
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.policies.teams import Member
from wearlab.core.requirements import Requirement, read_requirement
from wearlab.core.spaces.belief_grids import BeliefGrid
from wearlab.core.spaces.observations import Grid, Space
from wearlab.core.users_code.watch import Variables
from wearlab.systems.membership import as_member, family_keys, without_family

FORMAT = 2
_NEVER = 1e-12  # a share of the decisions that is rounding
# Of a study's table, in which each metric and each varied key has a column too.
STUDY_COLUMNS = (
    *("scenario", "policy", "seed", "steps", "error", "cost", "gap", "exact", "grid_error", "cheapest"),
    *("simulated", "ci_low", "ci_high", "check", "difference", "difference_low", "difference_high"),
    *("rule", "rule_in_words", "meets", "steps_used", "over_budget", "used_exact", "built_in", "gap_high"),
)
# The last two tallies of a plant with masks: the decisions that asked for a forbidden action, and all.
FORBIDDEN_TALLIES = ("forbidden", "decided")
_USUAL_COUNTS = ("failures", "maintenances", "repairs", "replacements", "demand", "sales", "served")


def written(value: Any) -> Any:
    """A key's value as a scenario file holds it."""
    if isinstance(value, Law):
        return dict(value.written) if isinstance(value.written, dict) else value.written
    if isinstance(value, tuple):
        return [written(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def json_substitute(value: Any) -> Any:
    """JSON for a value that has none of its own. A scipy.stats distribution is known by its quantiles."""
    if hasattr(value, "ppf"):
        quantiles = value.ppf(np.linspace(0.0005, 0.9995, 41)).tolist()
        return {"scipy": value.dist.name, "mean": float(value.mean()), "quantiles": quantiles}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


class Scenario(ABC):
    """A plant. Make one with `wearlab.load`. Its keys are its attributes, and it cannot be changed.

    Examples:
        >>> plant = wearlab.load("das-sarkar-1")
        >>> plant.system, plant.stock_max, plant.time_to_failure.mean
        ('make-to-stock', 3, 100.0)
    """

    # Simulators and exact models each add up the same `tallies` (time, failures, units held, ...) in their
    # own way. The scenario says how costs and metrics follow from those totals.
    system: ClassVar[str]
    baseline_limit: ClassVar[float | None] = None  # the limit that `comparisons` are made against
    service_metric: ClassVar[str] = ""  # the share of the demand that is met, if it has one
    can_earn: ClassVar[bool] = False  # whether a cost may be negative
    time_unit: str | None  # labels, for advice
    currency: str | None

    @property
    @abstractmethod
    def name(self) -> str:
        """The preset's name, the file's without its ending, or the model's class's."""

    @property
    @abstractmethod
    def key_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def keys_and_values(self) -> dict[str, Any]:
        """As a scenario file holds them."""

    @abstractmethod
    def time_laws(self) -> dict[str, Law]:
        """The laws of its times, by key."""

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """The same for scenarios with the same values."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def failed_audits(self) -> int:
        """Of compiled code, in this process. What was computed before the last is not to be used."""
        return 0

    def variables_read(self) -> Variables | None:
        """Those of a user's program, such as globals, on which the plant depends beside its keys."""
        return None

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return self  # it cannot change

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if keys := family_keys(self):
            return as_member, (without_family(self), keys)
        return super().__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return f"<{self.system} scenario {self.name!r}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return notebook.keys(f"{self.name} ({self.system})", self.keys_and_values())

    def to_toml(self) -> str:
        """The text of a scenario file that gives this scenario.

        Returns:
            TOML that `wearlab.load` reads back as an equal scenario.

        Raises:
            ScenarioError: A law is a `scipy.stats` distribution, which no file can hold.

        Examples:
            >>> wearlab.load("hedging").to_toml().splitlines()[1]
            'system = "hedging"'
        """
        try:
            return tomli_w.dumps({"format": FORMAT, "system": self.system, **self.keys_and_values()})
        except TypeError:
            raise ScenarioError(
                "A scipy.stats distribution cannot be written to a file; give it as a table with a dist."
            ) from None

    @property
    @abstractmethod
    def tallies(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def metric_ratios(self) -> dict[str, tuple[str, str]]:
        """For each metric, its tally and the tally that it is a share of."""

    @property
    @abstractmethod
    def space(self) -> Space:
        """What a policy sees and may do."""

    @property
    def grid(self) -> Grid:
        return self.space.grid

    @property
    def limit_form(self) -> LimitForm | None:
        """If a machine wears along one field: that field, and the actions below and from a control limit."""
        return None

    @property
    def usual_action(self) -> int:
        """The one that lets the plant run on. Learners explore about it."""
        return self.limit_form.run if self.limit_form else 0

    @property
    def stop_action(self) -> int:
        """The action from a control limit on; without limits, the usual one."""
        return self.limit_form.stop if self.limit_form else self.usual_action

    @property
    @abstractmethod
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        """For each component of the cost, its tally and the price of one."""

    @property
    def counted_tallies(self) -> dict[str, str]:
        """The counts that are given for a span of time, each with its tally."""
        return {name: name for name in _USUAL_COUNTS if name in self.tallies}

    @property
    def discount_per_time(self) -> float:
        """The continuous discount rate; zero for the long-run average cost."""
        return 0.0

    @property
    def cost_criterion(self) -> Criterion:
        return criteria.at_rate(self.discount_per_time)

    @property
    def can_fail(self) -> bool:
        return "failures" in self.tallies

    @property
    def can_trap(self) -> bool:
        """False if, under any policy, the plant can always return to its start."""
        return True

    @property
    def labels(self) -> tuple[str, ...]:
        """What tables, figures and messages call its machines, where it has several."""
        return ()

    @property
    def team(self) -> tuple[Member, ...]:
        """Where the action is a vector, what an agent for each entry sees and may do."""
        return ()

    def _without_belief(self) -> Self:
        return self

    def _is_belief_quick(self) -> bool:
        """Of a plant that has one."""
        return True

    def _why_no_belief(self) -> str:
        """If it has hidden fields, and the user has not asked to do without."""
        return ""

    @property
    def step_is_given(self) -> bool:
        """Whether the user has fixed the grid. If not, it is chosen from the scenario's other values."""
        return False

    @property
    def grid_spacing(self) -> float:
        """The step of the observation's real-valued field; zero if it has none."""
        return 0.0

    def reachable(self) -> Grid | None:
        """A grid of all observations that can occur, if it is small enough for a table of actions."""
        return None

    def limit_policy(self, values: Floats) -> Policy:
        """The policy with these limits, in the order that `solve` prints. One value stands for all."""
        if self.limit_form is None:
            raise PolicyError(
                f"{self.system} has no control limits. Give the policy as a function of "
                f"{', '.join(self.grid.fields)}."
            )
        return self.limit_form.policy(self.space, values)

    def constant_limit(self, limit: float) -> Policy:
        """The policy with one limit, whatever the other fields."""
        return self.limit_policy(np.array([limit], dtype=float))

    def usual_policy(self) -> Policy:
        """The policy that always takes the usual action."""
        if self.limit_form:
            return self.constant_limit(np.inf)
        one_cell = Grid(tuple(replace(axis, size=1) for axis in self.grid.axes))
        actions = np.full((1, *self.space.action_set.shape), self.usual_action, dtype=np.int16)
        return TablePolicy(replace(self.space, grid=one_cell, shown=self.grid), actions)

    def read_requirement(self, text: object) -> Requirement | None:
        return None if text is None else read_requirement(text, self.metric_ratios)

    def comparisons(self, cost: Any, base_cost: Any, base: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
        """Metrics against the baseline policy, whose metrics are `base`: (numerator, denominator)."""
        return {}

    def warnings(self) -> list[str]:
        """What a user should know about this plant under any policy."""
        return []

    def run_warnings(self, metrics: Mapping[str, float]) -> list[str]:
        """What a user should know about a policy with these metrics."""
        return []

    def requirement_warnings(self, metrics: Mapping[str, float]) -> list[str]:
        """The same for the optimum under a requirement. Only a user's model has any."""
        return []


class CodedScenario(Scenario):
    """A plant that is written as a model, and so reads its own keys."""

    @abstractmethod
    def __init__(self, **keys: Any) -> None: ...

    @classmethod
    @abstractmethod
    def from_table(
        cls, name: str, table: Mapping[str, Any], overrides: Mapping[str, Any], is_whole: bool = False
    ) -> Self:
        """From a scenario file of this name. If it `is_whole`, only an optional key may take its default."""

    @abstractmethod
    def with_keys(self, overrides: Mapping[str, Any]) -> Self:
        """With these keys changed, and with any edit to its code since it was made."""

    def _named_after(self, name: str) -> Self:
        """If it has no name of its own, it takes that of the variable which holds it."""
        return self


def without_belief(plant: Scenario) -> Scenario:
    """The plant whose policies see only its visible fields. It needs no listing of its outcomes."""
    return as_member(without_family(plant)._without_belief(), family_keys(plant))


def for_visible_fields(plant: Scenario) -> Scenario:
    """For a policy that reads no belief. That is still kept where it is cheap, for a start of one's own."""
    is_dear = isinstance(plant.grid, BeliefGrid) and not plant._is_belief_quick()
    return without_belief(plant) if is_dear else plant


def why_no_belief(plant: Scenario) -> str:
    return plant._why_no_belief()


def decisions_allowed(plant: Scenario) -> int | None:
    """Its `ends_after`."""
    return plant.space.shape.get("ends_after")


def may_never_end(plant: Scenario) -> bool:
    """Whether it has an end that a policy might keep away from, and so have no total cost."""
    criterion = plant.cost_criterion
    return criterion.has_end and not (criterion.discount_rate or decisions_allowed(plant))


def forbidden_share(totals: Mapping[str, Any]) -> float:
    forbidden, decided = (float(np.sum(totals.get(name, 0.0))) for name in FORBIDDEN_TALLIES)
    return forbidden / decided if decided else 0.0


def forbidden_warnings(share: float) -> list[str]:
    shown = f"{share:.1%}" if share >= 0.001 else f"{100 * share:.1g}%"
    return [
        f"In {shown} of its decisions the policy asks for an action that is not allowed. The default action, "
        "which is the first allowed one, is taken in its place."
    ] * (share > _NEVER)


def unit_label(plant: Scenario, key: str) -> str | None:
    """Its `time_unit` or its `currency`. A model may use either name for something else."""
    return label if isinstance(label := getattr(plant, key), str) else None
