"""A line's policy as a plant manager reads it: what is usually done with each machine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.exact.forms.description import Description, listed, span
from wearlab.exact.grids.problem import discretised
from wearlab.exact.models.line.banded_line import Edges
from wearlab.exact.models.line.lives import LivesProblem
from wearlab.exact.models.line.problem import LineProblem
from wearlab.systems.line import Line

_REACHED = 1e-10  # visits a period; fewer are within the error of their computation


def by_machine(plant: Line, observations: Floats, actions: Ints, weights: Floats) -> list[Floats]:
    """For each machine, the weights while it could get a crew: by its own level, its condition and its entry.

    `weights` are by observation, or by observation and machine.
    """
    fields = plant.grid.named(observations)
    has_crew = (fields["jobs"] > 0).sum(axis=1, keepdims=True) < plant.crew_count
    weights = weights.reshape(len(observations), -1) * (has_crew & (fields["jobs"] == 0))
    tables = []
    for place, machine in enumerate(plant.machines):
        shape = (machine.capacity + 1, machine.working_conditions + 1, len(plant.space.entries[place]))
        own = (fields["levels"][:, place], fields["conditions"][:, place], actions[:, place])
        table = np.bincount(np.ravel_multi_index(own, shape), weights[:, place], np.prod(shape)).reshape(
            shape
        )
        tables.append(table[:, :-1].astype(float))
    return tables


def _usual(by_condition: Floats, tasks: int, otherwise: list[int]) -> list[int]:
    """The usual task in each condition. One that is never reached has the task before it, or `otherwise`."""
    usual = [0]
    for weights, default in zip(by_condition, otherwise, strict=True):
        by_task = weights[1 : tasks + 1]
        if not weights.any():
            usual.append(usual[-1] or default)
        else:
            usual.append(int(by_task.argmax()) + 1 if 2 * by_task.sum() > weights.sum() else 0)
    return usual[1:]


@dataclass(frozen=True)
class _Machine:
    label: str
    names: tuple[str, ...]  # of its entries
    tasks: int
    edges: Edges
    table: Floats  # as `by_machine` gives it

    @cached_property
    def overall(self) -> list[int]:
        return _usual(self.table.sum(axis=0), self.tasks, [0] * self.table.shape[1])

    @property
    def limit(self) -> float:
        """The first condition in which it usually gets a task."""
        return next((condition for condition, task in enumerate(self.overall) if task), np.inf)

    def _when(self, conditions: list[int]) -> str:
        if not self.edges:
            return f"in {span(conditions)}"
        if conditions[-1] == len(self.edges) - 1:
            return f"from age {self.edges[conditions[0]]}"
        return f"at age {span(list(range(self.edges[conditions[0]], self.edges[conditions[-1] + 1])))}"

    def _advice(self, usual: list[int], level: int) -> str:
        stretches = [(task, list(members)) for task, members in groupby(range(len(usual)), usual.__getitem__)]
        parts = [f"{self.names[task]} {self._when(conditions)}" for task, conditions in stretches if task]
        by_entry = self.table[level].sum(axis=0)
        if by_entry[self.tasks + 1 :].sum() > by_entry[0]:
            parts.append("else idle" if parts else "idle")
        return "; ".join(parts) or "run until it fails"

    def rows(self) -> list[list[str]]:
        reached = np.flatnonzero(self.table.any(axis=(1, 2))).tolist()
        usual = {level: _usual(self.table[level], self.tasks, self.overall) for level in reached}
        rows = []
        for advice, members in groupby(reached, lambda level: self._advice(usual[level], level)):
            levels = list(members)
            weights = self.table[levels].sum(axis=0)
            kept = weights[np.arange(len(weights)), usual[levels[0]]]
            maintained = weights[:, 1 : self.tasks + 1].sum()
            covered = kept[np.array(usual[levels[0]]) > 0].sum() / maintained if maintained else None
            rows.append([self.label, span(levels), advice, "" if covered is None else f"{covered:.0%}"])
        return rows


@dataclass(frozen=True)
class InConditions:
    """A line whose ages, if it has any, are cut into bands, which count as its conditions."""

    line: Line
    problem: LineProblem
    edges: tuple[Edges, ...]
    of_policy: Callable[[Policy], Policy]


def in_conditions(plant: Line, policy: Policy) -> InConditions:
    """With the bands on which this policy is scored."""
    problem = discretised(plant)
    if isinstance(problem, LivesProblem):
        own = problem.banding_for(policy)
        return InConditions(own.line, own.problem, own.edges, own.on_bands)
    assert isinstance(problem, LineProblem)
    return InConditions(plant, problem, ((),) * len(plant.machines), lambda policy: policy)


def describe(plant: Line, policy: TablePolicy) -> Description:
    own = in_conditions(plant, policy)
    line, visited = own.line, own.problem.frequencies(own.of_policy(policy))
    reached = visited.weights > _REACHED
    states = visited.states[reached]
    seen = line.grid.observations(states)
    tables = by_machine(line, seen, own.of_policy(policy).act(seen), visited.weights[reached])
    is_named = any(machine.name for machine in plant.machines)
    labels = plant.labels if is_named else map(str, range(len(tables)))
    tasks = plant.space.shape["tasks"]
    machines = list(map(_Machine, labels, plant.space.entries, tasks, own.edges, tables))
    by_limits = own.problem.options_of(line.limit_policy(np.array([each.limit for each in machines], float)))
    has_form = np.array_equal(by_limits[states], visited.actions[reached])
    limits = [
        each.edges[int(each.limit)] if each.edges and each.limit < np.inf else each.limit for each in machines
    ]
    remark = (
        "The table is a summary: the optimum also looks at the other machines and buffers. Its last column "
        "is the share of the optimum's tasks there that the row describes. --save keeps the whole policy."
    )
    return Description(
        {"limits": listed(np.array(limits, float), whole=True), "control_limit_form": has_form},
        "What is usually done when a crew is free",
        ["machine", "units after it", "task" if plant.has_lives else "task, by condition", "describes"],
        [row for machine in machines for row in machine.rows()],
        [] if has_form else [remark],
    )
