"""Lines with lives, idling and names: against a model written out by hand, renewal theory and simulation."""

import copy
import itertools

import gymnasium
import numpy as np
import pytest
from scipy import stats
from support import assert_agrees

import wearlab
from wearlab.exact import scoring, solving
from wearlab.exact.models.line import lives

LIFE = {"dist": "weibull", "shape": 2.5, "scale": 900}
SHORT = [
    {
        "name": "saw",
        "time_to_failure": {"dist": "uniform", "low": 1, "high": 6.5},
        "rate": 2,
        "capacity": 2,
        "holding_cost": 0.3,
        "operating_cost": 0.2,
        "repair": {"time": 2, "cost": 9},
        "maintenance": [{"name": "hone", "time": 1, "cost": 1, "restores": 2}],
    },
    {
        "name": "$lathe_$",
        "time_to_failure": {"dist": "empirical", "samples": [2, 4, 4, 5]},
        "rate": 2,
        "capacity": 2,
        "holding_cost": 0.4,
        "repair": {"time": 1, "cost": 6},
        "maintenance": [{"time": 1, "cost": 1.5}],
    },
]


def line(machines, **keys):
    values = {"system": "line", "crews": 1, "demand": 1, "lost_sale_cost": 5, "machines": machines}
    return wearlab.load(values | keys)


def by_hand(may_idle):
    """The optimum of SHORT, by relative value iteration on the period as the manual words it.

    A machine is its age, "failed", or "busy" for the second period of a repair.
    """
    survivals = [stats.uniform(1, 5.5).sf, lambda age: np.mean(np.array([2, 4, 4, 5]) > age)]

    def period(state, action):
        machines, levels, cost = list(state[:2]), list(state[2:]), 0.3 * state[2] + 0.4 * state[3]
        works = [isinstance(each, int) and entry != 2 for each, entry in zip(machines, action, strict=True)]
        failed = [each == "failed" for each in machines]
        queue = [(0 if failed[k] else 1, k) for k in (0, 1) if action[k] == 1]
        queue += [(2, k) for k in (0, 1) if failed[k]]
        if machines[0] == "busy":
            machines[0] = 0
        elif queue:
            k = min(queue)[1]
            cost += (9, 6)[k] if failed[k] else (1, 1.5)[k]
            machines[k] = ("busy", 0)[k] if failed[k] else (max(machines[k] - 2, 0) if k == 0 else 0)
            works[k] = False
        cost, levels[1] = cost + 5 * (levels[1] == 0), max(levels[1] - 1, 0)
        futures = [[(each, 1.0)] for each in machines]
        for k in (1, 0):
            if works[k] and (tried := min(2 - levels[k], levels[0] if k else 2)):
                levels[0], levels[1] = levels[0] + (-tried if k else tried), levels[1] + tried * k
                cost, lasting = (
                    cost + 0.2 * (k == 0),
                    survivals[k](machines[k] + 1) / survivals[k](machines[k]),
                )
                futures[k] = [(machines[k] + 1, lasting), ("failed", 1 - lasting)]
        return cost, [((a, b, *levels), p * q) for (a, p), (b, q) in itertools.product(*futures) if p * q]

    states, rows = [(0, 0, 0, 0)], []
    for state in states:
        rows.append([period(state, action) for action in itertools.product(range(2 + may_idle), repeat=2)])
        states += {each for _, after in rows[-1] for each, _ in after} - set(states)
    costs, moves = np.array([[cost for cost, _ in row] for row in rows]), np.zeros((len(rows), 9, len(rows)))
    for place, row in enumerate(rows):
        for action, (_, after) in enumerate(row):
            for state, chance in after:
                moves[place, action, states.index(state)] += chance
    values = np.zeros(len(states))
    for _ in range(1500):
        change = (costs + moves[:, : costs.shape[1]] @ values).min(axis=1) - values
        values += change / 2
    assert np.ptp(change) < 1e-8
    return change[0]


@pytest.mark.parametrize("may_idle", [False, True])
def test_true_ages_give_the_optimum_of_a_model_written_by_hand(may_idle):
    best = wearlab.solve(line(SHORT, may_idle=may_idle))
    assert best.certified and not best.grid_error and best.cost == pytest.approx(by_hand(may_idle), rel=1e-7)
    assert ("idle_share_0" in best.metrics) == may_idle


@pytest.mark.slow
def test_both_simulators_bear_out_lives_and_idling(tmp_path):
    plant = line(SHORT, may_idle=True)
    wearlab.solve(plant).policy.save(tmp_path / "best.json")
    saved = wearlab.load_policy(tmp_path / "best.json")
    for policy in (
        saved,
        "base-stock",
        "limits:3,never",
        lambda ages, levels: np.where(ages > 2, 1, 2 * (levels > 1)),
    ):
        assert_agrees(wearlab.simulate(plant, policy, decisions=10**6), wearlab.evaluate(plant, policy))
    assert_agrees(wearlab.simulate(plant, saved, engine="simpy", decisions=150_000), wearlab.solve(plant))


