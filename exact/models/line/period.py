"""A period of the line once the crews have been sent, as a product of stages.

The demand's stage comes first, and then the machines' from the last to the first. Each is applied along
its own axes, so the joint matrix is never written out.

Arrays have a row for each combination of the machines' phases, and a column for each combination of levels.
A tally of the buffers depends on the column alone. One of a machine is a sum of terms, each a factor by row
times one by column, at the moment before that machine's stage. Costs, charges and totals all come from these.
"""

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.laws.integrals import excess_mean, limited_mean
from wearlab.core.spaces.limited_products import LimitedProduct
from wearlab.exact.decision_process import Charges, weighed
from wearlab.exact.models.line import small_matrices, stages
from wearlab.exact.models.line.phases import Phases
from wearlab.exact.models.line.small_matrices import Stage
from wearlab.systems.line import Line


def _buffer_tallies(plant: Line) -> dict[str, Floats]:
    """By column."""
    levels = plant.grid.others.observations(np.arange(plant.grid.others.size))
    last, at_last = np.arange(plant.machines[-1].capacity + 1.0), levels[:, -1].astype(int)
    return {
        "sales": limited_mean(plant.demand, last)[at_last],
        "holding_cost": levels @ [machine.holding_cost for machine in plant.machines],
        "lost_sales": excess_mean(plant.demand, last)[at_last],
        "stock_time": levels.sum(axis=1),
    }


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
        self._by_column = _buffer_tallies(plant)
        self.cost = self.charges(
            {"operating_cost": 1.0, "holding_cost": 1.0, "lost_sales": plant.lost_sale_cost}
        )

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

    def _machine_terms(self, place: int) -> list[tuple[str, Array, Array]]:
        """Each is the name of a tally, a factor by row, and one by column."""
        phases, numbering = self.phases[place], self.numberings[place + 1]
        machine, own = phases.machine, numbering.indices(np.arange(numbering.size))[place]
        on_job, waiting, able = phases.job[own] > 0, phases.is_failed[own], phases.can_work[own]
        condition, failed = own * able, machine.working_conditions
        failing = machine.wear_matrix @ np.eye(1, failed + 1, failed).ravel()
        supply, tried = (
            stages.by_column(self.plant, place, each) for each in stages.units_tried(self.plant, place)
        )
        always, works = np.ones(self.columns), tried > 0
        return [
            (f"working_{place}", able, works),
            (f"starved_{place}", able, supply == 0),
            (f"blocked_{place}", able, (supply > 0) & ~works),
            (f"idle_{place}", phases.is_idling[own], always),
            (f"job_{place}", on_job, always),
            (f"waiting_{place}", waiting, always),
            (f"used_{place}", able, tried / machine.rate),
            (f"used_{place}", on_job | waiting, always),
            ("crew_share", on_job / self.plant.crew_count, always),
            ("operating_cost", able * machine.operating_costs[condition], works),
            ("failures", able * failing[condition], works),
        ]

    def charges(self, charges: Charges) -> Floats:
        """By post-decision state; all but those on starting jobs.

        Whether a machine works depends on what those after it have taken, so each adds its own before its
        stage.
        """
        amounts = np.zeros((self.rows_after[0], self.columns))
        for place in range(len(self.phases)):
            amounts = self._back(place, self.stages[place], amounts)
            for name, by_row, by_column in self._machine_terms(place):
                if charges.get(name):
                    amounts += np.outer(charges[name] * by_row, by_column)
        amounts = self._back(len(self.phases), self.stages[-1], amounts)
        return np.ravel(amounts + weighed({"demand": self.plant.demand.mean, **self._by_column}, charges))

    def totals(self, post_mass: Floats) -> dict[str, float]:
        """The tallies, but for those of starting jobs."""
        mass = post_mass.reshape(-1, self.columns)
        by_levels, totals = mass.sum(axis=0), {"demand": self.plant.demand.mean}
        totals |= {name: float(by_levels @ amounts) for name, amounts in self._by_column.items()}
        for place in reversed(range(len(self.phases))):
            mass = self._forward(place + 1, mass)
            for name, by_row, by_column in self._machine_terms(place):
                totals[name] = totals.get(name, 0.0) + float(by_row @ mass @ by_column)
        return totals
