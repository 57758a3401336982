"""The rules of a line, in words and as strings. Each has some limits for each machine."""

import math

import numpy as np

from wearlab.agents.heuristics.limits import by_limits
from wearlab.core.arrays import Floats
from wearlab.core.errors import PolicyError
from wearlab.core.policies import rules
from wearlab.core.policies.control_limits import check_count
from wearlab.core.policies.entry_limits import NEVER
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.rules import Rule, rounded
from wearlab.core.units import with_unit
from wearlab.systems.line import Line
from wearlab.systems.line.limits import limit_policy

PARAMETERS = {"opportunistic": ("limits", "early", "full"), "base-stock": ("limits", "levels")}


def _in_force(plant: Line, limits: Floats) -> Floats:
    """Infinite where a limit is only reached by failing."""
    ends = [
        (math.inf if each.has_life else each.working_conditions) if each.maintenance else 0
        for each in plant.machines
    ]
    return np.where(limits < ends, limits, math.inf)


def _task_at(plant: Line, place: int, limit: float) -> str:
    machine = plant.machines[place]
    if limit == math.inf:
        return "run it until it fails" if machine.wears else "let it run"
    task = "maintain it" if len(machine.maintenance) == 1 else f"do its task '{machine.task_names[-1]}'"
    if machine.has_life and plant.time_unit:
        return f"{task} from an age of {with_unit(rounded(limit), plant.time_unit)}"
    return f"{task} from {'age' if machine.has_life else 'condition'} {rounded(limit)}"


def _sentence(plant: Line, clauses: list[str]) -> str:
    pairs = zip(plant.labels, clauses, strict=True)
    return " ".join(f"For {label}, {clause}." for label, clause in pairs)


def _named(policy: Policy, name: str, values: list[Floats], sentence: str, size: int) -> Policy:
    written = dict(zip(PARAMETERS[name], map(rules.written_limits, values), strict=True))
    policy.rule = Rule(rules.member_text(name, written), sentence, size)
    return policy


def plain(plant: Line, limits: Floats) -> Policy:
    limits = _in_force(plant, limits)
    clauses = [_task_at(plant, place, limit) for place, limit in enumerate(limits)]
    return by_limits(plant, limits, _sentence(plant, clauses), int(np.isfinite(limits).sum()))


def opportunistic(plant: Line, limits: Floats, early: Floats, full: Floats) -> Policy:
    limits = _in_force(plant, limits)
    early, clauses, size = np.minimum(_in_force(plant, early), limits), [], 0
    for place, machine in enumerate(plant.machines):
        occasions = ["the buffer before it is empty"] * (place > 0)
        occasions += [f"its buffer holds {full[place]:g} or more"] * bool(full[place] <= machine.capacity)
        clause = _task_at(plant, place, limits[place])
        if occasions and early[place] < limits[place]:
            clause += f", but {_task_at(plant, place, early[place])} while {' or '.join(occasions)}"
            size += 2
        clauses.append(clause)
    policy = limit_policy(plant.space, limits, early, np.ceil(np.minimum(full, NEVER)))
    size += int(np.isfinite(limits).sum())
    return _named(policy, "opportunistic", [limits, early, full], _sentence(plant, clauses), size)


def base_stock(plant: Line, limits: Floats, levels: Floats) -> Policy:
    limits = _in_force(plant, limits)
    levels = np.where(levels <= [each.capacity for each in plant.machines], np.ceil(levels), math.inf)
    clauses = [
        _task_at(plant, place, limit)
        + f", and idle it while its buffer holds {level:g} or more" * bool(level < math.inf)
        for place, (limit, level) in enumerate(zip(limits, levels, strict=True))
    ]
    policy = limit_policy(plant.space, limits, limits, np.zeros(1), levels)
    size = int(np.isfinite([limits, levels]).sum())
    return _named(policy, "base-stock", [limits, levels], _sentence(plant, clauses), size)


def member(name: str, plant: Line, text: str) -> Policy:
    written, values = rules.read_parameters(text, PARAMETERS[name]), []
    for key in PARAMETERS[name]:
        limits = rules.read_limits(written[key])
        check_count(limits, len(plant.machines), f"{key}, one for each machine")
        if (limits < 0).any():
            raise PolicyError(f"{key} must not be negative, but one is {limits.min():g}.")
        values.append(np.resize(limits, len(plant.machines)))
    return opportunistic(plant, *values) if name == "opportunistic" else base_stock(plant, *values)
