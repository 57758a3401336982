"""A model's exact costs, against linear programs, closed forms, the built-in systems and references."""

import numpy as np
import pytest
from own_models import AgeReplacement, Bank, Tables, certain
from scipy import integrate, optimize, stats
from support import ROOT, assert_agrees

import wearlab

SHARED = ROOT.parent / "shared/models"


def random_tables(seed):
    """With rewards, sparse moves, a random start, and perhaps a stage or a discount."""
    rng = np.random.default_rng([8, seed])
    size, choices = int(rng.integers(2, 8)), int(rng.integers(1, 4))

    def chances(*shape):
        rows = rng.random((*shape, size)) * (rng.random((*shape, size)) < 0.5)
        rows[..., 0] += 0.05
        return rows / rows.sum(axis=-1, keepdims=True)

    return Tables(
        moves=chances(size, choices),
        prices=rng.uniform(1, 4, (size, choices)) * (-1 if seed % 3 == 0 else 1),
        durations=rng.uniform(0.5, 2, (size, choices)),
        first=chances(),
        shocks=chances(size),
        shock_cost=0.1,
        has_shocks=seed % 2,
        discount_factor=0.8 if seed % 4 > 1 else 1,
    )


def linear_program(model):
    moves, costs, durations = (np.array(each) for each in (model.moves, model.prices, model.durations))
    size, choices = costs.shape
    if model.has_shocks:
        costs, moves = costs + moves @ np.arange(size) * model.shock_cost, moves @ model.shocks
    leaving = np.repeat(np.eye(size), choices, axis=0)
    balance = (leaving - (model.discount_factor ** durations[..., None] * moves).reshape(-1, size)).T
    if model.discount_factor < 1:
        return optimize.linprog(costs.ravel(), A_eq=balance, b_eq=model.first).fun
    return optimize.linprog(costs.ravel(), A_eq=[*balance, durations.ravel()], b_eq=np.eye(size + 1)[-1]).fun


@pytest.mark.parametrize("seed", range(12))
def test_random_models_agree_with_a_linear_program_and_with_simulation(seed):
    model = random_tables(seed)
    for method in ("value-iteration", "linear-program", "policy-iteration"):
        best = wearlab.solve(model, method)
        assert best.certified and best.cost == pytest.approx(linear_program(model), rel=1e-7)
    assert_agrees(wearlab.simulate(model, best.policy, decisions=400_000), best)
    if seed < 4:
        assert_agrees(wearlab.simulate(model, best.policy, engine="simpy", decisions=3000), best, width=0.05)


@pytest.mark.parametrize("discount", [1, 0.9])
def test_iteration_agrees_with_the_written_out_model(discount):
    model = Bank(units=9, discount_factor=discount)
    written, best = wearlab.decision_model(model), wearlab.solve(model)
    following = np.column_stack([each @ written.values for each in written.transitions])
    q_values = written.costs - written.gain * written.durations + following
    assert best.states == 512 and best.cost == pytest.approx(written.cost) and best.certified
    assert q_values.min(axis=1) == pytest.approx(written.values, abs=1e-8)
    # If nothing is mended, a unit is down at step t with chance 1 - 0.9^t.
    never = 9 * (1 / (1 - discount) - 1 / (1 - 0.9 * discount)) if discount < 1 else 9
    assert wearlab.evaluate(model, lambda failed: 0 * failed[..., :3]).cost == pytest.approx(never)


def test_a_periodic_chain():
    cycle = certain([[1], [2], [0]], [[3], [0], [6]], [[1], [2], [3]])
    for method in ("policy-iteration", "value-iteration", "linear-program"):
        assert wearlab.solve(cycle, method).cost == pytest.approx(9 / 6)


def test_closed_classes_count_by_their_chances():
    model = Tables(
        moves=np.eye(3)[[[0, 0], [1, 1], [0, 1]]],
        prices=[[8, 8], [1, 1], [0, 50]],
        durations=[[2, 2], [1, 1], [1, 1]],
        first=[0.25, 0, 0.75],
    )
    best = wearlab.solve(model)
    assert best.certified and best.cost == pytest.approx(0.25 * 4 + 0.75 * 1)
    assert wearlab.evaluate(model, lambda place: 0).gap == pytest.approx(4 / 1.75 - 1)


def test_a_step_may_take_no_time_but_a_loop_may_not():
    assert wearlab.solve(certain([[1], [0]], [[2], [3]], [[0], [4]])).cost == pytest.approx(5 / 4)
    endless = certain([[1, 1], [2, 0], [1, 0]], np.ones((3, 2)), [[1, 1], [0, 1], [0, 1]])
    for run in (wearlab.solve, lambda model: wearlab.simulate(model, lambda place: 0)):
        with pytest.raises(
            wearlab.ScenarioError, match=r"(?s)own_models.py.*no time.*return self.*place=[12]"
        ):
            run(endless)


