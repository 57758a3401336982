"""A line's policy as a plant manager reads it: what is usually done with each machine."""

from itertools import groupby

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import TablePolicy
from wearlab.exact import scoring
from wearlab.exact.forms.description import Description, listed, span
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
        shape = (machine.capacity + 1, machine.working_conditions + 1, len(machine.maintenance) + 1)
        own = (fields["levels"][:, place], fields["conditions"][:, place], actions[:, place])
        table = np.bincount(np.ravel_multi_index(own, shape), weights[:, place], np.prod(shape)).reshape(
            shape
        )
        tables.append(table[:, :-1].astype(float))
    return tables


def _usual(by_condition: Floats, otherwise: list[int]) -> list[int]:
    """The usual entry in each condition. One that is never reached has the task before it, or `otherwise`."""
    usual = [0]
    for weights, default in zip(by_condition, otherwise, strict=True):
        if not weights.any():
            usual.append(usual[-1] or default)
        else:
            usual.append(int(weights[1:].argmax()) + 1 if weights[1:].sum() > weights[0] else 0)
    return usual[1:]


def _usual_overall(table: Floats) -> list[int]:
    return _usual(table.sum(axis=0), [0] * table.shape[1])


def _advice(usual: list[int], names: tuple[str, ...]) -> str:
    stretches = [(entry, list(members)) for entry, members in groupby(range(len(usual)), usual.__getitem__)]
    parts = [f"{names[entry]} in {span(conditions)}" for entry, conditions in stretches if entry]
    return "; ".join(parts) or "run until it fails"


def _rows(place: int, names: tuple[str, ...], table: Floats) -> list[list[str]]:
    reached = np.flatnonzero(table.any(axis=(1, 2))).tolist()
    overall = _usual_overall(table)
    usual = {level: _usual(table[level], overall) for level in reached}
    rows = []
    for advice, members in groupby(reached, lambda level: _advice(usual[level], names)):
        levels = list(members)
        weights = table[levels].sum(axis=0)
        kept = weights[np.arange(len(weights)), usual[levels[0]]]
        maintained = weights[:, 1:].sum()
        covered = kept[np.array(usual[levels[0]]) > 0].sum() / maintained if maintained else None
        rows.append([str(place), span(levels), advice, "" if covered is None else f"{covered:.0%}"])
    return rows


def describe(plant: Line, policy: TablePolicy) -> Description:
    problem = scoring.discretised(plant)
    assert isinstance(problem, LineProblem)
    visited = problem.frequencies(policy)
    reached = visited.weights > _REACHED
    states = visited.states[reached]
    tables = by_machine(
        plant, plant.grid.observations(states), policy.actions[states], visited.weights[reached]
    )
    overall = [np.array(_usual_overall(table)) > 0 for table in tables]
    limits = np.array(
        [maintains.argmax() if maintains.any() else np.inf for maintains in overall], dtype=float
    )
    has_form = np.array_equal(
        problem.options_of(plant.limit_policy(limits))[states], visited.actions[reached]
    )
    rows = [
        row for place, table in enumerate(tables) for row in _rows(place, plant.space.entries[place], table)
    ]
    remark = (
        "The table is a summary: the optimum also looks at the other machines and buffers. Its last column "
        "is the share of the optimum's tasks there that the row describes. --save keeps the whole policy."
    )
    return Description(
        {"limits": listed(limits, whole=True), "control_limit_form": has_form},
        "What is usually done when a crew is free",
        ["machine", "units after it", "task, by condition", "describes"],
        rows,
        [] if has_form else [remark],
    )
