"""A decision model written out, for users who test a solver of their own or study value error."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from wearlab.core import notebook, size_limits
from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError
from wearlab.exact import scoring, solving
from wearlab.exact.decision_process import DecisionProcess
from wearlab.exact.grids.discretisation import optimal_q
from wearlab.systems.bounds.interface import bounds_of
from wearlab.systems.scenario import Scenario


@dataclass(frozen=True, eq=False)
class DecisionModel:
    """See `wearlab.decision_model`."""

    states: pd.DataFrame = field(repr=False)
    actions: tuple[str, ...]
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


def _states(model: DecisionProcess) -> pd.DataFrame:
    table = pd.DataFrame(model.described(model.grid.observations(np.arange(model.grid.size))))
    table = table.reindex(range(model.states))
    return table.assign(decision=table.index < model.grid.size)


def _transitions(model: DecisionProcess) -> list[sparse.csr_array]:
    if (
        entries := sum(model.entries(np.sort(column)) for column in model.post_state.T)
    ) > size_limits.MATRIX_ENTRIES:
        raise NoExactModelError(
            f"The transition matrices would have up to {entries:,} entries; the limit is "
            f"{size_limits.MATRIX_ENTRIES:,}. Use a smaller scenario, or give a larger grid_step and heed "
            "its warnings. solve and evaluate need no matrices."
        )
    used, places = np.unique(model.post_state, return_inverse=True)
    rows = model.rows(used)
    return [rows[column] for column in places.reshape(model.post_state.shape).T]


def written_out(plant: Scenario) -> DecisionModel:
    if bounds_of(plant).keys:
        plant = solving.plant_of(plant, solving.optimum(plant))
    problem = scoring.problem_of(plant)
    model = problem.model
    transitions, q = _transitions(model), optimal_q(model)
    q_values = model.cost + q.post_values[model.post_state]
    best = solving.optimum(plant)
    warnings = list(best.warnings)
    if problem.hidden:
        warnings.append(
            f"Here a policy does not see {problem.hidden}, but this model's states do. Its cost is that of "
            "the fully informed policy, which no policy here beats."
        )
    if best._level:
        warnings.append(
            f"This model is on the scenario's own grid. On a finer one the cost is {best.cost:.7g}."
        )
    return DecisionModel(
        states=_states(model),
        actions=plant.space.joint_actions(),
        costs=model.cost.copy(),
        durations=model.duration[model.post_state],
        transitions=transitions,
        q_values=q_values,
        values=q_values.min(axis=1),
        gain=q.gain,
        cost=q.start_cost,
        discount_rate=plant.discount_per_time,
        start=model.start,
        start_chances=model.start_chances,
        warnings=warnings,
    )
