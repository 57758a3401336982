"""Teams, and hidden models that keep no belief."""

import numpy as np
import pytest
from ending_models import Crew
from hidden_models import Tool
from pettingzoo.test import parallel_api_test

import wearlab


class Lamps(wearlab.Model):
    """Each burns out unseen. One that is looked at shows that, and one that is changed is new."""

    count: int = 30
    costs, hidden = ("dark", "work"), ("is_out",)

    def fields(self):
        return {"is_out": [range(2)] * self.count, "seen": [range(2)] * self.count}

    def actions(self):
        return [("look", "change")] * self.count

    def step(self, state, action, chance, tally):
        for lamp in range(self.count):
            tally.dark += state.is_out[lamp]
            tally.work += 2 * action[lamp]
            state.seen[lamp] = state.is_out[lamp] * (1 - action[lamp])
            state.is_out[lamp] = 0 if action[lamp] else max(state.is_out[lamp], chance.flip(0.25))
        return 1


EACH = (2 + 2) / (4 + 2)  # a cycle has four periods of light on average, and two of dark


class Remembering:
    """It changes what it has seen out, and counts its decisions."""

    def predict(self, observations, state=None, episode_start=None):
        return np.rint(observations).astype(int), np.zeros(len(observations)) if state is None else state + 1


@pytest.mark.parametrize("count", [30, 8])  # too many values for a belief; and too many outcomes to list
def test_a_large_hidden_model_is_simulated_without_a_listing(count):
    plant = Lamps(count=count)
    team = {f"agent_{lamp}": lambda seen, lamp=lamp: seen[..., lamp] for lamp in range(count)}
    runs = [
        wearlab.simulate(plant, lambda seen: seen, decisions=20_000),
        wearlab.simulate(plant, Remembering(), decisions=20_000, belief=False),
        wearlab.simulate(plant, team, decisions=20_000),
    ]
    assert [run.cost for run in runs] == pytest.approx([count * EACH] * 3, rel=0.02)
    for engine in ("simpy", "compiled"):
        assert wearlab.make_env(plant, belief=False, engine=engine).reset(seed=0)[0].shape == (count,)


def test_what_needs_the_belief_says_so():
    with pytest.raises(wearlab.ScenarioError, match="belief=False"):
        wearlab.make_env(Lamps)
    with pytest.raises(wearlab.NoExactModelError, match="can be simulated"):
        wearlab.solve(Lamps)
    with pytest.raises(wearlab.WearlabError, match="needs a belief"):
        wearlab.make_env(Lamps, belief=False).reset(options={"seen": [1] * 30})


@pytest.mark.parametrize(("plant", "width"), [(Lamps, 30), (Crew, 3)])
def test_any_vector_of_actions_makes_a_team(plant, width):
    env = wearlab.make_parallel_env(plant, belief=False)
    parallel_api_test(env, 30)
    seen, _ = env.reset(seed=0)
    assert list(seen) == [f"agent_{entry}" for entry in range(width)]
    assert all((each == env.state()).all() and each.shape == (width,) for each in seen.values())


def test_a_policy_learned_without_the_belief_has_an_exact_cost_with_it(tmp_path):
    wearlab.train(Tool, "smart", steps=50_000, belief=False).save(tmp_path / "blind.json")
    policy = wearlab.load_policy(tmp_path / "blind.json")
    fields = policy.space.grid.fields
    assert "belief" not in fields
    wanted = wearlab.evaluate(Tool, lambda **seen: policy(*map(seen.get, fields))).cost
    assert wearlab.evaluate(Tool, policy).cost == pytest.approx(wanted, rel=2e-3)
    with pytest.raises(wearlab.PolicyError, match="reads the belief"):
        wearlab.simulate(Tool(belief=False), wearlab.solve(Tool).policy)
