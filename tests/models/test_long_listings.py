"""What makes a long listing quick changes nothing in it, and one that is too long is refused early."""

import numpy as np
import pytest
from ending_models import Crew
from own_models import AgeReplacement
from scipy import sparse, stats

import wearlab
from wearlab.core import memory
from wearlab.core.errors import NoExactModelError
from wearlab.core.steps.compiled.program import program_of
from wearlab.core.steps.listing import chunks, joining, layers, limits, rare_paths, routines, search
from wearlab.core.steps.listing.field_grids import first_grids
from wearlab.core.steps.listing.limits import Limits
from wearlab.exact import solving
from wearlab.exact.models.own_model import chains, factored, products
from wearlab.systems.bounds.own_model import Truncations


class TwoShops(wearlab.Model):
    """Customers who find the first one empty may walk to the second. A shut pair looks at no action."""

    room: int = 5
    opening: float = 0  # the mean of a random time, or else one day
    costs, counts = ("lost", "stocked"), ("wanted",)

    def fields(self):
        return {"first": range(self.room + 1), "second": range(self.room + 1), "shut": range(2)}

    def actions(self):
        return range(3)

    def step(self, state, action, chance, tally):
        time = chance.uniform(0, 2 * self.opening) if self.opening else 1
        here = chance.poisson(0.8 * time)
        there = chance.binomial(max(here - state.first, 0), 0.5) + chance.poisson(0.6)
        tally.wanted += here * there
        tally.lost += max(here - state.first, 0) + 3 * max(there - state.second, 0)
        order = 0 if state.shut else action
        tally.stocked += 0.2 * (state.first + state.second) + 0.1 * order
        state.first = min(max(state.first - here, 0) + order, self.room)
        state.second = min(max(state.second - there, 0) + order, self.room)
        state.shut = here == 3
        return time


def listed(plant, most=None):
    program = program_of(plant.own_step)
    return search.Search(program, search.Resolution(first_grids(program)), most or Limits(10**6))


def in_small_chunks(monkeypatch, cores, runs=300):
    for module, name, value in (
        (search, "_BATCH", 40),
        (search, "_LONG_LISTING", 0),
        (search, "CHUNK_RUNS", runs),
        (chunks, "cores", lambda: cores),
    ):
        monkeypatch.setattr(module, name, value)
    joined, join = [], joining.joined
    monkeypatch.setattr(joining, "joined", lambda *given: joined.append(1) or join(*given))
    return joined


@pytest.mark.parametrize(
    "make",
    [
        TwoShops,
        lambda: TwoShops(room=2, opening=1, discount_rate=0.1),
        lambda: TwoShops(ends_after=2),
        lambda: Crew(machines=4, discount_factor=0.9),
        lambda: AgeReplacement(interval=0),
    ],
)
def test_a_listing_is_the_same_in_chunks_and_on_any_number_of_cores(monkeypatch, make):
    plant, found = make(), []
    plain = listed(plant)
    for cores, few_codes in ((1, 0), (3, chunks._FEW_CODES)):
        joined = in_small_chunks(monkeypatch, cores, runs=10)
        monkeypatch.setattr(chunks, "_FEW_CODES", few_codes)
        found.append(listed(plant))
        assert joined
    for whole, one, other in zip(plain.layers, *(each.layers for each in found), strict=True):
        np.testing.assert_equal(one[1:], other[1:])
        np.testing.assert_equal((one.codes, one.is_final), (whole.codes, whole.is_final))
    every = np.arange(len(plain.layers[0].codes)) ** 0.5
    for each in (plain, found[0]):
        step = each.layers[0]
        ahead = products.expect(list(map(layers.matrix_of, each.layers, [*each.layers[1:], step])), every)
        found.append(
            np.c_[ahead, layers.step_amounts(each.layers)][step.first_rows[:-1, None] + step.options]
        )
    assert found[-1] == pytest.approx(found[-2], rel=1e-6, abs=1e-9)


def test_tails_that_are_cut_by_the_whole_path_keep_a_mean(monkeypatch):
    in_small_chunks(monkeypatch, 2)
    here = np.arange(60)
    wanted = stats.poisson(0.8).pmf(here) @ (here * (here / 2 + 0.6))
    assert listed(TwoShops()).layers[0].amounts[0, 3] == pytest.approx(wanted, rel=1e-9)


