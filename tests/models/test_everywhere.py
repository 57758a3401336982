"""A model serves wherever a scenario does."""

import copy
import pickle
from functools import cached_property

import gymnasium
import numpy as np
import pytest
from own_models import WORKSHOP, Bank, Tables
from support import assert_agrees, cli, cli_json

import wearlab
from wearlab.core.steps.compiler.linking import machine_code

FEES = [1, 2.5]


def scaled(amount, factor=2):
    return amount * factor * FEES[0]


class Richer(Bank):
    """It uses all that a step may, and adds to its parent's cost a constant: 20.5."""

    mode: str = "dear"
    laws: list[wearlab.Law] = [3, 4]
    BONUS = 0.5

    @cached_property
    def doubled(self):
        return np.arange(3.0) * 2

    def fee(self, tally, times=1):
        tally.setup += times * self.doubled[1:].sum()

    def step(self, state, action, chance, tally):
        self.fee(tally, times=2)
        law = self.laws[state.unused]
        tally.setup += scaled(1) + FEES[state.unused == 0] + 2 ** (state.unused - 1) + self.BONUS
        tally.setup += law.mean * sum(each < 2 for each in state.failed[:1]) * (self.mode == "dear")
        print("Only the SimPy engine prints this.")
        return super().step(state, action, chance, tally)


@pytest.mark.slow
def test_what_a_step_may_do_and_that_an_edit_is_seen(monkeypatch, capsys):
    model, plain = Richer(), wearlab.solve(Bank()).cost
    best = wearlab.solve(model)
    assert best.cost == pytest.approx(plain + 20.5) and not best.warnings and not capsys.readouterr().out
    wearlab.simulate(model, best.policy, engine="simpy", decisions=10)
    assert "prints this" in capsys.readouterr().out
    monkeypatch.setitem(scaled.__globals__, "FEES", [2, 2.5])
    assert wearlab.evaluate(model, best.policy).cost == pytest.approx(plain + 22.5)


def test_keys_are_set_like_any_scenarios_without_compiling():
    wearlab.solve(Bank())
    compiled = machine_code.cache_info().misses
    changed = wearlab.load(Bank(discount_rate=0.1), k=3, discount_factor=0.9)
    assert (changed.K, changed.discount_rate) == (3, 0) and changed == Bank(K=3, discount_factor=0.9)
    assert wearlab.solve(changed).states == 8 and machine_code.cache_info().misses == compiled
    assert wearlab.load(WORKSHOP, **{"repair_time.mean": 9}).repair_time.mean == 9
    assert isinstance(changed, wearlab.Scenario) and isinstance(Tables().prices, np.ndarray)


def test_a_policy_of_few_states_in_a_vast_grid_is_saved_and_simulated(tmp_path):
    best = wearlab.solve(Bank())
    best.policy.save(tmp_path / "best.json")
    saved = wearlab.load_policy(tmp_path / "best.json")
    assert wearlab.evaluate(Bank(), saved).gap == 0 and saved(failed=[1, 1, 0], unused=0).tolist() == [
        1,
        1,
        0,
    ]
    for policy in (saved, "mend-all"):
        assert_agrees(wearlab.simulate(Bank(), policy, decisions=10**6), wearlab.evaluate(Bank(), policy))
    with pytest.raises(wearlab.PolicyError, match="was made for"):
        wearlab.evaluate(Bank(units=4), saved)


