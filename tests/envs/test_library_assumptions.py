"""What `envs/origins.py` takes from Stable-Baselines3's insides, since it has no public way to them."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from wearlab.envs.origins import model_of


def trained(kind, normalised):
    env = DummyVecEnv([lambda: gymnasium.make("wearlab:MakeToStock-v0")])
    options = {"n_steps": 16, "batch_size": 16, "n_epochs": 1} if kind is PPO else {"buffer_size": 100}
    return kind("MlpPolicy", VecNormalize(env) if normalised else env, seed=0, **options).learn(16)


def test_a_policy_has_no_link_to_its_model_but_the_collector_finds_it():
    model, other = trained(PPO, False), trained(PPO, False)
    assert not any(value is model for value in vars(model.policy).values())
    assert model_of(model.policy) is model and model_of(other.policy) is other


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_saved_model_keeps_its_last_observation_before_and_after_the_normaliser(kind, tmp_path):
    trained(kind, True).save(tmp_path / "model")
    model = kind.load(tmp_path / "model")
    assert model._last_original_obs.min() >= 0 and model._last_original_obs.max() <= 1
    assert not np.allclose(model._last_obs, model._last_original_obs)


def test_without_a_normaliser_only_an_off_policy_model_keeps_an_original_observation():
    assert trained(PPO, False)._last_original_obs is None
    model = trained(DQN, False)
    assert all(
        model.observation_space.contains(each[0]) for each in (model._last_obs, model._last_original_obs)
    )
