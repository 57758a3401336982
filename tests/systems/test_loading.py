import copy
import math
import pickle
import tomllib

import numpy as np
import pytest
from scipy import stats
from support import RANDOM, SMALL

import wearlab
from wearlab.systems import catalog

TEXT = catalog.presets()["das-sarkar-1"].read_text()


@pytest.mark.parametrize("name", catalog.presets())
def test_presets_survive_writing_and_pickling(name):
    plant = wearlab.load(name)
    assert wearlab.load(tomllib.loads(plant.to_toml())) == plant == pickle.loads(pickle.dumps(plant))
    assert copy.deepcopy(plant).name == name


def test_overrides():
    plant = wearlab.load("multi-buffer-feeder", delay_cost=3, **{"buffers.1.capacity": 4})
    assert (plant.delay_cost, plant.buffers[1].capacity, plant.buffers[0].capacity) == (3, 4, 5)
    assert plant != wearlab.load("multi-buffer-feeder")
    life = wearlab.load("das-sarkar-1", **{"time_to_failure.mean": 50}).time_to_failure
    assert (life.shape, life.mean) == (8, 50)


def test_a_scipy_distribution_gives_the_cost_of_its_table():
    frozen = wearlab.load(
        "das-sarkar-1", time_to_failure=stats.gamma(8, scale=12.5), repair_time=stats.gamma(2, scale=100)
    )
    assert wearlab.solve(frozen).cost == pytest.approx(wearlab.solve("das-sarkar-1").cost, rel=1e-8)
    assert wearlab.simulate(frozen, "limits:5").cost == pytest.approx(0.06582615, rel=0.004)


@pytest.mark.parametrize(
    ("preset", "changes", "message"),
    [
        ("das-sarkar-1", {"repair_cots": 1}, "unknown key 'repair_cots'. Did you mean 'repair_cost'"),
        ("das-sarkar-1", {"repair_cost": None}, "'repair_cost' is missing"),
        ("das-sarkar-1", {"repair_cost": -1}, "repair_cost: must be greater than or equal to 0"),
        ("das-sarkar-1", {"repair_cost": math.nan}, "repair_cost: must be a finite number"),
        ("das-sarkar-1", {"repair_cost": True}, "repair_cost: must be a number"),
        ("das-sarkar-1", {"repair_cost": "1,000"}, "could mean 1000 or 1.000"),
        ("das-sarkar-1", {"stock_max": 2.5}, "stock_max: must be a whole number"),
        ("das-sarkar-1", {"restart_level": 3}, "restart_level .3. must be below stock_max"),
        ("das-sarkar-1", {"observe": "cuont"}, "Did you mean 'count'"),
        ("das-sarkar-1", {"system": "make-to-stok"}, "Did you mean 'make-to-stock'"),
        ("das-sarkar-1", {"format": 3}, "upgrade"),
        ("das-sarkar-1", {"repair_time.dist": "gama"}, "repair_time: dist .* Did you mean 'gamma'"),
        ("das-sarkar-1", {"repair_time.shap": 2}, "Did you mean 'shape'"),
        (
            "das-sarkar-1",
            {"repair_time": {"dist": "gamma", "shape": 2, "rate": 1, "mean": 2}},
            "gamma takes shape and",
        ),
        ("das-sarkar-1", {"repair_time": {"dist": "empirical", "samples": [0, 0]}}, "always zero"),
        (
            "das-sarkar-1",
            {"repair_time": {"dist": "empirical", "samples": [1, -2]}},
            r"samples\[1\] must not be negative",
        ),
        ("das-sarkar-1", {"repair_time": math.inf}, "repair_time: .*finite"),
        ("das-sarkar-1", {"repair_time": stats.norm(5)}, "negative values"),
        ("das-sarkar-1", {"repair_time": stats.pareto(0.5)}, "mean is infinite"),
        ("das-sarkar-1", {"time_to_failure": 10, "production_time": 10}, "never finish a unit"),
        ("das-sarkar-1", {"demand_interval": 1e-9}, "demands arrive between two decisions"),
        ("single-buffer-3", {"supply_rate": 8}, "supply_rate .8. must be above demand_rate"),
        ("single-buffer-3", {"grid_step": 1e-9}, "raise grid_step"),
        ("single-buffer-3", {"operating_cost": [1, 2]}, "operating_cost has 2 entries"),
        (
            "single-buffer-3",
            {"conditions": 2, "wear": [[0.5, 0.5, 0], [0, 0.5, 0.4]]},
            "wear row 1 sums to 0.9",
        ),
        (
            "single-buffer-3",
            {"conditions": 2, "wear": [[0, 0.5, 0.5], [0, 1, 0]]},
            "wear row 1: the machine can never fail",
        ),
        (
            "multi-buffer-feeder",
            {"buffers.0.capcity": 3},
            "unknown key 'buffers.0.capcity'. Did you mean 'capacity'",
        ),
        ("multi-buffer-feeder", {"buffers.2.capacity": 3}, "position from 0 to 1"),
        ("multi-buffer-feeder", {"machine": "consumer"}, "buffers.0.demand_rate .1. must be above"),
        ("repair-replace", {"repair_efficiency": 1.5}, "repair_efficiency: must be less than or equal to 1"),
        ("repair-replace", {"time_to_failure": 4000}, "nothing to decide"),
        ("hedging", {"surplus_min": -10.1}, "surplus_min .* multiple of grid_step"),
        ("hedging", {"time_to_failure": 100, "repair_efficiency": 0}, "after 1 failures"),
    ],
)
def test_refusals_name_the_key(preset, changes, message):
    with pytest.raises(wearlab.ScenarioError, match=message):
        wearlab.load(preset, **changes)


