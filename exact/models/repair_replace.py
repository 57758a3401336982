"""The repair-replace model of Dimitrakos and Kyriakidis (2007), with ages rounded to the nearest grid point.

States are (failures, age), then the two forced replacements: at `max_age` and at `max_failures`. Post-
decision states are (failures, age) after a repair, then a new machine. The step from one age to the next
does not depend on the number of failures, so one banded matrix serves them all.
"""

import numpy as np
from scipy import sparse

from wearlab.core import size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.laws.distributions import TIE
from wearlab.core.laws.integrals import mean_residual_life
from wearlab.core.policies.observations import Axis
from wearlab.exact.chains import Values
from wearlab.exact.model import PairWeights, RegenerativeModel, check_size
from wearlab.systems.repair_replace import RepairReplace

GRID_ORDER = 2  # the cost is off by a multiple of this power of the step

_BLOCK = 128  # ages in a dense block of the band
_UNREAL = -40.0  # a log-probability


def _nearest_in_cell(axis: Axis, values: Floats) -> tuple[Ints, Floats]:
    """The cells that hold any of the values, and the value nearest the middle of each."""
    values = values[values < axis.high]
    cells = axis.nearest(values)
    order = np.argsort(abs(values - axis.points[cells]), kind="stable")
    cells, first = np.unique(cells[order], return_index=True)
    return cells, values[order][first]


