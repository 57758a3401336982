"""The small matrices of a period: the demand's, and each machine's.

A machine's stage acts on arrays by row (the phases of all machines) and column (the levels of all buffers).
It changes only the machine's own phase, and its *block*: the levels of the buffers before and after it. For a
row in which the machine can work, it is the Kronecker product of the phase's `moves` with a flow on the
block. The flow takes a binomial number of the units tried from the one buffer to the other. At levels where
no unit can be tried the machine rests, and nothing changes. In any other row only the phase moves.
"""

import math

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.laws.counts import binomial_chances
from wearlab.core.spaces.limited_products import LimitedProduct
from wearlab.exact.models.line.phases import Phases
from wearlab.exact.models.line.small_matrices import Stage
from wearlab.exact.models.periods import NEGLIGIBLE
from wearlab.exact.sparse_rows import Rows
from wearlab.systems.line import Line


def block_shape(plant: Line, place: int) -> tuple[int, int]:
    """The levels of the buffers before and after a machine. The first one's supply has a single level."""
    return plant.machines[place - 1].capacity + 1 if place else 1, plant.machines[place].capacity + 1


def units_tried(plant: Line, place: int) -> tuple[Ints, Ints]:
    """At each point of a machine's block of levels: the units before it, and those that it would try."""
    machine = plant.machines[place]
    supply, level = np.indices(block_shape(plant, place)).reshape(2, -1)
    if not place:
        supply = supply + machine.rate
    return supply, np.minimum(np.minimum(supply, machine.capacity - level), machine.rate)


def _inner(plant: Line, place: int) -> int:
    return math.prod(machine.capacity + 1 for machine in plant.machines[place + 1 :])


def by_column(plant: Line, place: int, on_block: Array) -> Floats:
    """A quantity on a machine's block, at each combination of all levels."""
    within = np.repeat(on_block.astype(float), _inner(plant, place))
    return np.tile(within, plant.grid.others.size // len(within))


def _flows(plant: Line, place: int, success_chances: Floats) -> list[sparse.csr_array]:
    """For each chance, where its output takes the two levels."""
    tried = units_tried(plant, place)[1]
    shift = 1 - (block_shape(plant, place)[1] if place else 0)  # of the point, for each unit finished
    trials, made = np.tril_indices(int(tried.max()) + 1)
    flows = []
    for chance in success_chances:
        chances = binomial_chances(made, trials, chance) * (trials > 0)
        kept = chances > NEGLIGIBLE
        totals = np.bincount(trials, chances)[trials[kept]]
        outputs = sparse.csr_array(
            (chances[kept] / totals, (trials[kept], made[kept])), shape=(trials[-1] + 1,) * 2
        )
        found = outputs[tried].tocoo()
        places = (found.row, found.row + shift * found.col)
        flows.append(sparse.csr_array((found.data, places), shape=(len(tried),) * 2))
    return flows


def _stacked(flows: list[sparse.csr_array]) -> tuple[Rows, Rows]:
    return Rows.of(sparse.vstack(flows)), Rows.of(sparse.vstack([flow.T for flow in flows]))


def machine_stage(
    plant: Line, place: int, phases: Phases, before: LimitedProduct, after: LimitedProduct
) -> Stage:
    """`before` and `after` number the combinations of phases at the two ends of this stage."""
    indices = before.indices(np.arange(before.size))
    own = indices[place]

    def with_phase(rows: Ints, phase: Ints) -> Ints:
        return after.numbers([phase if each == place else index[rows] for each, index in enumerate(indices)])

    moved = phases.moves[own].tocoo()
    moves = sparse.csr_array(
        (moved.data, (moved.row, with_phase(moved.row, moved.col))), shape=(before.size, after.size)
    )
    can_work = phases.can_work[own]
    tried = units_tried(plant, place)[1]
    chances, flow_of = np.unique(phases.machine.success_chances, return_inverse=True)
    return Stage(
        Rows.of(moves),
        np.where(can_work, flow_of[own * can_work], -1),
        with_phase(np.arange(before.size), own * can_work),
        np.flatnonzero(by_column(plant, place, tried == 0)).astype(np.uint32),
        *_stacked(_flows(plant, place, chances)),
        block=len(tried),
        inner=_inner(plant, place),
    )


def demand_stage(plant: Line, rows: int) -> Stage:
    size, demand = plant.machines[-1].capacity + 1, plant.demand
    levels = np.arange(size)
    emptied = np.append(1.0, demand.survival(levels[1:] - 0.5))
    small = demand.values < size
    level, place = np.nonzero(levels[:, None] > demand.values[small])
    left = (demand.probabilities[place], (level, level - demand.values[place].astype(int)))
    flow = sparse.csr_array(left, shape=(size, size)) + sparse.csr_array(
        (emptied, (levels, 0 * levels)), shape=(size, size)
    )
    unmoved, no_columns = Rows.of(sparse.eye_array(rows)), np.zeros(0, dtype=np.uint32)
    return Stage(
        unmoved, np.zeros(rows, dtype=np.int64), np.arange(rows), no_columns, *_stacked([flow]), size, 1
    )


def pattern(stage: Stage) -> Stage:
    """With all chances one, so that it counts paths."""
    moves, flows = (each._replace(chances=np.ones(len(each.chances))) for each in (stage.moves, stage.flows))
    return stage._replace(moves=moves, flows=flows)


def written_out(stage: Stage, rows_after: int, columns: int) -> sparse.csr_array:
    moves, flows = stage.moves.matrix(rows_after), stage.flows.matrix(stage.block)
    outer = sparse.eye_array(columns // (stage.block * stage.inner))
    rests = sparse.diags_array(np.isin(np.arange(columns), stage.rests).astype(float))
    resting = sparse.eye_array(rows_after, format="csr")[stage.resting]
    parts = []
    for flow in np.unique(stage.flow_of).tolist():
        own = sparse.diags_array((stage.flow_of == flow).astype(float))
        on_levels = sparse.eye_array(columns)
        if flow >= 0:
            on_block = flows[flow * stage.block : (flow + 1) * stage.block]
            on_levels = sparse.kron(outer, sparse.kron(on_block, sparse.eye_array(stage.inner), "coo"), "coo")
            parts.append(sparse.kron(own @ resting, sparse.csr_array(rests), "csr"))
        parts.append(sparse.kron(own @ moves, on_levels, "csr"))
    return sparse.csr_array(sum(parts))