def test_a_randomised_policy_and_its_losses():
    def coin(failed):
        return np.full((len(failed), 6), 0.5)

    found = wearlab.evaluate(Bank(), coin, stochastic=True)
    down = 0.5 * 0.1 / (1 - 0.5 * 0.9)  # a unit's chance, after the mending
    assert found.cost == pytest.approx(2 * 7 / 8 + 0.15 + 3 * down)
    losses = wearlab.breakdown(Bank(), coin, stochastic=True)
    assert losses.excess.sum() == pytest.approx(found.cost - wearlab.solve(Bank()).cost)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_the_environments(engine):
    from gymnasium.utils.env_checker import check_env
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = gymnasium.make("wearlab:Model-v1", scenario=Bank(), engine=engine, K=5)
    check_env(env.unwrapped)
    check_for_sb3(env.unwrapped)
    env.reset(seed=0, options={"failed": [1, 0, 1]})
    twins = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    steps = [[each.step(np.array([1, 0, 0]))[1] for _ in range(30)] for each in twins]
    assert steps[0] == steps[1] == steps[2] and steps[0][0] == pytest.approx(-6.1)
    many = gymnasium.make_vec("wearlab:Model-v1", 4, scenario=Bank)
    many.reset(seed=0)
    many.set_attr("K", [1, 2, 3, 4])
    assert many.step(np.ones((4, 3), int))[1] == pytest.approx([-1.3, -2.3, -3.3, -4.3])


@pytest.mark.slow
@pytest.mark.parametrize(("agent", "steps"), [("auto", 5_000_000), ("differential-q", 3_000_000)])
def test_it_is_learned(agent, steps):
    assert wearlab.evaluate(WORKSHOP, wearlab.train(WORKSHOP, agent, steps=steps)).gap < 0.02


@pytest.mark.slow
@pytest.mark.sweep
def test_one_too_large_is_refused_with_its_size_and_still_tuned():
    with pytest.raises(wearlab.NoExactModelError, match=r"too large.*over 1e2\d combinations"):
        wearlab.solve(large := Bank(units=40))
    rule, _ = large.heuristics()["Mend_all"]
    found = wearlab.tune(large, rule, {"count": [1, 30]})
    # Mending whenever any has failed costs 2.3 in all but 0.9^40 of the periods.
    assert (found.parameters, found.exact, found.gap) == ({"count": 1}, False, None)
    assert found.cost == pytest.approx(2.3 * (1 - 0.9**40), abs=found.ci_high - found.ci_low)


def test_tuning_finds_the_best_limit_of_a_built_in_system():
    def rule(count, limit, way):
        return (count >= limit) == (way == "above")

    found = wearlab.tune("das-sarkar-1", rule, {"limit": wearlab.Real(1, 12), "way": ["below", "above"]})
    assert found.exact and 4 < found.parameters["limit"] <= 5 and found.gap == pytest.approx(0, abs=1e-8)
    with pytest.raises(wearlab.PolicyError, match="no argument 'limt'"):
        wearlab.tune("das-sarkar-1", rule, {"limt": range(3)})


@pytest.mark.slow
def test_a_study_in_other_processes_outlives_the_models_file_but_not_an_edit(tmp_path):
    file = tmp_path / "plant.py"
    assert cli("new", file).returncode == 0 and "exists already" in cli("new", file).stderr
    sweep = (
        "sweep",
        f"{file}:Workshop",
        "--vary",
        "capacity=3,4",
        "--decisions",
        10**5,
        "--out",
        tmp_path / "out",
    )
    rows = cli_json(*sweep, "--jobs", 2)["rows"]
    costs = [wearlab.solve(wearlab.load(WORKSHOP, capacity=each)).cost for each in (3, 4)]
    assert [row["cost"] for row in rows] == pytest.approx(costs) and {row["check"] for row in rows} == {
        "agrees"
    }
    report = (tmp_path / "out/report.html").read_text()
    assert "Policy map: optimal" in report and "Sample path: optimal" in report
    file.write_text(file.read_text().replace("+= 8", "+= 9"))
    with pytest.raises(wearlab.WearlabError, match="other settings"):
        wearlab.sweep(f"{file}:Workshop", {"capacity": [3, 4]}, decisions=10**5, out=tmp_path / "out")
    file.unlink()
    assert wearlab.load_results(tmp_path / "out").cost.tolist() == pytest.approx(costs)
