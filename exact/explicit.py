"""A decision model written out, for users who test a solver of their own or study value error."""

from dataclasses import dataclass, field

import pandas as pd
from scipy import sparse

from wearlab.core import notebook
from wearlab.core.arrays import Array, Floats
from wearlab.exact import scoring, solving
from wearlab.exact.results import Solution, level_of
from wearlab.systems.bounds.interface import bounds_of
from wearlab.systems.scenario import Scenario


@dataclass(frozen=True, eq=False)
class DecisionModel:
    """See `wearlab.decision_model`."""

    states: pd.DataFrame = field(repr=False)
    actions: tuple[str, ...]
    allowed: Array = field(repr=False)
    costs: Floats = field(repr=False)
    durations: Floats = field(repr=False)
    transitions: list[sparse.csr_array] = field(repr=False)
    q_values: Floats = field(repr=False)
    values: Floats = field(repr=False)
    gain: float
    cost: float
    discount_rate: float
    start: int
    start_chances: Floats = field(repr=False)
    warnings: list[str]

    def _repr_html_(self) -> str:
        rows: list[notebook.Row] = [["states", f"{len(self.states):,}"], ["actions", self.actions]]
        rows += [[name, getattr(self, name)] for name in ("cost", "gain", "discount_rate", "start")]
        return notebook.display("Decision model", [notebook.table(["result", "value"], rows)], self.warnings)


def grid_warnings(best: Solution) -> list[str]:
    return [f"This model is on the scenario's own grid. On a finer one the cost is {best.cost:.7g}."] * bool(
        level_of(best)
    )


def written_out(plant: Scenario) -> DecisionModel:
    if bounds_of(plant).keys:
        plant = solving.plant_of(plant, solving.optimum(plant))
    problem = scoring.problem_of(plant)
    found = problem.tableau()
    transitions, states = found.transitions(), pd.DataFrame(found.columns).reindex(range(len(found.costs)))
    best = solving.optimum(plant)
    warnings = list(best.warnings)
    if problem.hidden:
        warnings.append(
            f"Here a policy does not see {problem.hidden}, but this model's states do. Its cost is that of "
            "the fully informed policy, which no policy here beats."
        )
    return DecisionModel(
        states=states.assign(decision=found.is_decision),
        actions=plant.space.joint_actions(),
        allowed=found.is_allowed,
        costs=found.costs,
        durations=found.durations,
        transitions=transitions,
        q_values=found.q_values,
        values=found.q_values.min(axis=1),
        gain=found.gain,
        cost=found.cost,
        discount_rate=plant.discount_per_time,
        start=int(found.start_chances.argmax()),
        start_chances=found.start_chances,
        warnings=warnings + grid_warnings(best),
    )
