"""Within the limits, memory follows the job; past them, the refusal needs little."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import stats

import wearlab
from wearlab.core.laws.reading import read_law
from wearlab.sim.kernels import line as line_kernel
from wearlab.sim.processes import start_process
from wearlab.sim.run_lengths import relaxation_time
from wearlab.systems.wear import wearing

WEARS = {
    "uniform": "uniform",
    "added": read_law({"dist": "gamma", "shape": 0.7, "mean": 0.08}),
    "tabulated": np.random.default_rng(3).dirichlet(np.ones(12), 11).tolist(),
}


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def line(machines, **keys):
    return {"system": "line", "demand": 1, "lost_sale_cost": 3, "machines": machines, **keys}


def machine(conditions, wear, **keys):
    return {"conditions": conditions, "wear": wear, "capacity": 2, "repair": {"time": 2, "cost": 7}, **keys}


def test_a_line_keeps_nothing_by_pairs_of_conditions_or_by_task_and_condition():
    """One matrix would take 32 MB; the tasks' costs by condition, 39 MB; a table for each task, 400 MB."""
    time = stats.gamma(3, scale=900)
    tasks = [{"time": time, "cost": {"base": 1, "per_condition": 0.1}, "restores": k} for k in range(100)]
    wears = ["uniform", *({"dist": "weibull", "shape": 1 + k / 9, "mean": 0.01} for k in range(11))]
    with within(megabytes=15):
        plant = wearlab.load(line([machine(2000, wear, maintenance=tasks) for wear in wears]))
        line_kernel.pack(plant)
        start_process(plant, np.random.SeedSequence(0)).step([100] * 12)
        assert relaxation_time(plant) > 1000  # ten lives of a hundred periods


@pytest.mark.parametrize("kind", WEARS)
def test_each_kind_of_wear_agrees_with_its_matrix(kind):
    wear, chances = wearing(WEARS[kind], 11), (np.arange(4000) + 0.5) / 4000
    matrix = wear.matrix()
    assert wear.mean_life() == pytest.approx(np.linalg.inv(np.eye(11) - matrix[:, :-1])[0].sum(), rel=1e-12)
    for condition in (0, 4, 10):
        drawn = np.bincount([wear.after(condition, chance) for chance in chances], minlength=12)
        assert drawn / 4000 == pytest.approx(matrix[condition], abs=1 / 3999)


def test_the_kernel_of_a_line_with_each_kind_of_wear_and_cost_meets_the_exact_cost():
    listed = [{"time": 1, "cost": list(range(11, 0, -1)), "restores": 6}]
    linear = [{"time": 1, "cost": {"base": 1, "per_condition": 0.5}, "restores": 2}]
    machines = [
        machine(3, "uniform", capacity=1),
        machine(11, WEARS["tabulated"], capacity=1, maintenance=listed),
        machine(5, WEARS["added"], capacity=1, maintenance=linear),
    ]
    plant = wearlab.load(line(machines, crews=1))
    exact = wearlab.evaluate(plant, "limits:3")
    run = wearlab.simulate(plant, "limits:3", decisions=400_000, seed=1)
    assert run.components == pytest.approx(exact.components, rel=0.02)


def with_parts(preset, key, count, **keys):
    part = wearlab.load(preset).keys_and_values()[key][0]
    return {key: [part | keys] * count}


@pytest.mark.parametrize(
    ("preset", "keys", "cause"),
    [
        ("single-buffer-3", {"capacity": 2e5, "grid_step": None}, "capacity .* too large"),
        ("single-buffer-3", {"capacity": 1.4e6, "grid_step": 1}, "30,000,000 states"),
        ("multi-buffer-six", with_parts("multi-buffer-six", "buffers", 10, capacity=5), "60,000,000"),
        ("hedging", {"surplus_min": -4e5}, "3,000,000 states"),
        ("das-sarkar-1", {"stock_max": 2001}, "up to 2,000"),
        ("multi-product-two", with_parts("multi-product-two", "products", 2, stock_max=38), "3,042"),
        ("line-two", {"machines": [machine(2000, "uniform")] * 2}, "10,000,000"),
    ],
)
def test_a_model_just_past_its_limit_is_refused_before_it_is_built(preset, keys, cause):
    plant = wearlab.load(preset, **keys)
    with pytest.raises(wearlab.NoExactModelError, match=cause):
        wearlab.solve(plant)  # which also imports the model
    with within(megabytes=30), pytest.raises(wearlab.NoExactModelError):
        wearlab.solve(plant)