@pytest.mark.slow
def test_idling_saves_on_line_two():
    """The cost was computed independently of wearlab."""
    plant = wearlab.load("line-two", may_idle=True)
    best = wearlab.solve(plant)
    assert best.certified and best.cost == pytest.approx(1.911186, abs=1e-6)
    assert_agrees(wearlab.simulate(plant, best.policy), best)
    with pytest.raises(wearlab.PolicyError, match="may_idle"):
        wearlab.evaluate("line-two", best.policy)


def test_one_machine_costs_what_renewal_theory_says():
    """It works in every period but the one of each job, and only jobs cost anything."""
    jobs = {"repair": {"time": 1, "cost": 500}, "maintenance": [{"time": 1, "cost": 100}]}
    plant = line([{"time_to_failure": LIFE, "capacity": 1, **jobs}], lost_sale_cost=0)
    alive = stats.weibull_min(2.5, scale=900).sf(np.arange(3000))
    costs = (500 - 400 * alive[1:]) / (np.cumsum(alive)[:-1] + 1)
    best = wearlab.solve(plant)
    assert best.cost == pytest.approx(costs.min(), rel=1e-7) and best.form["limits"] == [costs.argmin() + 1]
    assert wearlab.evaluate(plant, "limits:200").cost == pytest.approx(costs[199], rel=1e-7)


@pytest.fixture
def only_bands(monkeypatch):
    def forget():
        scoring.forget_problems()
        lives.plan_of.cache_clear()
        solving._solved.clear()

    def switch():
        monkeypatch.setattr(lives.Plan, "_true_ages_fit", lambda plan: False)
        monkeypatch.setattr(lives, "_FIRST_STATES", 2000)
        forget()

    yield switch
    forget()


@pytest.mark.slow
def test_bands_come_within_the_promise_of_the_true_ages(only_bands):
    laws = [{"dist": "weibull", "shape": 3, "scale": scale} for scale in (25, 32)]
    tasks = {"maintenance": [{"time": 1, "cost": 2}], "repair": {"time": 3, "cost": 20}}
    plant = line([each | tasks | {"time_to_failure": life} for each, life in zip(SHORT, laws, strict=True)])

    def when_full(ages, levels):
        return ages >= np.array([19, 23]) - 4 * levels

    def results():
        return [
            wearlab.solve(plant),
            *(wearlab.evaluate(plant, each) for each in ("limits:9,14", "never", when_full)),
        ]

    exact = results()
    only_bands()
    for banded, true in zip(results(), exact, strict=True):
        assert banded.grid_error and not true.grid_error
        assert not banded.warnings and banded.cost == pytest.approx(true.cost, rel=1e-3)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_an_environment_starts_at_any_age(engine):
    env = gymnasium.make("wearlab:Line-v1", scenario=line(SHORT, may_idle=True), engine=engine)
    env.reset(seed=0, options={"ages": [3, 4], "levels": [2, 0]})
    twin, (_, _, _, _, info) = copy.deepcopy(env), env.step(np.array([1, 0]))
    assert np.array_equal(env.unwrapped.copies.observations()[0, [0, 1, 8, 9]], [0, 1, 1, 0]), info
    twin.step(np.array([2, 2]))
    assert np.array_equal(twin.unwrapped.copies.observations()[0, 6:], [2, 0, 3, 4])


def test_each_agent_sees_its_machines_age_and_may_idle():
    from pettingzoo.test import parallel_api_test

    plant = line(SHORT, may_idle=True)
    parallel_api_test(env := wearlab.make_parallel_env(plant), num_cycles=50)
    assert env.action_space("machine_0").n == 3
    team = dict.fromkeys(env.possible_agents, lambda age, condition: (age >= 3) | (condition == 1))
    assert wearlab.evaluate(plant, team).cost == pytest.approx(wearlab.evaluate(plant, "limits:3").cost)


@pytest.mark.slow
def test_a_report_uses_the_names(tmp_path):
    wearlab.bench(
        line(SHORT, may_idle=True), agents="auto", steps=500_000, decisions=10**5, out=tmp_path, jobs=1
    )
    report = (tmp_path / "report.html").read_text()
    assert "saw is the bottleneck" in report or "$lathe_$ is the bottleneck" in report
    assert "saw" in wearlab.solve(line(SHORT))._repr_html_()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"machines.0.wear": "uniform"}, "machines.0: give time_to_failure, or conditions and wear"),
        ({"machines.0.repair": None}, "'repair' is missing"),
        ({"machines.0.repair.time": 0}, "machines.0.repair.time: .*whole periods.*system replacement"),
        ({"machines.1.name": "saw"}, "two have the name"),
        ({"may_idle": "perhaps"}, "may_idle"),
    ],
)
def test_bad_values_are_refused_by_key(changes, words):
    with pytest.raises(wearlab.ScenarioError, match=words):
        wearlab.load(line(SHORT), **changes)


def test_a_life_given_as_wear_and_a_job_far_below_a_period_are_warned_of():
    machine = {
        "name": "filler",
        "conditions": 5,
        "wear": LIFE,
        "capacity": 2,
        "repair": {"time": 0.01, "cost": 6},
    }
    life, job = wearlab.solve(line([machine], round_up=True)).warnings
    assert "filler fails after only 1 working" in life and "time_to_failure" in life and "replacement" in job
    for preset in ("single-buffer-3", "multi-buffer-feeder", "spares", "production-control"):
        assert "fails after only" in str(wearlab.load(preset, wear=LIFE).warnings())