def test_actions_that_are_never_looked_at_share_one_row():
    found = listed(TwoShops())
    step = found.layers[0]
    is_shut = found.states_of(0, np.arange(len(step.codes)))[:, 2] == 1
    assert (np.diff(step.first_rows) == np.where(is_shut, 1, 3)).all() and is_shut.any()


def test_the_limit_on_memory_follows_what_is_free(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 2e4)
    monkeypatch.setattr(limits, "_SLIGHT", 0)
    with pytest.raises(NoExactModelError, match=r"share of the memory that is free.*smaller ranges"):
        listed(TwoShops(room=9))


def test_a_cap_on_the_process_counts(monkeypatch):
    monkeypatch.setattr(memory, "_group_caps", lambda: [memory.psutil.Process().memory_info().rss + 10**8])
    assert memory.free_memory() == pytest.approx(1e8, rel=0.2)


def test_a_listing_that_would_take_too_long_is_told_of_stages(monkeypatch):
    monkeypatch.setattr(limits, "_TIMED_SECONDS", 0)
    with pytest.raises(NoExactModelError, match=r"would take over .* minutes.*into stages"):
        listed(TwoShops(room=60), Limits(10**6, seconds=1e-6))


def test_products_on_all_cores_are_scipys(monkeypatch):
    rng, found = np.random.default_rng(0), []
    matrix = sparse.csr_array(
        rng.random((60, 40)) * (rng.random((60, 40)) < 0.2) * (np.arange(60) % 7 > 0)[:, None]
    )
    values, mass, by_row = rng.random(40), rng.random(60).round(1), rng.integers(3, size=60) * 1.0
    starts = np.array([0, 1, 9, 30, 60], np.int32)
    for large, cores in ((10**9, 1), (0, 1), (0, 3)):
        monkeypatch.setattr(products, "LARGE", large)
        monkeypatch.setattr(products, "cores", lambda cores=cores: cores)
        results = products.expect([matrix], values), products.propagate([matrix], mass)
        found.append(np.concatenate([*results, *products.least_by_state(starts, by_row, mass.round())]))
    assert found[1] == pytest.approx(found[0], rel=1e-12) and (found[1] == found[2]).all()


@pytest.mark.sweep(holding_cost=[0.2])
@pytest.mark.parametrize("holding_cost", [0.2, 0.002])
def test_a_generous_bound_is_still_solved_in_every_state(monkeypatch, holding_cost):
    plant = wearlab.load("production-control", stock_max=260, holding_cost=holding_cost)
    quick = solving.solve(plant)
    monkeypatch.setattr(Truncations, "narrower", lambda self: iter(()))
    plain = solving.solve(plant)
    assert quick.certified and quick.states == plain.states > 5 * 260
    assert (quick.cost, quick.bound) == pytest.approx((plain.cost, plain.cost), rel=1e-6)


class OrdersLast(wearlab.Model):
    """Each subclass keeps something of the draws where a careless merging of paths would lose it."""

    costs = ("lost", "ordered")

    def fields(self):
        return {"near": [range(3)] * 2, "far": [range(3)] * 2}

    def actions(self):
        return range(4)

    def sell(self, state, chance):
        state.near[0] = min(max(state.near[0] - chance.poisson(0.7), 0) + state.far[0], 2)
        state.far[0] = state.near[1]
        return chance.poisson(0.9) % 3

    def step(self, state, action, chance, tally):
        tally.lost += self.sell(state, chance)
        state.near[1] = min(chance.poisson(0.3 * action), 2)
        return 1


class InLocal(OrdersLast):
    def step(self, state, action, chance, tally):
        left = self.sell(state, chance)
        state.near[1] = min(action, 2)
        tally.lost += left**2
        return 1


class OnStack(OrdersLast):
    def step(self, state, action, chance, tally):
        state.near[1] = min(self.sell(state, chance) * action, 2)
        return 1


class InAlias(OrdersLast):
    def step(self, state, action, chance, tally):
        shelf = state.near if self.sell(state, chance) else state.far
        shelf[1] = min(action, 2)
        return 1


