"""No bound that wearlab chose changes a result. Each is checked against a closed form."""

import itertools
import math
import re

import gymnasium
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import wearlab

SHAPE, SCALE = 1.8, 0.037  # a seal's life, in years
SEAL = {
    "system": "replacement",
    "time_to_failure": {"dist": "weibull", "shape": SHAPE, "scale": SCALE},
    "preventive_cost": 410,
    "failure_cost": 2900,
}
MENDED = SEAL | {"minimal_repair": True}
KILN = {  # tonnes and hours
    "system": "hedging",
    "time_to_failure": {"dist": "exponential", "mean": 90},
    "repair_efficiency": 1,
    "max_rate": 13,
    "demand_rate": 9,
    "repair_rate_min": 0.04,
    "repair_rate_max": 0.25,
    "holding_cost": 0.3,
    "backlog_cost": 7,
    "repair_cost": 800,
    "discount_rate": 0,
}
SHOP = {"system": "lost-sales", "lead_time": 1, "demand": 1.5, "penalty": 3, "holding_cost": 2}


def assert_costs(plant, policy, cost, rel=1e-6, **options):
    found = wearlab.evaluate(plant, policy, **options)
    assert found.cost == pytest.approx(cost, rel=rel) and found.gap >= 0 and not found.warnings


def assert_simulated(plant, policy, cost, decisions=400_000, within=0.05, **options):
    run = wearlab.simulate(plant, policy, decisions=decisions, **options)
    assert abs(run.cost - cost) < 2 * (run.ci_high - run.cost) < within * cost


def told(warning):
    """The cost without a bound that was given."""
    return float(re.search(r"Without it, .* cost is ([\d,.]+), which", warning)[1].replace(",", ""))


def age_cost(age, failure_cost=2900):
    life = stats.weibull_min(SHAPE, scale=SCALE)
    return (410 * life.sf(age) + failure_cost * life.cdf(age)) / integrate.quad(life.sf, 0, age)[0]


def mended_cost(age):
    return (410 + 2900 * (age / SCALE) ** SHAPE) / age


@pytest.mark.parametrize("age", [3.3e-7, 0.00137, 0.0412345, 0.19])
def test_an_age_limit_is_scored_where_it_is(age):
    for policy in (f"limits:{age}", lambda age, limit=age: age >= limit):
        assert_costs(SEAL, policy, age_cost(age))
        assert_costs(MENDED, policy, mended_cost(age))


@pytest.mark.slow
def test_a_limit_beyond_the_last_age_in_every_view(tmp_path):
    assert_costs(MENDED, "limits:7000", mended_cost(7000))
    assert_costs(MENDED, lambda age: age > 0.9, mended_cost(0.9))
    assert_simulated(MENDED, "limits:0.9", mended_cost(0.9), decisions=100_000)
    assert_simulated(MENDED, "limits:0.9", mended_cost(0.9), decisions=4000, engine="simpy")
    spans = wearlab.simulate(MENDED, "limits:0.9", decisions=10_000, horizon=9, runs=100).totals
    assert spans.cost.mean() == pytest.approx(9 * mended_cost(0.9), rel=0.01)
    losses = wearlab.breakdown(MENDED, "limits:0.90123").excess.sum()
    assert losses + wearlab.solve(MENDED).cost == pytest.approx(mended_cost(0.90123), rel=1e-5)
    tuned = wearlab.tune(MENDED, lambda age, limit: age >= limit, {"limit": [0.9, 0.5, 0.7]})
    tuned.policy.save(tmp_path / "tuned.json")
    assert_costs(MENDED, tmp_path / "tuned.json", mended_cost(0.5))


def test_an_agent_keeps_its_own_ages():
    plant = wearlab.load(MENDED)
    step, last = plant.age_step, plant.ages[-1]
    age = step * math.ceil(0.3333 * last / step)
    assert_costs(plant, lambda obs: obs[:, 0] >= 0.3333, mended_cost(age))
    assert wearlab.evaluate(plant, lambda obs: obs[:, 0] > 1).cost == math.inf


