"""The line's state. Hidden are how long each job will still take, and when each life will end."""

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError
from wearlab.core.laws.conditional import draw_beyond
from wearlab.core.laws.distributions import TIE
from wearlab.core.laws.integrals import survival_between
from wearlab.sim.interface import States
from wearlab.systems.line import Line
from wearlab.systems.stops import Stop


def _refusal(plant: Line, place: int, number: int) -> WearlabError:
    boxes = plant.grid.groups[place].boxes
    if number >= len(boxes) or not boxes[number][1][1]:
        return WearlabError(
            f"At a decision, {plant.labels[place]} is never under the job {number}. Give it another."
        )
    conditions, elapsed = (f"from {first} to {first + count - 1}" for first, count in boxes[number])
    return WearlabError(
        f"With jobs = {number}, {plant.labels[place]} has conditions {conditions}, and elapsed {elapsed}. "
        "Give such values."
    )


def past(plant: Line, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    if ((fields["jobs"] > 0).sum(axis=1) > plant.crew_count).any():
        raise WearlabError(f"jobs: at most {plant.crew_count} can run at once, one for each crew.")
    observations = np.hstack([fields[name] for name in plant.grid.fields])
    for place, group in enumerate(plant.grid.groups):
        read = group.values(group.cells(observations))
        if (wrong := (read != observations[:, [group.key, *group.places]]).any(axis=1)).any():
            raise _refusal(plant, place, int(fields["jobs"][wrong, place][0]))
    ages = fields.get("ages", 0) * (fields["conditions"] == 0)  # a failed machine shows none
    return fields | {"ages": ages}


def _rounded_beyond(stop: Stop, elapsed: Floats, rng: np.random.Generator) -> Floats:
    """The periods N of a stop that keeps its mean, given N > elapsed >= 1.

    Either its time X is beyond elapsed + 1, or X is just below that and was rounded up to it.
    """
    edges = np.union1d(elapsed, elapsed + 1)
    lasting = survival_between(stop.time, edges)[np.searchsorted(edges, elapsed)]
    is_beyond = rng.random(len(elapsed)) * lasting < stop.time.survival(elapsed + 1)
    rounded = np.floor(draw_beyond(stop.time, elapsed + 1, rng) + rng.random(len(elapsed)))
    return np.where(is_beyond, rounded, elapsed + 1)


def future(plant: Line, state: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    left = np.zeros((len(state["jobs"]), len(plant.machines)), dtype=np.int64)
    for place, machine in enumerate(plant.machines):
        for number in np.setdiff1d(state["jobs"][:, place], 0).astype(int).tolist():
            job, under_it = machine.jobs[number - 1], state["jobs"][:, place] == number
            elapsed = state["elapsed"][under_it, place].astype(float)
            if plant.stop(job).is_ceiling or job.is_memoryless:  # what is left of either is a ceiling
                periods = np.ceil(draw_beyond(job.time, elapsed, rng) * (1 - TIE))
            else:
                periods = _rounded_beyond(plant.stop(job), elapsed, rng)
            left[under_it, place] = np.maximum(periods - elapsed, 1)
    failure_ages = np.zeros(left.shape)
    for place, machine in enumerate(plant.machines):
        if machine.time_to_failure:
            failure_ages[:, place] = draw_beyond(machine.time_to_failure, state["ages"][:, place], rng)
    return {"periods_left": left, "failure_ages": failure_ages}


OWN_STATES = States(past, future, future_reads=("jobs", "elapsed", "ages"), usually_zero=("jobs", "elapsed"))
