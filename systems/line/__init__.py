"""Machines in series, each with a buffer after it, that share their maintenance crews."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, model_validator

from wearlab.core import size_limits
from wearlab.core.laws.counts import read_count_law
from wearlab.core.laws.distributions import Discrete
from wearlab.core.policies.teams import Member
from wearlab.core.spaces.observations import Axis, Grid, Space
from wearlab.core.spaces.ragged_grids import Box, Group, RaggedGrid
from wearlab.systems.line.limits import MachineLimits
from wearlab.systems.line.machine import Job, Machine
from wearlab.systems.stops import Stop, check_means, stop_of
from wearlab.systems.tables import Amount, Count, TableScenario, check_tables

FIELDS = ("conditions", "jobs", "elapsed", "levels")  # and then, on a line with lives, "ages"
IDLE = "idle"  # the name of that choice
LINE_TALLIES = (
    "demand",
    "sales",
    "lost_sales",
    "stock_time",
    "failures",
    "maintenances",
    "crew_share",
    "operating_cost",
    "holding_cost",
    "maintenance_cost",
    "repair_cost",
)
ACTIVITIES = (
    "working",
    "starved",
    "blocked",
    "job",
    "waiting",
    "idle",
)  # one of which fills each period of a machine
# `used` is the share of its rate that a machine tries, or 1 while it is down: what no neighbour withholds.
MACHINE_TALLIES = (*ACTIVITIES, "used")


def _axis_sizes(machine: Machine) -> tuple[int, ...]:
    elapsed = max((job.most_elapsed for job in machine.jobs), default=0)
    return machine.working_conditions + 1, len(machine.maintenance) + 2, elapsed + 1, machine.capacity + 1


def _boxes(machine: Machine) -> tuple[Box, ...]:
    """For no job and for each job: the conditions and elapsed times that a policy can see."""
    under_jobs = (
        ((0, job.worst_after + 1), (job.elapsed_seen.start, len(job.elapsed_seen))) for job in machine.jobs
    )
    return ((0, machine.working_conditions + machine.wears), (0, 1)), *under_jobs


class Line(TableScenario):
    """Time runs in inspection periods. The action has an entry for each machine."""

    system: ClassVar = "line"
    service_metric: ClassVar = "service_level"
    timeless_laws: ClassVar = ("demand",)

    crews: Annotated[Count, Field(ge=1)] | None = None
    demand: Annotated[Discrete, PlainValidator(read_count_law)]
    lost_sale_cost: Amount
    may_idle: bool = False
    round_up: bool = False
    machines: tuple[Machine, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_tables("machines", self.machines, size_limits.MACHINES)
        names = [machine.name for machine in self.machines if machine.name]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"machines: two have the name {twice[0][:40]!r}; rename one")
        if self.may_idle and any(IDLE in machine.task_names for machine in self.machines):
            raise ValueError(f"with may_idle, a task cannot have the name {IDLE}; rename it")
        if not self.round_up:
            check_means({key: law for key, law in self.time_laws().items() if key.endswith(".time")})
        return self

    def stop(self, job: Job) -> Stop:
        return stop_of(job.time, self.round_up)

    @property
    def has_lives(self) -> bool:
        return any(machine.has_life for machine in self.machines)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        names = (machine.name or f"machine {place}" for place, machine in enumerate(self.machines))
        return tuple("".join(filter(str.isprintable, name)) for name in names)

    @property
    def activities(self) -> tuple[str, ...]:
        return ACTIVITIES if self.may_idle else ACTIVITIES[:-1]

    def warnings(self) -> list[str]:
        return [
            text
            for each, label in zip(self.machines, self.labels, strict=True)
            for text in each.warnings(label)
        ]

    @property
    def crew_count(self) -> int:
        return self.crews or len(self.machines)

    @property
    def can_fail(self) -> bool:
        return any(machine.wears for machine in self.machines)

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        places = range(len(self.machines))
        return *LINE_TALLIES, *(f"{name}_{place}" for place in places for name in MACHINE_TALLIES)

    @cached_property
    def metric_ratios(self) -> dict[str, tuple[str, str]]:
        ratios = {
            "service_level": ("sales", "demand"),
            "throughput": ("sales", "time"),
            "mean_stock": ("stock_time", "time"),
            "failure_rate": ("failures", "time"),
            "maintenance_rate": ("maintenances", "time"),
            "crew_use": ("crew_share", "time"),
        }
        for place in range(len(self.machines)):
            ratios |= {f"{name}_share_{place}": (f"{name}_{place}", "time") for name in self.activities}
            ratios[f"utilisation_{place}"] = (f"used_{place}", "time")
        return ratios

    def _places(self, machine: int) -> list[int]:
        """Those of its fields in an observation."""
        return [field * len(self.machines) + machine for field in range(len(FIELDS))]

    @cached_property
    def grid(self) -> RaggedGrid:
        sizes = [_axis_sizes(machine) for machine in self.machines]
        axes = tuple(
            Axis(name, 0, 1, own[field], column=place)
            for field, name in enumerate(FIELDS)
            for place, own in enumerate(sizes)
        )
        if self.has_lives:
            ages = (machine.age_count for machine in self.machines)
            axes += tuple(Axis("ages", 0, 1, count, column=place) for place, count in enumerate(ages))
        groups = []
        for place, machine in enumerate(self.machines):
            condition, job, elapsed, _ = self._places(place)
            groups.append(Group(job, (condition, elapsed), _boxes(machine)))
        return RaggedGrid(axes, tuple(groups), min(self.crew_count, len(groups)))

    @cached_property
    def space(self) -> Space:
        shape: dict[str, Any] = {
            "conditions": [machine.working_conditions for machine in self.machines],
            "tasks": [len(machine.maintenance) for machine in self.machines],
            "capacities": [machine.capacity for machine in self.machines],
        }
        if self.may_idle:
            shape["may_idle"] = True
        if self.has_lives:
            shape["lives"] = [machine.has_life for machine in self.machines]
        entries = tuple(("run", *machine.task_names, *[IDLE] * self.may_idle) for machine in self.machines)
        return Space(self.system, self.grid, (), shape, entries=entries)

    @cached_property
    def team(self) -> tuple[Member, ...]:
        """A machine sees itself and both its buffers. The first one's supply is always 1."""
        members = []
        for machine, actions in enumerate(self.space.entries):
            own = self._places(machine)
            age = [self.grid.place("ages") + machine] if self.has_lives else []
            places = (*own, own[-1] - 1 if machine else None, *age)
            axes = tuple(
                Axis(name, 1, 1, 1)
                if place is None
                else replace(self.grid.axes[place], field=name, column=None)
                for name, place in zip(
                    ("condition", "job", "elapsed", "level", "supply", "age"), places, strict=False
                )
            )
            members.append(Member(f"machine_{machine}", Space(self.system, Grid(axes), actions, {}), places))
        return tuple(members)

    @property
    def limit_form(self) -> MachineLimits:
        return MachineLimits()

    @property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {
            "lost_sales": ("lost_sales", self.lost_sale_cost),
            **{name: (f"{name}_cost", 1.0) for name in ("operating", "holding", "maintenance", "repair")},
        }