def test_a_policy_that_draws_ages_beyond_the_last():
    """It replaces after a geometric number of steps."""
    step, chance, counts = wearlab.load(MENDED).age_step, 0.001, np.arange(1, 60_000)
    weights = stats.geom(chance).pmf(counts)
    cost = weights @ (mended_cost(counts * step) * counts) / (weights @ counts)

    def drawn(age):
        return np.stack([1 - chance * (age > 0), chance * (age > 0)], axis=1)

    assert_costs(MENDED, drawn, cost, rel=1e-4, stochastic=True)


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({}, math.inf),
        ({"failure_time": 0.004}, 2900 / 0.004),
        ({"time_to_failure": {"dist": "weibull", "shape": 1.001, "scale": 3}}, math.inf),
        ({"time_to_failure": {"dist": "uniform", "low": 1, "high": 3}}, math.inf),
        ({"time_to_failure": {"dist": "weibull", "shape": 0.7, "scale": 3}}, 0),
        ({"discount_rate": 0.08}, 2900 * math.gamma(SHAPE + 1) / (0.08 * SCALE) ** SHAPE),
    ],
)
def test_a_unit_that_is_mended_for_ever(keys, cost):
    for found in (wearlab.evaluate(MENDED | keys, "never"), wearlab.simulate(MENDED | keys, "never")):
        assert found.cost == pytest.approx(cost, rel=1e-4) and found.metrics["replacement_rate"] == 0
    assert (wearlab.solve(MENDED | keys).cost == 0) == (cost == 0)


def test_an_unbounded_cost_is_infinite_in_every_figure():
    run = wearlab.simulate(MENDED, "never", horizon=1, runs=3)
    assert [run.ci_low, run.gap, *run.totals.cost] == [math.inf] * 5 and "unbounded" in run.warnings[0]
    env = gymnasium.make("wearlab:Replacement-v1", scenario=MENDED)
    assert wearlab.simulate(env, "never", decisions=100).cost == math.inf
    assert wearlab.evaluate(SEAL, "limits:0").cost == math.inf


@pytest.mark.parametrize("failure_cost", [1e12, 1e20, 1e28])
def test_a_dear_failure_needs_a_very_young_age(failure_cost):
    age = SCALE * (410 / failure_cost / (SHAPE - 1)) ** (1 / SHAPE)
    best = wearlab.solve(SEAL | {"failure_cost": failure_cost})
    assert best.cost == pytest.approx(age_cost(age, failure_cost), rel=1e-3) and not best.warnings
    never = failure_cost / SCALE / math.gamma(1 + 1 / SHAPE)
    assert_costs(SEAL | {"failure_cost": failure_cost}, "never", never)


@pytest.mark.slow
def test_a_requirement_gets_the_ages_that_it_needs(tmp_path):
    age = optimize.brentq(lambda age: (age / SCALE) ** SHAPE / age - 0.2, 1e-9, 1)
    for required, cost in (
        ("failure_rate<=0.2", mended_cost(age)),
        ("replacement_rate<=2", mended_cost(0.5)),
    ):
        best = wearlab.solve(MENDED, require=required)
        assert best.cost == pytest.approx(cost, rel=1e-3) and not best.warnings
        best.policy.save(tmp_path / "best.json")
        assert wearlab.evaluate(MENDED, tmp_path / "best.json").cost == pytest.approx(best.cost, rel=1e-6)


def test_a_given_step_delays_a_limit_and_that_is_said():
    found = wearlab.evaluate(SEAL | {"decision_step": 0.004}, "limits:0.005")
    assert found.cost == pytest.approx(age_cost(0.008))
    assert told(found.warnings[0]) == pytest.approx(age_cost(0.005), rel=1e-3)


def fluid_cost(z, w, floor=-math.inf, slow=0.04):
    """Below z the density falls at the rate r / d - f / (u - d), and as much fluid rises as falls."""
    f, rise, d = 1 / 90, 4, 9

    def rate(x):
        return 0.25 if x < w else slow

    def down(x):
        fast = max(min(w, z) - x, 0)
        return f / d * math.exp(f / rise * (z - x) - (0.25 * fast + slow * (z - x - fast)) / d)

    def stock_cost(x):
        return max(0.3 * x, -7 * x)

    def total(weight):
        cuts = sorted({max(floor, z - 40_000), z, *(x for x in (w, 0, z - 2000) if floor < x < z)})
        return sum(
            integrate.quad(lambda x: down(x) * weight(x), *ends)[0] for ends in itertools.pairwise(cuts)
        )

    both = 1 + d / rise
    waiting = down(floor) * d / rate(floor) if floor > -math.inf else 0  # under repair, at the floor
    paid = stock_cost(z) + total(lambda x: both * stock_cost(x) + 800 * rate(x))
    paid += waiting and waiting * (stock_cost(floor) + 800 * rate(floor))
    return paid / (1 + total(lambda x: both) + waiting)