def test_a_gap_is_measured_against_the_size_of_the_optimum():
    assert wearlab.evaluate(certain([[0, 0]], [[-4, -3]]), lambda place: 1).gap == pytest.approx(0.25)
    assert np.isnan(wearlab.evaluate(certain([[0, 0]], [[0, 3]]), lambda place: 1).gap)


def test_only_what_can_be_reached_is_listed():
    assert wearlab.solve(certain([[0], [2], [1]], [[9], [1], [3]], first=1)).states == 2


LIFE = stats.weibull_min(2.5, scale=1000)


def cost_of_age(age):
    """By the renewal-reward theorem."""
    return (1 + 4 * LIFE.cdf(age)) / integrate.quad(LIFE.sf, 0, age)[0]


def test_ages_that_are_taken_exactly_need_no_grid():
    best = wearlab.solve(AgeReplacement())
    assert best.cost == pytest.approx(cost_of_age(500), rel=1e-4) and best.grid_step is None
    assert wearlab.evaluate(AgeReplacement(), lambda age: age >= 300).cost == pytest.approx(
        cost_of_age(300), 1e-4
    )


@pytest.mark.slow
def test_a_limit_on_a_random_age():
    """The unit is replaced at the first look beyond the limit, which is an exponential time later."""
    model, limit, looks = AgeReplacement(interval=0), 333, stats.expon(scale=100)
    failure = looks.expect(lambda late: LIFE.cdf(limit + late))
    time = integrate.quad(lambda age: LIFE.sf(age) * looks.sf(age - limit), 0, 3000, points=[limit])[0]
    found = wearlab.evaluate(model, lambda age: age >= limit)
    assert found.cost == pytest.approx((1 + 4 * failure) / time, rel=1e-3) and not found.warnings
    assert_agrees(wearlab.simulate(model, "optimal"), wearlab.evaluate(model, "optimal"), 1e-3)


class Stairs(wearlab.Model):
    law: wearlab.Law = 1
    above: float = 0
    below: float = 1e30
    costs = ("draw",)
    counts = ("whole", "rare", "survival", "loops", "capped", "successes")

    def fields(self):
        return {"nothing": range(1)}

    def actions(self):
        return ("wait",)

    def step(self, state, action, chance, tally):
        if chance.flip(0.5):
            value = chance.draw(self.law, self.above, self.below)
            tally.draw += 2 * value
            tally.whole += 2 * int(value)
            tally.rare += 2 * (value > 9.99)
            return 1
        tally.survival += 2 * self.law.survival(4)
        kind = chance.choice((0.25, 0.25, 0.5))
        while kind == 0 and not chance.flip(0.2):
            tally.loops += 8
        tally.capped += 8 * (chance.poisson(self.above + 30, most=33) if kind == 1 else 0)
        tally.successes += 4 * (chance.binomial(40, 0.3) if kind == 2 else 0)
        return 1


@pytest.mark.parametrize("bounds", [(0, 1e30), (3.3, 10.5)])
@pytest.mark.parametrize(
    ("law", "same"),
    [
        ({"dist": "uniform", "low": 0, "high": 10}, stats.uniform(0, 10)),
        ({"dist": "gamma", "shape": 0.6, "scale": 3}, stats.gamma(0.6, scale=3)),
        ({"dist": "weibull", "shape": 3, "scale": 4}, stats.weibull_min(3, scale=4)),
        ({"dist": "lognormal", "mu": 1, "sigma": 0.7}, stats.lognorm(0.7, scale=np.e)),
        ({"dist": "triangular", "low": 1, "mode": 3, "high": 11}, stats.triang(0.2, 1, 10)),
        ({"dist": "geometric", "p": 0.3}, stats.geom(0.3)),
        (stats.binom(12, 0.5), stats.binom(12, 0.5)),
        (stats.fisk(5, scale=5), stats.fisk(5, scale=5)),
    ],
)
def test_every_kind_of_chance_against_scipy(law, same, bounds):
    model = Stairs(law=law, above=bounds[0], below=bounds[1])
    best, (above, below) = wearlab.solve(model), (bounds[0] or -1, bounds[1])

    def beyond(values):
        return (same.sf(np.clip(values, above, below)) - same.sf(below)) / (same.sf(above) - same.sf(below))

    expected = {
        "whole": beyond(np.arange(1, 2000) - 1e-9).sum(),
        "rare": beyond(9.99),
        "survival": same.sf(4),
        "loops": 4,
        "capped": stats.poisson(bounds[0] + 30).sf(np.arange(33)).sum(),
        "successes": 12,
    }
    assert best.metrics == pytest.approx(expected, rel=1e-3, abs=1e-9) and not best.warnings
    assert best.cost == pytest.approx(beyond(np.arange(0.0005, 200, 0.001)).sum() / 1000, rel=1e-4)
    run = wearlab.simulate(model, best.policy, decisions=600_000)
    run.intervals.pop("rare")  # which so short a run may never see
    assert_agrees(run, best, 1e-4, width=0.0075)


