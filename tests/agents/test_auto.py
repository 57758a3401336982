"""auto, on the plants where one-step learners fail."""

import numpy as np
import pytest
from scipy import sparse

import wearlab
from wearlab.agents import auto
from wearlab.agents.auto.counting import PAIR
from wearlab.agents.auto.estimated_model import EstimatedModel, Observed
from wearlab.agents.auto.features import Features
from wearlab.agents.auto.perceptron import Perceptron
from wearlab.core.policies.policy import NetworkPolicy
from wearlab.experiments.soak.trial import plant_of


def gap(plant, steps):
    policy = wearlab.train(plant, "auto", steps=steps)
    return wearlab.evaluate(plant, policy).gap, policy.method


@pytest.mark.slow
def test_a_life_of_hundreds_of_units():
    life = {"dist": "weibull", "shape": 3, "mean": 2500}
    plant = wearlab.load("das-sarkar-1", time_to_failure=life, repair_cost=300, maintenance_cost=40)
    assert gap(plant, 30_000_000)[0] < 0.003 < wearlab.evaluate(plant, "never").gap / 10


@pytest.mark.slow
def test_a_reliable_discounted_machine_whose_best_stock_is_exactly_zero():
    assert gap(plant_of("hedging", 1), 30_000_000)[0] < 0.005


@pytest.mark.slow
def test_it_goes_beyond_limits_and_says_how():
    found, method = gap("multi-buffer-consumer", 20_000_000)
    assert found < 0.002 and "model estimated" in method


@pytest.mark.slow
def test_the_perceptrons_beat_the_best_limits_of_a_line(monkeypatch):
    """Those are 12.6% above the optimum."""
    monkeypatch.setattr(auto, "_MOST_PAIRS", 0)
    found, method = gap("line-two", 6_000_000)
    assert found < 0.03 and "perceptron" in method


@pytest.mark.slow
def test_a_model_from_few_steps_does_not_stop_a_line_for_good():
    found, method = gap("line-two", 6_000_000)
    assert found < 0.126 and "model estimated" in method


@pytest.mark.parametrize("steps", [1, 3000, 100_000])
@pytest.mark.slow
def test_any_budget_gives_a_policy_and_a_seed_repeats_it(steps):
    first, second = (wearlab.train("das-sarkar-1", "auto", steps=steps, seed=3) for _ in range(2))
    assert first.to_content() == second.to_content()


def test_it_has_no_hyperparameters():
    with pytest.raises(wearlab.WearlabError, match="leave out bins"):
        wearlab.train("das-sarkar-1", "auto", bins=5)


def test_a_rare_cell_that_seemed_free_is_no_place_to_stay():
    """Action 1 in cell 0 costs more, and once in a thousand leads to cell 1, which was seen twice."""
    pairs = np.zeros((2, 2), PAIR)
    pairs["count"] = pairs["time"] = [[1000, 1000], [2, 0]]
    pairs["cost"] = [[1000, 1100], [0, 0]]
    moves = sparse.csr_array([[1000.0, 0], [999, 1], [0, 2], [0, 0]])
    nothing = np.zeros(2, dtype=int)
    assert EstimatedModel(Observed(pairs, moves), nothing, 1e-6).solve(nothing).actions.tolist() == [0, 0]


def test_an_exported_perceptron_scores_as_the_trained_one():
    plant, rng = wearlab.load("line-two"), np.random.default_rng(0)
    seen = plant.grid.observations(np.arange(plant.grid.size))
    features = Features(plant.grid, [axis.high for axis in plant.grid.axes])
    features.centre_on(plant.grid.scale(seen[:100]))
    actor = Perceptron([features.size, 16, 5], rng)
    exported = NetworkPolicy(plant.space, features.as_layers(actor.layers), "relu", logits=False)
    assert exported._scores(seen) == pytest.approx(actor(features(plant.grid.scale(seen))), abs=1e-4)