@pytest.mark.parametrize(
    ("z", "w"),
    [(0.37, math.inf), (60, 0), (41.3, -17.77), (5000, 4900.5), (-2500, math.inf), (30, -math.inf)],
)
def test_hedging_limits_anywhere(z, w):
    def rule(up, surplus):
        return 2 * (surplus < np.where(up, z, w))

    for policy in (f"limits:{z},{w}", rule):
        assert wearlab.evaluate(KILN, policy).cost == pytest.approx(fluid_cost(z, w), rel=2e-4)


def test_both_simulators_stop_between_the_levels_of_a_coarse_grid():
    plant, cost = KILN | {"grid_step": 60}, fluid_cost(2010, 1975)
    assert abs(fluid_cost(2040, 1980) / cost - 1) > 0.01
    assert_simulated(plant, "limits:2010,1975", cost, within=0.003)
    assert_simulated(plant, "limits:2010,1975", cost, decisions=20_000, within=0.006, engine="simpy")


def test_a_table_s_last_cell_stands_for_all_beyond_it():
    """This agent always repairs slowly, so the backlog goes far below its own grid."""
    plant = wearlab.load(KILN | {"repair_rate_min": 0.028})
    surplus = plant.grid.axes[1]

    def agent(obs):
        below_zero = obs[:, 1] < (-surplus.low - surplus.step / 2) / (surplus.high - surplus.low)
        return obs[:, 0] * (1 + below_zero)

    assert_costs(plant, agent, fluid_cost(0, -math.inf, slow=0.028), rel=1e-3)


@pytest.mark.parametrize(
    ("policy", "grows"),
    [("limits:50,-inf", "backlog"), ("limits:never", "holding"), (lambda obs: obs[:, 0], "backlog")],
)
def test_a_surplus_that_drifts_for_ever(policy, grows):
    plant = KILN | {"repair_rate_min": 0.02}
    for found in (wearlab.evaluate(plant, policy), wearlab.simulate(plant, policy, decisions=100_000)):
        assert found.cost == found.components[grows] == math.inf


def test_random_actions_let_the_backlog_grow():
    assert wearlab.evaluate(KILN, lambda up: np.full(3, 1 / 3), stochastic=True).cost == math.inf


def test_a_required_service_level_raises_the_ceiling():
    plant = KILN | {"repair_rate_min": 0.25}
    decay, below = 0.25 / 9 - 1 / 360, 13 / 90 / 4 / (0.25 + 1 / 90)
    best = wearlab.solve(plant, require="service_level>=0.99999")
    assert best.cost == pytest.approx(fluid_cost(math.log(below / 1e-5) / decay, math.inf), rel=1e-3)


def test_what_a_given_floor_does_is_said():
    plant = KILN | {"repair_rate_min": 0.25}
    least = optimize.minimize_scalar(lambda z: fluid_cost(z, math.inf), bounds=(0, 200)).fun
    (warning,) = wearlab.solve(plant | {"surplus_min": -30}).warnings
    assert warning.startswith("surplus_min = -30 binds") and told(warning) == pytest.approx(least, rel=1e-3)
    assert not wearlab.solve(plant | {"surplus_min": -400}).warnings
    found = wearlab.evaluate(plant | {"surplus_min": -30}, "limits:20,never")
    assert found.cost == pytest.approx(fluid_cost(20, math.inf, floor=-30), rel=1e-4)
    run = wearlab.simulate(plant | {"surplus_min": -30}, "limits:20,never", decisions=1000)
    for each in (found, run):
        assert told(each.warnings[-1]) == pytest.approx(fluid_cost(20, math.inf), rel=1e-3)


def base_stock(level):
    """Its cost and service level. With a lead time of 1, the stock is the level less the last sales."""
    stocks, demands = np.arange(level + 1), np.arange(40)
    chances, sold = stats.poisson(1.5).pmf(demands), np.minimum.outer(stocks, demands)
    moves = np.array([np.bincount(level - each, chances, level + 1) for each in sold])
    visits = np.linalg.matrix_power((moves + np.eye(level + 1)) / 2, 1024)[0]
    sales = visits @ sold @ chances
    return 2 * (visits @ stocks - sales) + 3 * (1.5 - sales), sales / 1.5