class RepairReplaceModel(RegenerativeModel):
    def __init__(self, plant: RepairReplace) -> None:
        self.plant, self.grid, self.limit_form = plant, plant.grid, plant.limit_form
        self.aggregated = plant.time_to_failure.atoms is None
        self.axis, size = self.grid.axes[1], self.grid.size
        self.ages, self.virtual = self._cell_ages()
        self.edges = np.append(self.axis.points[:-1] + self.axis.step / 2, plant.max_age)
        self._check_band()
        uptimes = self._uptimes(self.virtual)
        self.leaving = self._leaving(uptimes)
        band = map(self._block, range(0, self.axis.size, _BLOCK))
        self.blocks = [(rows, columns, self._chances(rows, columns)) for rows, columns in band]
        self.first = self._chances(None, slice(0, self.axis.size + 1))[0]
        self.start, self.least_mean_duration = size, plant.time_to_failure.mean / plant.max_failures
        self.duration = np.append(np.tile(uptimes, self.grid.shape[0]), plant.time_to_failure.mean)
        self.post_state = np.full((size + 2, 2), size, dtype=np.int32)
        self.post_state[:size, 0] = np.arange(size)
        self.cost = np.full((size + 2, 2), plant.replacement_cost)
        base, per_failure, per_age = plant.repair_cost.values()
        earlier = np.arange(self.grid.shape[0])[:, None]
        self.cost[:size, 0] = (base + per_failure * earlier + per_age * self.ages).ravel()

    def _cell_ages(self) -> tuple[Floats, Floats]:
        """The real and virtual age that stand for each cell: its grid point, unless the life has atoms.

        A first failure comes at an atom exactly. And a repair with any effect puts the virtual age back
        below the atom at which the machine failed, so rounding must not carry it past.
        """
        ages, keeps = self.axis.points, 1 - self.plant.repair_efficiency
        if (atoms := self.plant.time_to_failure.atoms) is None:
            return ages, keeps * ages
        cells, values = _nearest_in_cell(self.axis, atoms[0])
        ages[cells] = values
        virtual = keeps * ages
        if 0 < keeps < 1:
            cells, values = _nearest_in_cell(self.axis, atoms[0] / keeps)
            virtual[cells] = np.minimum(virtual[cells], keeps * values * (1 - 1e-7))
        return ages, virtual

    def _uptimes(self, virtual: Floats) -> Floats:
        order = np.argsort(virtual)
        return np.asarray(mean_residual_life(self.plant.time_to_failure, virtual[order])[np.argsort(order)])

    def _leaving(self, uptimes: Floats) -> Floats:
        """For each age but the last, the chance that the next failure is in a later cell.

        An uptime shorter than a step is rounded up or down so as to keep its mean. Rounded to the nearest,
        short uptimes would add time without ever adding age.
        """
        law, steps, virtual = self.plant.time_to_failure, np.diff(self.ages), self.virtual[:-1]
        with np.errstate(invalid="ignore"):
            lasting = np.nan_to_num(np.exp(law.log_survival(virtual + steps) - law.log_survival(virtual)))
        return np.asarray(
            np.clip((uptimes[:-1] - lasting * self._uptimes(virtual + steps)) / steps, lasting, 1)
        )

    def _log_outlasting(self, age: Floats, virtual: Floats, edges: Floats) -> Floats:
        """The log-probability that the next failure comes at or after each edge."""
        law = self.plant.time_to_failure
        alive = law.log_survival(virtual)[:, None]
        wait = edges - age[:, None]
        ends = np.maximum((virtual[:, None] + wait) * (1 - 3 * TIE * (not self.aggregated)), virtual[:, None])
        with np.errstate(invalid="ignore"):
            ratio = np.nan_to_num(law.log_survival(ends) - alive, nan=-np.inf, neginf=-np.inf)
        return np.where(wait > 0, ratio, 0.0)

    def _block(self, start: int) -> tuple[slice, slice]:
        """A block of ages, and the cells where its next failure can fall; the last cell is `max_age`."""
        size = self.axis.size
        rows = slice(start, min(start + _BLOCK, size))
        columns = np.minimum(rows.stop - 1 + np.geomspace(1, size, 60).astype(int), size - 1)
        alive = self._log_outlasting(self.ages[rows], self.virtual[rows], self.edges[columns]) > _UNREAL
        gone = columns[~alive.any(axis=0)]
        return rows, slice(start, gone[0] + 2 if len(gone) else size + 1)

    def _check_band(self) -> None:
        samples = [self._block(start)[1] for start in range(0, self.axis.size, self.axis.size // 20 + 1)]
        if (
            self.axis.size * np.mean([cells.stop - cells.start for cells in samples])
            > size_limits.MATRIX_ENTRIES
        ):
            raise NoExactModelError(
                f"With {self.axis.size:,} ages the transition matrix would have over "
                f"{size_limits.MATRIX_ENTRIES:,} entries. Raise grid_step or lower max_age, "
                "or use simulation."
            )

    def _chances(self, rows: slice | None, columns: slice) -> Floats:
        age, virtual = (np.zeros(1), np.zeros(1)) if rows is None else (self.ages[rows], self.virtual[rows])
        outlasting = np.exp(self._log_outlasting(age, virtual, self.edges[columns.start : columns.stop - 1]))
        if rows is not None:
            own = np.arange(min(len(self.leaving[rows]), outlasting.shape[1]))
            outlasting[own, own] = self.leaving[rows][own]
        outlasting[outlasting < 1e-18] = 0  # subnormal numbers would slow every product
        if rows is None:  # an atom at zero still belongs to a new machine
            outlasting *= self.plant.time_to_failure.survival(0.0)
        return np.maximum(-np.diff(outlasting, axis=1, prepend=1.0, append=0.0), 0)

    def observations(self, points: Floats) -> Floats:
        points[:, 1] = self.ages[self.axis.nearest(points[:, 1])]
        return points

    def _next_states(self) -> Ints:
        """By the number of failures so far, from none, and the cell of the next failure: its state."""
        size = self.grid.size
        states = np.full((self.grid.shape[0] + 1, self.axis.size + 1), size + 1)
        states[:-1, :-1], states[:, -1] = np.arange(size).reshape(self.grid.shape), size
        return states

    def expect(self, values: Floats) -> Floats:
        ahead, result = values[self._next_states()], np.empty(len(self.duration))
        repaired = result[:-1].reshape(self.grid.shape)
        for rows, columns, chances in self.blocks:
            repaired[:, rows] = ahead[1:, columns] @ chances.T
        result[-1] = self.first @ ahead[0]
        return result

    def propagate(self, mass: Floats) -> Floats:
        states, repaired = self._next_states(), mass[:-1].reshape(self.grid.shape)
        ahead = np.zeros(states.shape)
        ahead[0] = mass[-1] * self.first
        for rows, columns, chances in self.blocks:
            ahead[1:, columns] += repaired[:, rows] @ chances
        return np.bincount(states.ravel(), ahead.ravel()).astype(float)

    def cycle_values(self, rule: PairWeights) -> Values:
        """The count only rises within a machine's life, so one pass back gives its cost and time left."""
        repairing, replaced = self.chance_of(rule, 0), np.array([self.plant.replacement_cost, 0.0])
        steps = np.stack([self.cost[: self.grid.size, 0], self.duration[:-1]], axis=1).reshape(
            *self.grid.shape, 2
        )
        left = np.tile(replaced, (len(steps) + 1, self.axis.size + 1, 1))
        for count in reversed(range(len(steps))):
            for rows, columns, chances in self.blocks:
                if repairing[count, rows].any():
                    repaired = steps[count, rows] + chances @ left[count + 1, columns]
                    left[count, rows] += repairing[count, rows, None] * (repaired - replaced)
        cost, time = self.first @ left[0] + [0, self.duration[-1]]
        values = (left[:-1, :-1] @ [1, -cost / time]).ravel()
        return Values(float(cost / time), np.append(values, [replaced[0]] * 2))

    def cycle_frequencies(self, rule: PairWeights) -> PairWeights:
        repairing, states = self.chance_of(rule, 0), self._next_states()
        failures = np.zeros(states.shape)  # in one machine's life
        failures[0] = self.first
        for count, chance in enumerate(repairing):
            repaired = failures[count, :-1] * chance
            for rows, columns, chances in self.blocks:
                failures[count + 1, columns] += repaired[rows] @ chances
        life = self.duration[-1] + (failures[:-1, :-1] * repairing).ravel() @ self.duration[:-1]
        return rule.visited(np.bincount(states.ravel(), failures.ravel()) / life)

    def rows(self, post_states: Ints) -> sparse.csr_array:
        width = self.axis.size + 1
        blocks = [sparse.csr_array(chances) for _, _, chances in self.blocks]
        for block, (_, columns, _) in zip(blocks, self.blocks, strict=True):
            block.resize(block.shape[0], width)
            block.indices += columns.start
        matrix = sparse.vstack([*blocks, sparse.csr_array(self.first[None])], format="csr")
        new = post_states == self.grid.size
        earlier, age = np.divmod(post_states, self.axis.size)
        picked = matrix[np.where(new, self.axis.size, age)]
        places = np.repeat(np.where(new, 0, earlier + 1) * width, np.diff(picked.indptr)) + picked.indices
        rows = sparse.csr_array(
            (picked.data, self._next_states().take(places), picked.indptr), (len(post_states), self.states)
        )
        rows.sum_duplicates()
        return rows

    def entries(self, post_states: Ints) -> int:
        widths = np.concatenate([np.count_nonzero(chances, axis=1) for _, _, chances in self.blocks])
        return int(widths[post_states % self.axis.size].sum()) + self.axis.size

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        repairs = (frequencies.states < self.grid.size) & (frequencies.actions == 0)
        return {
            "failures": frequencies.weights.sum(),
            "repairs": frequencies.weights[repairs].sum(),
            "replacements": frequencies.weights[~repairs].sum(),
            "repair_cost": frequencies.weights[repairs] @ self.cost[frequencies.states[repairs], 0],
            "at_max_age": frequencies.weights[frequencies.states == self.grid.size].sum(),
            "at_max_failures": frequencies.weights[frequencies.states == self.grid.size + 1].sum(),
        }


def build(plant: RepairReplace) -> RepairReplaceModel:
    check_size(plant.grid.size + 2, 2, "Raise grid_step, or lower max_age or max_failures")
    return RepairReplaceModel(plant)
