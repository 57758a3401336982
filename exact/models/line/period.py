"""A period of the line once the crews have been sent, as a product of stages.

The demand's stage comes first, and then the machines' from the last to the first. Each is applied along
its own axes, so the joint matrix is never written out.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.integrals import excess_mean, limited_mean
from wearlab.core.spaces.limited_products import LimitedProduct
from wearlab.exact.decision_process import Charges, weighed
from wearlab.exact.models.line import small_matrices, stages
from wearlab.exact.models.line.phases import Phases
from wearlab.exact.models.line.small_matrices import Stage
from wearlab.systems.line import MACHINE_TALLIES, Line


class Period:
    def __init__(self, plant: Line) -> None:
        self.plant, self.columns, seen = plant, plant.grid.others.size, plant.grid.combinations
        self.phases = [
            Phases(plant, machine, group)
            for machine, group in zip(plant.machines, plant.grid.groups, strict=True)
        ]
        sizes = tuple(each.size for each in self.phases)
        without_crew = tuple(each.without_crew for each in self.phases)
        # In numbering i, the first i machines have yet to move, and so may have just started a job.
        self.numberings = [
            LimitedProduct(
                sizes[:count] + seen.sizes[count:], without_crew[:count] + seen.idle[count:], seen.most_busy
            )
            for count in range(len(sizes) + 1)
        ]
        self.post = self.numberings[-1]
        self.stages = [
            stages.machine_stage(plant, place, phases, self.numberings[place + 1], self.numberings[place])
            for place, phases in enumerate(self.phases)
        ]
        self.stages.append(stages.demand_stage(plant, self.post.size))
        self.rows_after = [each.size for each in self.numberings]
        self._buffers = np.empty((2, self.post.size, self.columns))
        self._scratch = np.empty(self.columns)
        self._levels = plant.grid.others.observations(np.arange(self.columns))
        self._holding = self._levels @ [machine.holding_cost for machine in plant.machines]
        last = np.arange(plant.machines[-1].capacity + 1.0)
        self._sales = limited_mean(plant.demand, last)[self._levels[:, -1].astype(int)]
        self._lost = excess_mean(plant.demand, last)[self._levels[:, -1].astype(int)]
        self.cost = self._costs()

    def _back(self, place: int, stage: Stage, values: Floats) -> Floats:
        result: Floats = self._buffers[place % 2, : len(stage.flow_of)]
        small_matrices.expect(stage, values, result, self._scratch)
        return result

    def _forward(self, place: int, mass: Floats) -> Floats:
        result: Floats = self._buffers[place % 2, : self.rows_after[place]]
        result[:] = 0
        small_matrices.propagate(self.stages[place], mass, result, self._scratch)
        return result

    def expect(self, values: Floats, through: list[Stage] | None = None) -> Floats:
        """By post-decision state. Like that of `propagate`, the result lasts only until the next call."""
        values = values.reshape(-1, self.columns)
        for place, stage in enumerate(through or self.stages):
            values = self._back(place, stage, values)
        return values.ravel()

    def propagate(self, mass: Floats) -> Floats:
        mass = mass.reshape(-1, self.columns)
        for place in reversed(range(len(self.stages))):
            mass = self._forward(place, mass)
        return mass.ravel()

    def _working(self, place: int) -> Floats:
        return stages.by_column(self.plant, place, stages.units_tried(self.plant, place)[1] > 0)

    def _own_phases(self, place: int) -> Ints:
        """A machine's, in each row before its stage."""
        numbering = self.numberings[place + 1]
        return numbering.indices(np.arange(numbering.size))[place]

    def _carried_back(self, of_machine: Callable[[int], Floats]) -> Floats:
        """The machines' amounts, by post-decision state.

        Whether one works depends on what those after it have taken, so each gives its own before its stage.
        """
        amounts = np.zeros((self.rows_after[0], self.columns))
        for place in range(len(self.phases)):
            amounts = self._back(place, self.stages[place], amounts)
            amounts += of_machine(place)
        return self._back(len(self.phases), self.stages[-1], amounts)

    def _when_working(self, place: int, by_condition: Floats) -> Floats:
        own = self._own_phases(place)
        by_row = np.append(by_condition, 0.0)[np.where(self.phases[place].can_work[own], own, -1)]
        return np.outer(by_row, self._working(place))

    def _costs(self) -> Floats:
        machines = self.plant.machines
        operating = self._carried_back(
            lambda place: self._when_working(place, machines[place].operating_costs)
        )
        return np.ravel(operating + self._holding + self.plant.lost_sale_cost * self._lost)

    def _shares_if_able(self, place: int) -> dict[str, Floats]:
        """Of the period, for a machine that can work; by column."""
        supply, tried = stages.units_tried(self.plant, place)
        shares = {
            "starved": supply == 0,
            "blocked": (supply > 0) & (tried == 0),
            "used": tried / self.plant.machines[place].rate,
        }
        return {name: stages.by_column(self.plant, place, share) for name, share in shares.items()}

    def _machine_charges(self, charges: Charges, place: int) -> Floats:
        phases, rows = self.phases[place], self._own_phases(place)
        own = {name: charges.get(f"{name}_{place}", 0.0) for name in MACHINE_TALLIES}
        on_job = own["job"] + own["used"] + charges.get("crew_share", 0.0) / self.plant.crew_count
        by_phase = on_job * (phases.job > 0) + (own["waiting"] + own["used"]) * phases.is_failed
        by_phase += own["idle"] * phases.is_idling
        if_able = weighed(self._shares_if_able(place), own) + np.zeros(self.columns)
        failed = phases.machine.working_conditions
        failing = phases.machine.wear_matrix @ np.eye(1, failed + 1, failed).ravel()
        if_working = self._when_working(place, own["working"] + charges.get("failures", 0.0) * failing)
        return np.asarray(by_phase[rows, None] + np.outer(phases.can_work[rows], if_able) + if_working)

    def charges(self, charges: Charges) -> Floats:
        """By post-decision state; all but those on starting jobs."""
        by_column = {
            "demand": self.plant.demand.mean,
            "sales": self._sales,
            "stock_time": self._levels.sum(axis=1),
        }
        return np.ravel(
            self._carried_back(partial(self._machine_charges, charges)) + weighed(by_column, charges)
        )

    def _machine_totals(self, place: int, mass: Floats) -> dict[str, float]:
        plant, phases = self.plant, self.phases[place]
        machine, own = phases.machine, self._own_phases(place)
        by_phase = np.bincount(own, mass.sum(axis=1), phases.size)
        working = np.bincount(own, mass @ self._working(place))[: machine.working_conditions]
        able = phases.can_work[own] @ mass
        totals = {name: able @ share for name, share in self._shares_if_able(place).items()}
        totals["job"], totals["waiting"] = by_phase @ (phases.job > 0), by_phase @ phases.is_failed
        totals["used"] += totals["job"] + totals["waiting"]
        totals["working"], totals["idle"] = working.sum(), by_phase @ phases.is_idling
        return {
            **{f"{name}_{place}": float(value) for name, value in totals.items()},
            "crew_share": float(totals["job"]) / plant.crew_count,
            "operating_cost": float(working @ machine.operating_costs),
            "failures": float((working @ machine.wear_matrix)[-1]),
        }

    def totals(self, post_mass: Floats) -> dict[str, float]:
        """The tallies, but for those of starting jobs."""
        mass = post_mass.reshape(-1, self.columns)
        by_levels = mass.sum(axis=0)
        totals = {
            "demand": self.plant.demand.mean,
            "sales": float(by_levels @ self._sales),
            "lost_sales": float(by_levels @ self._lost),
            "stock_time": float(by_levels @ self._levels.sum(axis=1)),
            "holding_cost": float(by_levels @ self._holding),
        }
        for place in reversed(range(len(self.phases))):
            mass = self._forward(place + 1, mass)
            for name, value in self._machine_totals(place, mass).items():
                totals[name] = totals.get(name, 0.0) + value
        return totals