FORMS = [
    lambda text: text.replace("\n", "\r\n"),
    lambda text: text.replace("\n", "\r"),
    lambda text: text.replace("repair_cost", "  Repair_Cost ").replace('"gamma"', '" Gamma "'),
    lambda text: text.replace("stock_max = 3", 'STOCK-MAX = "3"').replace("rate = 0.8", 'Rate = "0,8"'),
    lambda text: "# Usine de Besançon\n\n" + text.replace(" = ", "\xa0= "),
]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_files_as_people_save_them(tmp_path, encoding):
    rng = np.random.default_rng(len(encoding))
    for _ in range(10):
        text = TEXT
        for place in rng.permutation(len(FORMS))[: rng.integers(4)]:
            text = FORMS[place](text)
        (tmp_path / "plant.toml").write_bytes(text.encode(encoding))
        assert wearlab.load(tmp_path / "plant.toml") == wearlab.load("das-sarkar-1")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("holding_cost = 0 ", "holding_cost = 0,5 ", "line 10.*\n.*decimals with a point"),
        ('"count" ', "\u201ccount\u201d ", "line 3.*\n.*straight quotes"),
        ("holding_cost", "repair_cost", "line 10.*\n.*given twice"),
        ("holding_cost", "Repair_Cost", "given twice"),
    ],
)
def test_broken_files_name_the_line(tmp_path, old, new, message):
    (tmp_path / "plant.toml").write_text(TEXT.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(wearlab.ScenarioError, match=message):
        wearlab.load(tmp_path / "plant.toml")


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(wearlab.ScenarioError, match="Did you mean 'das-sarkar-1'"):
        wearlab.load("das-sarker-1")
    with open(tmp_path / "huge.toml", "wb") as file:
        file.truncate(10**9)
    with pytest.raises(wearlab.ScenarioError, match="limit of 20 MB"):
        wearlab.load(tmp_path / "huge.toml")


def _paths(value, path=""):
    items = (
        value.items() if isinstance(value, dict) else enumerate(value[:2]) if isinstance(value, list) else ()
    )
    for key, item in items:
        yield f"{path}{key}"
        yield from _paths(item, f"{path}{key}.")


@pytest.mark.parametrize("preset", SMALL)
def test_any_wrong_value_is_refused_clearly(preset):
    for key in _paths(wearlab.load(preset).keys_and_values()):
        for value in (math.nan, -math.inf, "many", {"a": 1}, [[]], 10**400, 2 if key == "round_up" else True):
            with pytest.raises(wearlab.ScenarioError, match=key.split(".")[0]):
                wearlab.load(preset, **{key: value})


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.slow
@pytest.mark.sweep(seed=range(5, 15))
def test_odd_values_give_a_right_answer_or_a_refusal(seed):
    rng, base = np.random.default_rng(seed), RANDOM[seed % 5](seed)
    keys = [key for key in _paths(base.keys_and_values()) if not key.startswith("wear") and "dist" not in key]
    changes = {str(key): float(rng.choice([0, 1, 2, 0.02, 7, 40, 1e12])) for key in rng.choice(keys, 2)}
    try:
        plant = wearlab.load(base, **changes)
        best = wearlab.solve(plant, grid_error=seed % 5 in (1, 4))
    except wearlab.WearlabError as refusal:
        assert len(str(refusal)) > 30
        return
    run = wearlab.simulate(plant, best.policy, decisions=400_000)
    assert 0 <= best.bound <= best.cost < math.inf
    if not (run.warnings or any("grid" in warning for warning in best.warnings)):
        allowed = 1.25 * (run.ci_high - run.ci_low) + 2 * abs(best.grid_error or 0) + 0.01 * best.cost
        assert run.cost == pytest.approx(best.cost, abs=allowed)
