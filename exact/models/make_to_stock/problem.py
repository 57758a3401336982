"""Make-to-stock at one resolution: a policy is scored on the clock that it sees, and bounded on the age."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from wearlab.core import progress
from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.spaces.observations import Grid
from wearlab.exact.consistency import check_meets
from wearlab.exact.decision_process import ROUNDING, Charges, PairWeights, copy_without
from wearlab.exact.grids.discretisation import FASTEST, METHODS, Discretisation, Optimum
from wearlab.exact.interface import Losses, Totals
from wearlab.exact.models.make_to_stock import search
from wearlab.exact.models.make_to_stock.count_clock import AgeGivenCount, count_clock
from wearlab.exact.models.make_to_stock.cycles import Cycles, LongRun
from wearlab.exact.models.make_to_stock.decision_model import InformedModel
from wearlab.exact.models.make_to_stock.renewal_demand import RenewalDemand
from wearlab.exact.models.make_to_stock.resolution import (
    Resolution,
    check_solvable,
    is_constant,
    unit_by_unit,
)
from wearlab.exact.models.make_to_stock.stops import Stops
from wearlab.exact.models.production.age_clock import age_clock, lattice_clock
from wearlab.exact.models.production.age_steps import PRODUCTION_TAIL
from wearlab.exact.models.production.clock import Clock, FailurePlaces, failure_places
from wearlab.exact.models.production.demand import Demand, PoissonDemand
from wearlab.exact.models.production.durations import discrete
from wearlab.exact.models.production.rules import TooFineError, rule_of
from wearlab.exact.pairs import ordinary_size
from wearlab.exact.tableau import DecisionRows
from wearlab.systems.make_to_stock import MakeToStock

_AS_GOOD = 1e-9  # the share of the gain that a simpler form of the informed optimum may cost more


class MakeToStockProblem(Discretisation):
    def __init__(self, plant: MakeToStock, resolution: Resolution, is_refined: bool = False) -> None:
        self.plant, self.resolution, self._is_refined = plant, resolution, is_refined
        self._times, self._chances = discrete(plant.production_time, PRODUCTION_TAIL)
        self._by_count = plant.observe == "count" or is_constant(plant)
        self._age_hidden = plant.observe == "count" and not is_constant(plant)
        hidden = {"the age": self._age_hidden, "the time since the last demand": not plant.poisson_demand}
        self.hidden = " and ".join(name for name, is_hidden in hidden.items() if is_hidden)
        self.resolves_optimum = plant.time_to_failure.atoms is None
        self._unit = 1.0 if plant.observe == "count" else plant.production_time.mean
        self.clock = self._count_clock() if self._by_count else self._age_clock()
        grid = Grid((plant.grid.axes[0], self.clock.axis))
        self.space = replace(plant.space, grid=grid, shown=plant.grid)
        self.step = float(self.clock.axis.step)
        if self._age_hidden:
            self.step = resolution.age_step
        elif plant.observe == "count":
            self.step *= plant.production_time.mean
        self.states = self.clock.nodes * self.clock.orders * self._demand.phases * plant.stock_max
        rates = [
            plant.lost_sale_cost / plant.demand_interval.mean,
            plant.repair_cost / plant.time_to_failure.mean,
            plant.holding_cost * plant.stock_max,
        ]
        self.rounding = 100 * ROUNDING * ordinary_size(np.array(rates))

    def _demand_with(self, fitted: bool) -> Demand:
        plant, resolution = self.plant, self.resolution
        if plant.poisson_demand:
            return PoissonDemand(plant.demand_interval.mean)
        laws = (plant.demand_interval, plant.production_time)
        return RenewalDemand(*laws, resolution.phases, resolution.fineness, fitted)

    @cached_property
    def _demand(self) -> Demand:
        return self._demand_with(fitted=True)

    @cached_property
    def _places(self) -> FailurePlaces:
        count = partial(self.resolution.places, self.plant)
        return failure_places(
            self.plant.production_time, self._times, self._chances, self.plant.age_max, count
        )

    @cached_property
    def _age_given_count(self) -> AgeGivenCount:
        plant, resolution = self.plant, self.resolution
        life, lattice = plant.time_to_failure.mean, plant.production_lattice
        return AgeGivenCount(
            self._times,
            self._chances,
            resolution.orders,
            life,
            lattice,
            resolution.fineness,
            resolution.given_step,
        )

    def _count_clock(self) -> Clock:
        plant, resolution = self.plant, self.resolution
        age = self._age_given_count
        clock = count_clock(plant.time_to_failure, age, resolution.block, resolution.cutoff, self._places)
        if plant.observe == "count":
            return clock
        low, step = clock.axis.low * age.mean, clock.axis.step * age.mean
        return replace(clock, axis=replace(plant.age_axis, low=low, step=step, size=clock.axis.size))

    def _age_clock(self) -> Clock:
        life, lattice, resolution = self.plant.time_to_failure, self.plant.production_lattice, self.resolution
        if lattice and lattice >= resolution.age_step * (1 - _AS_GOOD):
            return lattice_clock(life, self._times, self._chances, lattice, resolution.cutoff, self._places)
        return age_clock(life, self._times, self._chances, resolution.age_step, resolution.cutoff)

    @cached_property
    def _observed(self) -> Cycles:
        return Cycles(Stops(self.plant, self._demand), self.clock)

    @cached_property
    def _unfitted(self) -> Cycles:
        """The observed clock, with the demand under which the bound is proved."""
        if self.plant.poisson_demand:
            return self._observed
        return Cycles(Stops(self.plant, self._demand_with(fitted=False)), self.clock)

    @cached_property
    def _informed(self) -> Cycles:
        return Cycles(self._unfitted.stops, self._age_clock()) if self._age_hidden else self._unfitted

    def charged(self, charges: Charges) -> Self:
        twin = copy_without(self, "_informed_optimum", "_optimum", "model")
        for name in ("_observed", "_unfitted", "_informed"):
            vars(twin)[name] = getattr(self, name).charged(charges)
        return twin

    def _comparable(self, bound: float, rule: Floats, run: LongRun) -> float:
        """The bound, moved by the share by which fitting the demand moves the best rule's cost."""
        if self.plant.poisson_demand or not bound:
            return bound
        return bound * run.gain / self._unfitted.long_run(rule, run).gain

    @cached_property
    def _informed_optimum(self) -> search.Informed:
        return search.informed_optimum(self._informed)

    @cached_property
    def model(self) -> InformedModel:
        return InformedModel(self._informed)

    @cached_property
    def _unit_by_unit(self) -> "MakeToStockProblem":
        return MakeToStockProblem(self.plant, unit_by_unit(self.plant, self.resolution))

    def _rule(self, policy: Policy) -> Floats:
        return rule_of(policy, self.clock, self.space.grid, self._unit)

    def totals(self, policy: Policy) -> Totals:
        try:
            rule = self._rule(policy)
        except TooFineError:
            return self._unit_by_unit.totals(policy)
        return self._observed.long_run(rule).totals

    def _informed_rule(self, method: str) -> tuple[Floats, float, int]:
        """The best rule that sees the whole state, the bound, and the iterations."""
        if method == FASTEST:
            best = self._informed_optimum
            return best.rule, best.bound, best.iterations
        result = METHODS[method](self.model)
        rule = self.model.rule_on_nodes(PairWeights.deterministic(result.actions))
        check_meets(method, self._informed.long_run(rule).gain, result.bound, self.rounding)
        return rule, result.bound, result.iterations

    def _seen_part(self, informed: Floats) -> Floats:
        """What an informed rule mostly does at each observed node's mean age."""
        nearest = np.searchsorted(self._informed.clock.ages, self.clock.ages).clip(max=len(informed) - 1)
        carrying_on = np.tensordot(informed, self._demand.equilibrium, (1, 0))[nearest]
        return np.ascontiguousarray(carrying_on[:, None] > 0.5, dtype=float)

    @cached_property
    def _optimum(self) -> Optimum:
        return self._optimise(FASTEST)

    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        if self._is_refined:
            check_solvable(self.plant, self.resolution)
        return self._optimum if method == FASTEST else self._optimise(method)

    def _optimise(self, method: str) -> Optimum:
        with progress.stage(0.4 if self.searches else 1.0, steps=6):
            rule, bound, iterations = self._informed_rule(method)
        near = self._informed_optimum.run if method == FASTEST else None
        if self.searches:
            with progress.stage(0.6, steps=6):
                rule, run = search.best_observed(self._observed, self._seen_part(rule), near)
                bound = self._comparable(bound, rule, run)
        else:
            rule, run = search.simplest(self._observed, rule, self._observed.long_run(rule, near), _AS_GOOD)
        actions = (1 - rule[self.clock.first_node :, 0].T).astype(np.int16).ravel()
        return Optimum(actions, run.totals, bound, iterations)

    def best_constant(self) -> int:
        return search.best_constant(self._observed)[0] - self.clock.first_node

    def _at_counts(self, by_age: Floats) -> Floats:
        """A table by age node, phase and stock, as one by count node, hidden state and stock."""
        ages, flat = self._informed.clock.ages, by_age.reshape(len(by_age), -1)
        result = np.empty((self.clock.nodes, self.clock.orders, flat.shape[1]))
        age = self._age_given_count
        for each in age.projections(self.clock.ages / age.mean, self.clock.exact):
            place = np.broadcast_to(
                np.interp(each.ages, ages, np.arange(len(ages)))[:, None], each.operator.shape
            )
            rows = np.repeat(np.arange(place.shape[0] * place.shape[1]), place.shape[2])
            below = place.ravel().astype(int).clip(max=len(ages) - 2)
            upper = place.ravel() - below
            weights = (each.operator * (each.ages <= ages[-1])[:, None]).ravel() * [1 - upper, upper]
            entries = (weights.ravel(), (np.tile(rows, 2), np.append(below, below + 1)))
            operator = sparse.csr_array(entries, shape=(rows[-1] + 1, len(ages)))
            result[each.nodes] = (operator @ flat).reshape(-1, *result.shape[1:])
        return result.reshape(self._observed.shape)

    def losses(self, policy: Policy) -> Losses:
        """Where something is hidden, losses come from another model, and are scaled to their exact sum."""
        try:
            rule = self._rule(policy)
        except TooFineError:
            return self._unit_by_unit.losses(policy)
        best, run = self._informed_optimum, self._observed.long_run(rule)
        masses = self._unfitted.visits(self._unfitted.long_run(rule, run).new, rule)
        excess = np.zeros(rule.shape[::2])
        for chance, loss in (
            (rule, np.maximum(-best.advantages, 0)),
            (1 - rule, np.maximum(best.advantages, 0)),
        ):
            excess += (masses * chance * (self._at_counts(loss) if self._age_hidden else loss)).sum(axis=1)
        by_order = masses.reshape(self.clock.nodes, self.clock.orders, -1, self.plant.stock_max).sum(axis=2)
        visits = np.maximum(np.einsum("nos,no->ns", by_order, self.clock.alive), 0)
        excess = np.maximum(excess, 0) * (visits > 0)
        if self.searches and excess.any():
            excess *= max(run.gain - self._optimum.bound, 0) / excess.sum()
        cells = slice(self.clock.first_node, None)
        return Losses(self.space.grid, visits[cells].T.ravel(), excess[cells].T.ravel())

    def action_losses(self, observation: Floats) -> Floats:
        """Where something is hidden, it has the law that it has under the best rule found."""
        rule = self._rule(TablePolicy(self.space, self._optimum.actions))
        stock, cell = np.unravel_index(self.space.grid.cells(observation[None])[0], self.space.grid.shape)
        q = search.q_values(self._observed, rule)[cell + self.clock.first_node, stock]
        if np.isnan(q).any():
            raise NoExactModelError("No machine lasts until this state, so it was not solved.")
        return np.asarray(q - q.min())

    def decision_rows(self, policy: Policy) -> DecisionRows:
        """By what a policy sees, and not by the states of `model`."""
        try:
            rule = self._rule(policy)
        except TooFineError:
            return self._unit_by_unit.decision_rows(policy)
        q = search.q_values(self._observed, rule)[self.clock.first_node :].swapaxes(0, 1).reshape(-1, 2)
        grid, cells = self.space.grid, np.flatnonzero(~np.isnan(q).any(axis=1))
        seen, visits = grid.observations(cells), self.losses(policy).visits[cells]
        columns = {axis.label: each for axis, each in zip(grid.axes, seen.T, strict=True)}
        return DecisionRows(columns, seen, q[cells], np.ones((len(cells), 2), bool), visits)