class Tijms(wearlab.Model):
    """Example 6.1.1 of Tijms (2003), where a repair takes two days."""

    wear: list[list[float]] = [
        [0.9, 0.1, 0, 0, 0],
        [0, 0.8, 0.1, 0.05, 0.05],
        [0, 0, 0.7, 0.1, 0.2],
        [0, 0, 0, 0.5, 0.5],
    ]
    costs = ("upkeep",)

    def fields(self):
        return {"condition": range(5)}

    def actions(self):
        return ("run", "maintain")

    def step(self, state, action, chance, tally):
        condition, state.condition = state.condition, 0
        if condition == 4 or action:
            tally.upkeep += (7, 7, 7, 5, 10)[condition]
            return 1 + (condition == 4)
        state.condition = chance.choice(self.wear[condition])
        return 1


def test_tijms_written_again():
    assert wearlab.solve(Tijms()).cost == pytest.approx(wearlab.solve("tijms").cost, rel=1e-7)


PRESET = wearlab.load("das-sarkar-1", observe="age")


class DasSarkar(wearlab.Model):
    """A step is a stop, a wait for demand, or the making of one unit. Demand comes at a rate of 0.1."""

    work: wearlab.Law = PRESET.production_time
    life: wearlab.Law = PRESET.time_to_failure
    maintenance: wearlab.Law = PRESET.maintenance_time
    repair: wearlab.Law = PRESET.repair_time
    costs = ("lost_sales", "upkeep")

    def fields(self):
        return {"stock": range(4), "age": wearlab.Real(0, 300), "failed": range(2)}

    def actions(self):
        return ("carry on", "maintain")

    def step(self, state, action, chance, tally):
        made = 0
        if state.failed or (action and state.age > 0):
            time = chance.draw(self.repair if state.failed else self.maintenance)
            tally.upkeep += 5 if state.failed else 2
            state.age, state.failed = 0, 0
        else:
            wait = 10 * (state.stock == 3)
            state.stock = min(state.stock, 2)
            time = chance.draw(self.work)
            life = chance.draw(self.life, above=state.age)
            made = life > state.age + time
            time = min(time, life - state.age)
            state.age, state.failed = min(state.age + time, 300) * made, not made
        sold = chance.poisson(0.1 * time, most=state.stock)
        tally.lost_sales += 0.1 * time - sold
        state.stock += made - sold
        return time + (wait if made or state.failed else 0)


@pytest.mark.slow
@pytest.mark.sweep
def test_das_sarkar_written_again():
    best = wearlab.solve(DasSarkar())
    assert best.cost == pytest.approx(wearlab.solve(PRESET).cost, rel=1e-3) and not best.warnings


@pytest.mark.skipif(not SHARED.exists(), reason="the reference models are not at hand")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "keys", "cost", "tolerance"),
    [  # computed without wearlab, and supplied with the models
        ("press.py:Press", {}, 1.0478441, 1e-3),
        ("press.py:Press", {"discount_rate": 0.01}, 105.56941, 1e-3),
        ("pumps.py:Pumps", {}, 3.3106529, 1e-6),
        ("pumps.py:Pumps", {"pumps": 4, "needed": 3}, 4.511844, 1e-6),
        ("grinder.py:Grinder", {}, 0.72946903, 1e-3),
        ("lost_sales.py:LostSales", {}, 6.0936424, 1e-6),
        ("lost_sales.py:LostSales", {"lead_time": 3, "position_max": 26}, 6.5313711, 1e-6),
    ],
)
def test_the_reference_models(model, keys, cost, tolerance):
    plant = wearlab.load(f"{SHARED}/{model}", **keys)
    best = wearlab.solve(plant)
    assert best.cost == pytest.approx(cost, rel=tolerance) and best.certified and not best.warnings
    assert_agrees(wearlab.simulate(plant, best.policy, decisions=2_000_000), best, tolerance, width=0.025)
