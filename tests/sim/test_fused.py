"""Fused loops and guides only spare time: every total is that of the shared loop."""

import numpy as np
import pytest
from ending_models import Crack, Crew, Gambler, Queue, Warehouse
from own_models import AgeReplacement, Bank
from scipy import stats

import wearlab
from wearlab.agents.given_policies import resolve
from wearlab.core.policies.policy import TablePolicy
from wearlab.core.steps.compiler.linking import machine_code
from wearlab.sim import compiled_runs
from wearlab.sim.compiled_copies import CompiledCopies
from wearlab.sim.compiled_runs import CompiledRuns


class Shelf(wearlab.Model):
    """It has every kind of count, steps that take no time, and now and then a run that only Python can do."""

    shares: list[float] = [0.2, 0.5, 0.3]
    broken_at: int = 99
    costs, counts = ("held", "short"), ("returned",)

    def fields(self):
        return {"stock": range(-4, 20, 2)}

    def actions(self):
        return range(3)

    def step(self, state, action, chance, tally):
        wanted = chance.poisson(1.5, most=4) + chance.binomial(action + 1, 0.4) + chance.geometric(0.6) - 2
        back = chance.choice(self.shares)
        tally.returned += back
        tally.short += max(wanted - state.stock / 2, 0) + 1 / (state.stock - self.broken_at)
        if chance.flip(0.002):
            tally.held += (2**60 + state.stock) % 7
        state.stock = min(max(state.stock + 2 * (action + back - wanted), -4), 18)
        tally.held += 0.1 * state.stock
        return back


def totals(monkeypatch, plant, policy, is_fused, jobs=1):
    monkeypatch.setattr(compiled_runs, "_LONG_WORK", 0 if is_fused else np.inf)
    runs = CompiledRuns(plant, policy, 8, 3, 10**6, jobs)
    for _ in range(3):
        runs.advance(np.full(8, 9000), 4100)
    assert bool(runs._fused_address(np.ones(1))) == is_fused
    return {**runs.totals, "decisions": runs.decisions, "values": runs.values}


def at_random(plant):
    """A table that often asks for what is forbidden."""
    actions = plant.space.action_set
    drawn = actions.random(plant.grid.size, np.random.default_rng(0))
    return TablePolicy(plant.space, drawn)


@pytest.mark.parametrize(
    "make",
    [Shelf, lambda: Shelf(discount_rate=0.05), Warehouse, Gambler, Crew, lambda: Queue(discount_rate=0.1)],
)
def test_a_fused_loop_gives_the_very_same_totals(monkeypatch, make):
    plant = make()
    policy = at_random(plant)
    shared = totals(monkeypatch, plant, policy, False)
    np.testing.assert_equal(totals(monkeypatch, plant, policy, True, jobs=2), shared)
    assert shared["decisions"].min() >= 9000


@pytest.mark.parametrize("make", [Bank, AgeReplacement, Crack, lambda: Bank(ends_after=7)])
def test_so_it_does_for_a_table_of_listed_states(monkeypatch, make):
    plant = make()
    policy = resolve(plant, "optimal")
    np.testing.assert_equal(
        totals(monkeypatch, plant, policy, True), totals(monkeypatch, plant, policy, False)
    )


def test_an_error_in_a_fused_loop_has_the_users_line(monkeypatch):
    plant = Shelf(broken_at=18, shares=[0.99, 0.0, 0.01])
    policy = resolve(plant, lambda stock: 2)
    with pytest.raises(wearlab.WearlabError, match=r"(?s)division by zero.*self\.broken_at"):
        totals(monkeypatch, plant, policy, True)


class Counter(wearlab.Model):
    law: int = 0
    first: float = 1
    second: float = 0.5
    costs = ("count",)

    def fields(self):
        return {"unused": range(1)}

    def actions(self):
        return range(2)

    def step(self, state, action, chance, tally):
        if self.law == 0:
            tally.count += chance.poisson(self.first)
        elif self.law == 1:
            tally.count += chance.binomial(self.first, self.second)
        else:
            tally.count += chance.negative_binomial(self.first, self.second)
        return 1


@pytest.mark.parametrize(
    ("law", "parameters"),
    [
        *((0, (mean,)) for mean in (0.01, 5, 20.5, 199, 800)),
        *((1, each) for each in ((1, 0.3), (9, 0.97), (240, 0.7), (9000, 0.004), (10**6, 0.3))),
        *((2, each) for each in ((1, 0.1), (0.3, 0.02), (30, 0.3), (2, 0.001))),
    ],
)
def test_counts_follow_their_laws_with_a_guide_or_without(law, parameters):
    plant = Counter(law=law, **dict(zip(("first", "second"), parameters, strict=False)))
    copies, drawn = CompiledCopies(plant, 4000, 0), []
    copies.restart()
    for _ in range(50):
        before = copies.tallies[:, 0].copy()
        copies.step_on(np.zeros(4000, np.int64))
        drawn.append(copies.tallies[:, 0] - before)
    exact = (stats.poisson, stats.binom, stats.nbinom)[law](*parameters)
    ends = np.unique(exact.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 50), 0.999, 0.9999]))
    ends = ends[exact.sf(ends) > 1e-9]
    seen = np.bincount(np.searchsorted(ends, np.ravel(drawn)), minlength=len(ends) + 1)
    assert stats.chisquare(seen, seen.sum() * np.diff([0, *exact.cdf(ends), 1])).pvalue > 1e-4


def test_two_policies_share_a_loops_code_and_keep_their_own_tables(monkeypatch):
    plant = Shelf()
    first = at_random(plant)
    second = TablePolicy(plant.space, first.actions[::-1].copy())
    one, compiled = totals(monkeypatch, plant, first, True), machine_code.cache_info().misses
    other = totals(monkeypatch, plant, second, True)
    assert machine_code.cache_info().misses == compiled and (one["cost"] != other["cost"]).all()
    np.testing.assert_equal(other, totals(monkeypatch, plant, second, False))