class InTime(OrdersLast):
    def step(self, state, action, chance, tally):
        if left := self.sell(state, chance):
            return 1 + left
        state.near[1] = min(action, 2)
        return 1


class InHandler(OrdersLast):
    def step(self, state, action, chance, tally):
        left = self.sell(state, chance)
        try:
            tally.lost += 1 / (action + state.near[1])
        except ZeroDivisionError:
            tally.lost += left
        return 1


class InTurn(OrdersLast):
    def step(self, state, action, chance, tally):
        for _ in range(self.sell(state, chance)):
            tally.ordered += action
        return 1


@pytest.mark.filterwarnings("ignore::wearlab.core.errors.SlowModelWarning")
@pytest.mark.parametrize("kind", [OrdersLast, InLocal, OnStack, InAlias, InTime, InHandler, InTurn])
def test_paths_that_are_merged_before_the_action_give_the_same_rows(monkeypatch, kind):
    plant, found = kind(), []
    for length in (np.inf, -1):
        monkeypatch.setattr(search, "_MERGED_LISTING", length)
        monkeypatch.setattr(search, "_LONG_LISTING", 0)
        step = (listing := listed(plant)).layers[0]
        ahead = layers.matrix_of(step, step) @ np.sqrt(step.codes)
        rows = (step.first_rows[:-1, None] + step.options)[np.argsort(step.codes)]
        found.append((np.c_[ahead, step.amounts][rows], listing._runs))
    (plain, plain_runs), (merged, runs) = found
    assert merged == pytest.approx(plain, rel=1e-9, abs=1e-10)
    assert kind in (InHandler, InTurn) or runs < plain_runs / 2


class Kiln(wearlab.Model):
    """It cracks for good after a mean of 5,000 firings. To fire it hot melts the next load."""

    costs = ("fuel",)

    def fields(self):
        return {"load": range(30), "cracked": range(2), "melted": range(2)}

    def actions(self):
        return ("usual", "hot")

    def step(self, state, action, chance, tally):
        tally.fuel += state.load + 100 * state.cracked + 1000 * state.melted
        state.load = chance.binomial(29, 0.5)
        state.cracked = state.cracked or chance.flip(1 / 5000)
        state.melted = action
        return 1


@pytest.mark.parametrize("discount_rate", [0, 0.01])
def test_the_ways_of_a_large_model_give_a_small_ones_answer(monkeypatch, discount_rate):
    for module, name in ((products, "LARGE"), (chains, "LARGE"), (factored, "_FEW_STATES")):
        monkeypatch.setattr(module, name, 0)
    sizes, reached_from = [], chains.Chain.reached_from

    def watched(chain, start):
        found = reached_from(chain, start)
        sizes.append(len(found[0]))
        return found

    monkeypatch.setattr(chains.Chain, "reached_from", watched)
    best, kept = solving.solve(Kiln(discount_rate=discount_rate)), np.exp(-discount_rate)
    assert best.certified and best.states == 120 and set(sizes) == {60}
    if discount_rate:
        later, sound = kept / (1 - kept), kept * 0.9998 / (1 - kept * 0.9998)
        assert best.cost == pytest.approx(14.5 * later + 100 * (later - sound), rel=1e-8)
    else:
        assert best.cost == pytest.approx(114.5, rel=1e-8)
        assert "mean time of 5,000" in best.warnings[0]


def test_ctrl_c_while_a_routine_is_compiled_stops_the_listing(monkeypatch):
    """Compiled code does not look whether this routine has failed."""
    address = routines._address

    def interrupted(routine):
        if routine is rare_paths.add_rare:
            raise KeyboardInterrupt
        return address(routine)

    interrupted.cache_info = address.cache_info
    monkeypatch.setattr(routines, "_address", interrupted)
    with pytest.raises(KeyboardInterrupt):
        listed(TwoShops())
    monkeypatch.undo()
    assert len(listed(TwoShops()).layers[0].codes) > 1


def test_a_plain_model_calls_only_the_routines_that_it_needs():
    walk = listed(Kiln())._walk
    stand_ins = {each.__name__: routines._stand_in(each).address for each in routines._ROUTINES}
    bound = {name for name, address in stand_ins.items() if walk[name] != address}
    assert bound == {"ask", "list_counts", "list_choices"}
