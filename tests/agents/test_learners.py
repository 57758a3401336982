"""Real learning, on budgets of seconds."""

import sys

import numpy as np
import pytest
import support

import wearlab

pytestmark = pytest.mark.slow


def gap(plant, agent, steps, **settings):
    return wearlab.evaluate(plant, wearlab.train(plant, agent, steps=steps, **settings)).gap


@pytest.mark.parametrize("agent", ["smart", "relaxed-smart", "differential-q", "q-learning"])
def test_tabular_learners_find_the_optimum(agent):
    assert gap("das-sarkar-1", agent, 10_000_000) < 0.005
    assert gap("multi-buffer-feeder", agent, None) < 0.01


@pytest.mark.parametrize("preset", [*support.SMALL[1:], "multi-buffer-consumer"])
@pytest.mark.sweep("buffer-consumer|repair-replace")
def test_differential_q_learns_each_system(preset):
    assert gap(preset, "differential-q", None) < 0.01


@pytest.mark.parametrize(("agent", "steps"), [("ppo", 300_000), ("a2c", 500_000), ("dqn", 400_000)])
@pytest.mark.sweep("a2c")
def test_deep_learners_beat_every_heuristic_but_the_exact_one(tmp_path, agent, steps):
    """On repair-replace the best number of failures is 4.5% above the optimum."""
    policy = wearlab.train("repair-replace", agent, steps=steps)
    assert wearlab.evaluate("repair-replace", policy).gap < 0.02
    policy.save(tmp_path / "agent.json")
    for stochastic in (False, True):
        saved = wearlab.evaluate("repair-replace", tmp_path / "agent.json", stochastic=stochastic)
        assert saved == wearlab.evaluate("repair-replace", policy, stochastic=stochastic)


def test_ignoring_durations_costs():
    assert gap("repair-replace", "ppo-per-step", 100_000) > 0.2


def test_ppo_learns_under_discounting():
    assert gap("hedging", "ppo", 500_000) < 0.15 < wearlab.evaluate("hedging", "no-stock").gap


@pytest.mark.parametrize(
    ("agent", "steps"),
    [
        ("smart", 10**6),
        ("relaxed-smart", 10**6),
        ("differential-q", 10**6),
        ("q-learning", 10**6),
        ("ppo", 20_000),
        ("dqn", 30_000),
    ],
)
def test_units_do_not_matter(agent, steps):
    """A power of two changes no rounding, so the same seed must learn the same policy."""
    costs = {"replacement_cost": 10 * 1024, "repair_cost": 2 * 1024}
    times = {"time_to_failure.scale": 500 / 1024, "max_age": 3000 / 1024, "grid_step": 3 / 1024}
    plants = [
        wearlab.load("repair-replace", **{"repair_cost": 2, **changes}) for changes in ({}, costs, times)
    ]
    tables = [wearlab.train(plant, agent, steps=steps).table(plant.grid) for plant in plants]
    assert (tables[0] == tables[1]).all() and (tables[0] == tables[2]).all()


@pytest.mark.parametrize(("agent", "steps"), [("smart", 200_000), ("ppo", 20_000)])
def test_watching_does_not_change_training(agent, steps):
    state = np.random.get_state()[1].copy()
    curve = wearlab.learning_curve("single-buffer-3", agent, steps=steps, seed=3)
    assert (
        curve.gap.iloc[-1]
        == gap("single-buffer-3", agent, steps, seed=3)
        != gap("single-buffer-3", agent, steps, seed=4)
    )
    assert curve.steps.is_monotonic_increasing and len(curve) > 10
    assert (np.random.get_state()[1] == state).all()


def test_hyperparameters_take_effect():
    assert gap("das-sarkar-1", "q-learning", 1_000_000, horizon=1) > 0.05
    assert wearlab.train("das-sarkar-1", "ppo", steps=1, n_envs=32, net_arch=[7]).layers[0][0].shape == (2, 7)


@pytest.mark.parametrize(
    ("preset", "agent", "settings", "message"),
    [
        ("das-sarkar-1", "smrat", {}, "Did you mean 'smart'"),
        ("das-sarkar-1", "smart", {"stepsize": 1}, "Did you mean 'step_size'"),
        ("das-sarkar-1", "smart", {"step_size": -1}, "step_size must be from"),
        ("das-sarkar-1", "ppo", {"gama": 1}, "Did you mean 'gamma'"),
        ("das-sarkar-1", "ppo", {"batch_size": 1}, "fails with these values of batch_size"),
        ("multi-buffer-six", "smart", {}, "would need a table"),
    ],
)
def test_refusals(preset, agent, settings, message):
    with pytest.raises(wearlab.WearlabError, match=message):
        wearlab.train(preset, agent, **settings)


def test_without_the_extra_the_install_command_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(wearlab.WearlabError, match=r'pip install "\.\[deep\]"'):
        wearlab.bench("das-sarkar-1", agents="ppo")


def test_tensorboard_log_names_the_missing_package(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(wearlab.WearlabError, match="pip install tensorboard"):
        wearlab.train("das-sarkar-1", "ppo", steps=100, tensorboard_log=str(tmp_path))
