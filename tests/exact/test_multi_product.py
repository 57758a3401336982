"""Multi-product against reference costs, make-to-stock, and its other views."""

import copy

import gymnasium
import numpy as np
import pytest
import support
from gymnasium.utils.env_checker import check_env
from support import assert_agrees

import wearlab
from wearlab.exact import scoring

pytestmark = pytest.mark.slow
PRODUCT_KEYS = (
    "stock_max",
    "restart_level",
    "lost_sale_cost",
    "holding_cost",
    "demand_interval",
    "production_time",
)


def with_one_product(plant):
    keys = plant.keys_and_values()
    product = {key: keys.pop(key) for key in PRODUCT_KEYS}
    del keys["observe"]
    return wearlab.load({"system": "multi-product", **keys, "products": [product]})


def test_the_reference_costs():
    """Both were computed independently of wearlab."""
    best = wearlab.solve("multi-product-two")
    assert best.certified and best.cost == pytest.approx(0.06296483, rel=2e-5)
    assert wearlab.evaluate("multi-product-two", "limits:35").cost == pytest.approx(0.08356794, rel=2e-5)
    assert wearlab.evaluate("multi-product-two", "best-constant").gap > 0.3
    losses = wearlab.breakdown("multi-product-two", "limits:35")
    assert losses.excess.sum() == pytest.approx(0.08356794 - 0.06296483, rel=1e-4)


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 12])
def test_one_product_is_make_to_stock(seed):
    plant = support.make_to_stock(seed, observe="age")
    for policy in ("optimal", "limits:41.3"):
        expected, found = (wearlab.evaluate(each, policy) for each in (plant, with_one_product(plant)))
        assert found.cost == pytest.approx(expected.cost, rel=1e-4)
        assert found.metrics["service_level_0"] == pytest.approx(expected.metrics["service_level"], rel=1e-3)


def test_one_product_of_small_parts_is_make_to_stock():
    life = {"dist": "weibull", "shape": 3, "mean": 40_000}
    plant = support.make_to_stock(
        0, observe="age", time_to_failure=life, repair_cost=5000, maintenance_cost=500
    )
    assert wearlab.solve(with_one_product(plant)).cost == pytest.approx(wearlab.solve(plant).cost, rel=2e-4)


def test_the_operator_is_one_matrix_and_all_methods_agree():
    plant = support.multi_product(4, grid_step=1)
    model, rng = scoring.problem_of(plant).model, np.random.default_rng(0)
    every, values = np.arange(len(model.duration)), rng.random(model.states)
    rows = model.rows(every)
    assert rows.sum(axis=1) == pytest.approx(1) and rows.nnz <= model.entries(every)
    assert model.expect(values) == pytest.approx(rows @ values)
    methods = ("value-iteration", "linear-program", "control-limit")
    costs = [wearlab.solve(plant, method).cost for method in methods]
    assert costs == pytest.approx([wearlab.solve(plant).cost] * 3, rel=1e-6)


def by_stock(stocks, age):
    return age > 20 + 50 / (1 + stocks.sum(axis=1))


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.sweep(seed=range(0, 9, 3))
def test_the_kernel_agrees_on_random_plants(seed):
    plant, policy = support.multi_product(seed), (by_stock, "optimal", "limits:41")[seed // 3 % 3]
    run = wearlab.simulate(plant, policy, decisions=2_500_000, seed=seed)
    assert_agrees(run, wearlab.evaluate(plant, policy), 2e-4)


@pytest.mark.sweep
def test_simpy_agrees_on_random_plants():
    """Each alone is noisy; together they would show a bias of 1%."""
    errors, halves = [], []
    for seed in (1, 2, 4, 5, 10, 13, 14):
        plant = support.multi_product(seed)
        run = wearlab.simulate(plant, "limits:41", engine="simpy", decisions=85_000, seed=seed)
        exact = wearlab.evaluate(plant, "limits:41")
        assert_agrees(run, exact, 1e-3, width=0.03)
        errors.append(run.cost / exact.cost - 1)
        halves.append((run.ci_high - run.cost) / exact.cost)
    half = np.linalg.norm(halves) / len(halves)
    assert half < 0.005 and abs(np.mean(errors)) < 2 * half


@pytest.mark.parametrize("intervals", [(7, 14), (7, {"dist": "gamma", "shape": 3, "mean": 11})])
def test_the_engines_agree_under_other_demand(intervals):
    """The first pair makes demands coincide with each other, and with the ends of units and stops."""
    demands = {f"products.{place}.demand_interval": each for place, each in enumerate(intervals)}
    plant = wearlab.load("multi-product-two", maintenance_time=21, repair_time=28, **demands)
    plant = wearlab.load(
        plant, **{"products.0.production_time": 3.5}
    )  # a busy plant, whose costs are not rare
    kernel = wearlab.simulate(plant, "limits:20", decisions=3_000_000)
    assert_agrees(
        wearlab.simulate(plant, "limits:20", engine="simpy", decisions=120_000), kernel, 1e-3, width=0.02
    )
    with pytest.raises(wearlab.NoExactModelError, match="Poisson"):
        wearlab.solve(plant)


def test_demand_that_is_not_poisson_has_no_exact_model():
    """tests/experiments/test_studies.py ranks its policies by simulation."""
    with pytest.raises(wearlab.NoExactModelError, match="demand_interval"):
        wearlab.solve(wearlab.load("multi-product-two", **{"products.1.demand_interval": 11}))


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_the_environment_takes_the_products_in_turn(engine):
    plant = support.multi_product(2, **{f"products.{place}.demand_interval": 5e3 for place in range(3)})
    plant = wearlab.load(
        plant,
        **{f"products.{place}.stock_max": 2 for place in range(3)},
        **{f"products.{place}.restart_level": 0 for place in range(3)},
    )
    env = gymnasium.make("wearlab:MultiProduct-v1", scenario=plant, engine=engine)
    check_env(env.unwrapped)
    for stocks, following in (([0, 2, 0], 2), ([0, 2, 1], 0), ([0, 1, 0], 1)):
        env.reset(seed=0, options={"stocks": stocks, "product": 1, "age": 1})
        twin, seen = copy.deepcopy(env), env.step(1)[0]
        assert 2 * seen[3] == following and (twin.step(1)[0] == seen).all()


def test_a_product_is_named_in_its_error():
    with pytest.raises(wearlab.ScenarioError, match=r"products\.1: restart_level \(4\)"):
        wearlab.load("multi-product-two", **{"products.1.restart_level": 4})
