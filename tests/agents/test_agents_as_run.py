"""An agent is scored as its user runs it, one observation at a time, and is left as it was."""

import copy
import re

import gymnasium
import numpy as np
import pytest
import support
import torch
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.policies import ActorCriticPolicy

import wearlab
from wearlab.agents.given_policies import resolve

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit")
PLANT = wearlab.load("das-sarkar-1", repair_cost=8)
TOP = PLANT.count_max


def cost(policy, plant=PLANT, **options):
    return wearlab.evaluate(plant, policy, **options).cost


def linear():
    """Its scores maintain from the fourth unit on."""
    layer = torch.nn.Linear(2, 2)
    layer.weight.data, layer.bias.data = torch.tensor([[0.0, 0], [0, TOP]]), torch.tensor([3.5, 0])
    return layer


def tensor(obs):
    return torch.as_tensor(obs, dtype=torch.float32)


LAYER = linear()
BY_BATCH = {
    "softmax": lambda obs: torch.softmax(LAYER(tensor(obs)), dim=0),
    "softmax to one action": lambda obs: int(torch.softmax(LAYER(tensor(obs)), dim=0).argmax()),
    "first of a batch": lambda obs: int(LAYER(tensor(obs))[0].argmax()),
    "largest of a batch": lambda obs: obs[:, 1] * 0 + (obs[:, 1].max() * TOP > 3.5),
    "module": torch.nn.Sequential(linear(), torch.nn.Softmax(dim=0)),
}


@pytest.mark.parametrize("name", BY_BATCH)
def test_an_answer_that_depends_on_the_batch_is_taken_alone(name):
    found = wearlab.evaluate(PLANT, BY_BATCH[name])
    assert found.cost == cost("limits:4") and "one observation at a time" in found.warnings[0]


def test_so_is_that_of_a_function_of_the_fields_or_of_a_transform():
    assert cost(lambda count: count - np.mean(count) + np.min(count) >= 4) == cost("limits:4")
    assert cost(linear(), transform=lambda obs: obs * 0 + obs.max(axis=0)) == cost("limits:4")


@pytest.mark.parametrize("copies", [1, 4])
@pytest.mark.slow
def test_and_in_the_users_own_environment(copies):
    def run(agent):
        env = gymnasium.make_vec("wearlab:MakeToStock-v1", copies, scenario=PLANT)
        return wearlab.simulate(env, agent, decisions=1000)

    found = run(BY_BATCH["softmax"])
    assert found.cost == run(linear()).cost and "one observation at a time" in found.warnings[-1]


def test_an_agent_that_samples_from_the_wrong_axis_is_noticed():
    def draws(axis):
        def agent(obs):
            chances = torch.softmax(100 * LAYER(tensor(obs)), dim=axis) + 1e-12
            return torch.distributions.Categorical(chances).sample()

        return wearlab.simulate(PLANT, agent, decisions=10).warnings

    assert "rest of its batch" in draws(0)[-1] and "rest of its batch" not in str(draws(-1))
    rng = np.random.default_rng(0)
    honest = wearlab.simulate(PLANT, lambda obs: rng.binomial(1, obs[..., 1]), decisions=10)
    assert "rest of its batch" not in str(honest.warnings)


def in_training():
    return torch.nn.Sequential(torch.nn.BatchNorm1d(2, eps=1e-12), torch.nn.Dropout(0.5), linear())


class Holder:
    def __init__(self, network):
        self.parts = {"actor": [network]}

    def predict(self, obs):
        return self.parts["actor"][0](tensor(obs))


class SwitchesItsMode(Holder):
    def predict(self, obs):
        scores = self.parts["actor"][0].eval()(tensor(obs))
        self.parts["actor"][0].train()
        return scores


@pytest.mark.parametrize(
    "hold",
    [
        Holder,
        SwitchesItsMode,
        lambda network: lambda obs: network(tensor(obs)),
        lambda network: lambda count: network(tensor(np.c_[0 * count, count / TOP])).argmax(axis=1),
        lambda network: network,
    ],
)
def test_networks_run_in_evaluation_mode_and_stay_as_they_were(hold):
    network = in_training()
    network[2].eval()
    before, agent = copy.deepcopy(network.state_dict()), hold(network)
    found = wearlab.evaluate(PLANT, agent)
    assert found.cost == cost("limits:4") and not found.warnings
    runs = [wearlab.simulate(PLANT, each, decisions=1000).cost for each in (agent, "limits:4")]
    assert runs[0] == runs[1]
    assert [part.training for part in network] == [True, True, False]
    assert all(value.equal(before[name]) for name, value in network.state_dict().items())


def test_an_agents_own_statistics_stay_as_they_were():
    class Counts:
        seen, total = 0, np.zeros(2)

        def predict(self, obs):
            self.seen += len(obs)
            self.total += obs.sum(axis=0)
            return obs[:, 1] * TOP > 3.5

    agent, model = Counts(), A2C("MlpPolicy", wearlab.make_sb3_env(PLANT))
    assert cost(lambda obs: agent.predict(obs)) == cost("limits:4") and cost(model)
    wearlab.simulate(wearlab.make_sb3_env(PLANT, 4), agent, decisions=100)
    assert (agent.seen, agent.total.tolist(), model.policy.training) == (0, [0, 0], True)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