@pytest.mark.slow
def test_orders_go_beyond_those_of_the_optimum(tmp_path):
    cost, service_level = base_stock(7)
    assert_costs(SHOP, "base-stock:level=7", cost)
    assert_simulated(SHOP, lambda stock: np.maximum(7 - stock, 0), cost)
    tuned = wearlab.tune(SHOP, lambda stock, level: np.maximum(level - stock, 0), {"level": [7, 8]})
    tuned.policy.save(tmp_path / "tuned.json")
    assert tuned.policy(stock=0) == 7
    assert_costs(SHOP, tmp_path / "tuned.json", cost)
    best = wearlab.solve(SHOP, require=f"service_level>={service_level:.12f}")
    assert base_stock(6)[0] < best.cost <= cost * (1 + 1e-9) and not best.warnings
    assert_costs(SHOP, best.policy, best.cost)
    assert wearlab.evaluate(SHOP, lambda stock: 2).cost == math.inf
    with pytest.raises(wearlab.PolicyError, match="returned the action 7"):
        wearlab.evaluate(SHOP, lambda obs: np.full(len(obs), 7))


class Queue(wearlab.Model):
    """In each period a job comes, or one may be finished, or nothing happens."""

    queue_max: int | None = None
    costs = ("waiting",)
    counts = ("turned_away",)

    def fields(self):
        return {"jobs": range((self.queue_max or 6) + 1)}

    def actions(self):
        return ("slow", "fast")

    def step(self, state, action, chance, tally):
        tally.waiting += state.jobs
        if chance.flip(0.2):
            tally.turned_away += state.jobs == (self.queue_max or 6)
            state.jobs = min(state.jobs + 1, self.queue_max or 6)
        elif chance.flip(1.0 if action else 0.5):
            state.jobs = max(state.jobs - 1, 0)
        return 1

    def truncations(self, question):
        return {"queue_max": (self.queue_max or 6, "turned_away")}


def test_a_user_s_model_names_its_truncations():
    """The length is geometric, with the ratio 1/4 or 1/2."""
    best = wearlab.solve(Queue())
    assert best.cost == pytest.approx(1 / 3, rel=2e-4) and best.form["control_limit_form"] is None
    assert_costs(Queue(), lambda obs: np.zeros(len(obs)), 1, rel=1e-5)
    assert told(wearlab.solve(Queue(queue_max=2)).warnings[0]) == pytest.approx(1 / 3, rel=1e-3)


@pytest.mark.slow
def test_advice_scores_today_s_policy_and_state_beyond_the_bounds():
    advice = wearlab.advise(MENDED, current="limits:0.9", at={"age": 0.8})
    assert advice.current_cost == pytest.approx(mended_cost(0.9))
    step = wearlab.load(MENDED).age_step
    one_more_step = 2900 * (((0.8 + step) / SCALE) ** SHAPE - (0.8 / SCALE) ** SHAPE) - advice.cost * step
    assert advice.now["others"][0]["extra"] == pytest.approx(one_more_step, rel=1e-4)


@pytest.mark.slow
def test_advice_and_pages_for_orders_beyond_the_bounds(tmp_path):
    advice = wearlab.advise(SHOP, require="service_level>=0.99", at={"stock": 6}, out=tmp_path / "advice")
    assert advice.now["action"] in ("0", "1") and advice.cost > base_stock(4)[0]
    table = wearlab.sweep(
        SHOP,
        {"penalty": [3]},
        require="service_level>=0.99",
        out=tmp_path / "sweep",
        jobs=1,
        decisions=10_000,
    )
    assert table.cost[0] == pytest.approx(advice.cost, rel=0.01)


@pytest.mark.slow
def test_studies_keep_an_unbounded_cost(tmp_path):
    for folder in ("first", "first", "second"):
        table = wearlab.bench(MENDED, agents=[], out=tmp_path / folder, jobs=1, decisions=1000)
        assert table.iloc[-1][["policy", "cost", "gap", "check"]].tolist() == [
            "never",
            math.inf,
            math.inf,
            "agrees",
        ]
    table = wearlab.compare([tmp_path / "first", tmp_path / "second"])
    assert table.cost[table.policy == "never"].tolist() == [math.inf]
    assert (
        wearlab.sweep(
            MENDED, {"failure_cost": [1, 2]}, agents="never", out=tmp_path / "sweep", jobs=1
        ).cost.min()
        == math.inf
    )


@pytest.mark.parametrize(("key", "tight", "wide"), [("stock_max", 1, 15), ("backlog_max", 5, 60)])
def test_a_tight_bound_of_production_control_is_told_with_the_cost_without_it(key, tight, wide):
    free = wearlab.solve(wearlab.load("production-control", **{key: wide}))
    found = wearlab.solve(wearlab.load("production-control", **{key: tight}))
    assert not free.warnings
    assert any(f"{key} = {tight} binds" in text and f"is {free.cost:.4g}," in text for text in found.warnings)