def test_what_cannot_be_run_alone_in_evaluation_mode_is_refused():
    with pytest.raises(wearlab.PolicyError, match=r"rest of its batch.*fixed statistics"):
        cost(torch.nn.Sequential(torch.nn.BatchNorm1d(2, track_running_stats=False), linear()))
    network = torch.nn.Sequential(torch.nn.BatchNorm1d(2, momentum=0, eps=1e-12), linear())
    traced = torch.jit.trace(network, torch.rand(8, 2))
    with pytest.raises(wearlab.PolicyError, match=r"traced in training mode.*eval\(\)"):
        cost(traced)
    assert cost(torch.jit.trace(network.eval(), torch.rand(8, 2))) == cost("limits:4")


class Exported(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = linear()

    @torch.jit.export
    def predict(self, obs):
        return self.layer(obs).argmax(-1)


@pytest.mark.parametrize(
    "export",
    [
        lambda: torch.jit.script(in_training()),
        lambda: torch.jit.trace(linear().double(), torch.rand(1, 2).double()),
        lambda: torch.jit.freeze(torch.jit.script(in_training().eval())),
        lambda: torch.jit.trace(lambda x: x[..., 1] * TOP > 3.5, torch.rand(3, 2)),
        lambda: torch.jit.script(Exported()),
    ],
)
def test_torchscript(export):
    assert cost(export()) == cost("limits:4")


def test_recurrent_torchscript_is_refused():
    with pytest.raises(wearlab.PolicyError, match="recurrent"):
        cost(torch.jit.script(torch.nn.Sequential(torch.nn.GRUCell(2, 2))))


def edits(obs):
    obs -= 3.5 / TOP
    return int(obs[1] > 0)


def edits_fields(count):
    count -= 4
    return 1 if count >= 0 else 0


def test_an_agent_may_edit_its_input_and_reuse_its_output():
    answer = np.zeros(2)

    def reuses(obs):
        answer[:] = 3.5, obs[1] * TOP
        return answer

    def shifts(obs):
        obs -= 3.5 / TOP
        return obs

    plain = wearlab.simulate(PLANT, "limits:4", decisions=1000).cost
    for agent in (edits, edits_fields, reuses):
        assert cost(agent) == cost("limits:4")
        assert wearlab.simulate(PLANT, agent, decisions=1000).cost == plain
    runs = [
        wearlab.simulate(wearlab.make_sb3_env(PLANT, 8), agent, decisions=1000, transform=transform).cost
        for agent, transform in ((linear(), None), (edits, None), (lambda obs: obs[:, 1] > 0, shifts))
    ]
    assert runs[0] == runs[1] == runs[2]


def joint_scores(favoured, weight):
    """For line-two: the favoured joint actions once either machine has reached condition 3, else none."""

    def agent(obs):
        is_worn = (obs[:, 0] > 0.45) | (obs[:, 1] > 0.5)
        return weight * np.where(is_worn[:, None], np.isin(range(6), favoured), np.arange(6) == 0)

    return agent


def test_a_score_for_each_joint_action():
    def rule(conditions):
        return (conditions >= 3).any(axis=-1, keepdims=True) * [2, 1]

    assert cost(joint_scores([5], 1.0), "line-two") == cost(rule, "line-two")


class Flattened(gymnasium.ActionWrapper):
    """In another order than NumPy's."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gymnasium.spaces.Discrete(6)

    def action(self, action):
        return [action % 3, action // 3]


def test_a_model_behind_a_wrapper_that_flattens_the_actions(tmp_path):
    model = DQN("MlpPolicy", Flattened(gymnasium.make("wearlab:Line-v1")), policy_kwargs={"net_arch": []})
    layer = model.q_net.q_net[0]
    layer.weight.data[:], layer.bias.data[:] = 0, -1
    layer.weight.data[2, 0], layer.bias.data[[0, 2]] = 1, torch.tensor([0, -0.45])
    right = cost(lambda conditions: (conditions >= [3, 9]) * [2, 0], "line-two")
    assert cost(model, "line-two") == right
    model.save(tmp_path / "model")
    with pytest.raises(wearlab.PolicyError, match=r"6 joint actions.*Load it with its wrapped environment"):
        cost(DQN.load(tmp_path / "model"), "line-two")
    assert cost(DQN.load(tmp_path / "model", model.get_env()), "line-two") == right


def test_joint_logits_are_not_drawn_entry_by_entry():
    """Either machine is served, never both and never neither, which independent entries cannot do."""
    plant = wearlab.load("line-two", **{"machines.0.capacity": 1, "machines.1.capacity": 1})
    agent, model = joint_scores([1, 4], 50.0), wearlab.decision_model(plant)
    is_worn = (model.states.filter(like="conditions") >= 3).any(axis=1).to_numpy()[:, None]
    chances = np.where(is_worn, np.isin(range(6), [1, 4]) / 2, np.arange(6) == 0)
    matrix = sum(chances[:, [action]] * each.toarray() for action, each in enumerate(model.transitions))
    visits = np.linalg.matrix_power(matrix, 2**16)[model.start]
    assert cost(agent, plant, stochastic=True) == pytest.approx(visits @ (chances * model.costs).sum(axis=1))
    worn = np.tile([4.0, 0, 0, 0, 0, 0, 0, 0], (100, 1))
    drawn = resolve(plant, agent, stochastic=True).actor(np.random.default_rng(0))(
        worn, np.ones(100, dtype=bool)
    )
    assert np.unique(drawn, axis=0).tolist() == [[0, 1], [2, 0]]


def test_scores_that_could_be_read_both_ways_get_a_warning():
    tasks = wearlab.load("line-two").keys_and_values()["machines"][0]["maintenance"]
    plant = wearlab.load("line-two", **{"machines.0.maintenance": tasks[1:]})
    assert "each joint action" in wearlab.evaluate(plant, lambda obs: obs[:, :4] * 0).warnings[-1]


class Local:
    """Maintains a worn machine if the buffer after it shows over half full."""

    def __init__(self, space=None):
        self.observation_space = space

    def predict(self, obs):
        return (obs[:, 0] > 0.3) & (obs[:, 3] > 0.55)


def test_a_teams_agents_keep_the_scale_of_their_training():
    home = wearlab.load("line-two")
    larger = wearlab.load(home, **{"machines.0.capacity": 11, "machines.1.capacity": 12})
    env = wearlab.make_parallel_env(home)
    by_fields = {
        "machine_0": lambda condition, level: (condition >= 2) & (level > 0.55 * home.machines[0].capacity),
        "machine_1": lambda condition, level: (condition >= 2) & (level > 0.55 * home.machines[1].capacity),
    }
    right, unlabelled = cost(by_fields, larger), dict.fromkeys(env.possible_agents, Local())
    own = {name: Local(env.observation_space(name)) for name in env.possible_agents}
    shared = dict.fromkeys(env.possible_agents, own["machine_0"])
    assert cost(own, larger) == cost(shared, larger) == cost(unlabelled, larger, trained_on=home) == right
    assert cost(unlabelled, larger) != right and "scale" in wearlab.evaluate(larger, own).warnings[0]
    assert cost(shared, home) == cost(by_fields, home)
    vary = {"machines.0.capacity": [11], "machines.1.capacity": [12]}
    table = wearlab.sweep(home, vary, policies={"team": unlabelled}, decisions=1000)
    assert table.set_index("policy").cost["team"] == pytest.approx(right)


def test_a_pettingzoo_environment_is_answered_with_a_mend_that_works():
    env, team = wearlab.make_parallel_env("line-two"), {"machine_0": Local(), "machine_1": Local()}
    with pytest.raises(wearlab.WearlabError, match=r"simulate\(env\.unwrapped\.scenario, \{"):
        wearlab.simulate(env, team)
    run = wearlab.simulate(env.unwrapped.scenario, team)
    support.assert_agrees(run, wearlab.evaluate("line-two", team))


@pytest.mark.parametrize("kind", ["Stable-Baselines3", "TorchScript"])
def test_a_librarys_file_is_answered_with_a_mend_that_works(kind, tmp_path):
    from stable_baselines3 import PPO

    agent = (
        torch.jit.script(linear()) if kind == "TorchScript" else PPO("MlpPolicy", wearlab.make_sb3_env(PLANT))
    )
    agent.save(tmp_path / "it's.zip")
    with pytest.raises(wearlab.PolicyError, match=rf"is a {kind}.*\n.*\n.*agent\.py:agent") as refusal:
        cost(str(tmp_path / "it's.zip"))
    (tmp_path / "agent.py").write_text(re.findall(r"\n +(.*)\n", str(refusal.value))[0])
    assert cost(f"{tmp_path}/agent.py:agent") == cost(agent)


class TrainState:
    def __init__(self, limit):
        self.params = {"limit": limit}


class OutsideTorch(ActorCriticPolicy):
    """It keeps its weights as SBX does."""

    def state_dict(self):
        return {}

    def load_state_dict(self, weights):
        assert not weights

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return obs[..., 1] * TOP > self.actor_state.params["limit"] - 0.5, None


def test_weights_outside_pytorch_are_restored_or_refused():
    model = A2C(OutsideTorch, wearlab.make_sb3_env(PLANT, 2))
    keeper = wearlab.BestModelCallback(decisions=20_000)
    with pytest.raises(wearlab.WearlabError, match="could not be restored"):
        model.learn(10, callback=keeper)
    for limit in (12, 4, 1):
        model.policy.actor_state = TrainState(limit)
        model.learn(10, callback=keeper, reset_num_timesteps=False)
    keeper.restore()
    assert cost(model) == cost("limits:4")
