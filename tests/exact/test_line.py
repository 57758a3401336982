"""The line against reference costs, the Bernoulli formula, Tijms's example, and its other views."""

import itertools

import numpy as np
import pytest
import support
from scipy import stats
from soak.checks import plant_of
from support import assert_agrees

import wearlab
from wearlab.envs.single import PlantEnv
from wearlab.exact import scoring
from wearlab.exact.models.line import sizes


def plain_line(machines, demand=1, **keys):
    return wearlab.load(
        {"system": "line", "demand": demand, "lost_sale_cost": 1, "machines": machines, **keys}
    )


@pytest.mark.parametrize(
    ("preset", "optimum", "limits", "cost"),
    [
        ("line-two", 2.066059, "limits:4,3", 2.325908),
        ("line-three", 0.7221425, "limits:3,3,2", 0.7569639),
        ("tijms", 0.43379, "limits:3", 0.43379),
    ],
)
def test_the_reference_costs(preset, optimum, limits, cost):
    """Each was computed independently of wearlab. The tests below use the same figures."""
    best = wearlab.solve(preset)
    assert best.certified and best.cost == pytest.approx(optimum, rel=1e-6)
    assert sum(best.components.values()) == pytest.approx(best.cost)
    assert wearlab.evaluate(preset, limits).cost == pytest.approx(cost, rel=1e-6)


def test_tijms_example():
    """The maintenance example of Tijms (2003), chapter 6."""
    assert wearlab.solve("tijms").form == {"limits": [3], "control_limit_form": True}
    assert wearlab.evaluate("tijms", "never").cost == pytest.approx(0.5128, abs=5e-5)
    assert wearlab.reproduce("tijms", jobs=1).verdict.tolist() == ["matches"] * 2


@pytest.mark.parametrize(("p1", "capacity", "p2"), [(0.9, 3, 0.8), (0.5, 1, 0.7), (0.7, 900, 0.701)])
def test_the_bernoulli_line(p1, capacity, p2):
    a = p1 * (1 - p2) / (p2 * (1 - p1))
    sold = p2 * (1 - (1 - p1) * (1 - a) / (1 - a**capacity * p1 / p2))
    plant = plain_line(
        [{"success_chance": p1, "capacity": capacity}], {"dist": "binomial", "trials": 1, "p": p2}
    )
    assert wearlab.solve(plant).metrics["throughput"] == pytest.approx(sold, rel=1e-8)


def test_wear_as_a_law_matches_its_definition():
    law, rng = {"dist": "gamma", "shape": 0.8, "mean": 0.2}, np.random.default_rng(0)
    bands = rng.random(10**6) + 4 * rng.gamma(0.8, 0.25, 10**6)
    expected = [
        np.bincount(np.minimum(first + bands.astype(int), 4), minlength=5) / 10**6 for first in range(4)
    ]
    for preset in ("single-buffer-3", "multi-buffer-feeder"):
        plant = (
            wearlab.load(preset, conditions=4, wear=law)
            if "single" in preset
            else support.multi_buffer(0, wear=law)
        )
        assert plant.wear_matrix == pytest.approx(np.array(expected), abs=2e-3)
    steady = wearlab.load("tijms", **{"machines.0.wear": 0.3}).machines[0].wear_matrix
    assert steady[0] == pytest.approx([0, 0.8, 0.2, 0, 0])


@pytest.mark.parametrize(
    "time", [1, 2.5, {"dist": "uniform", "low": 3, "high": 7}, stats.lognorm(1, scale=2)]
)
def test_a_machine_that_fails_in_every_period_is_a_renewal_process(time):
    plant = plain_line(
        [{"conditions": 1, "wear": [[0, 1]], "capacity": 1, "repair": {"time": time, "cost": 1}}],
        round_up=True,
    )
    periods = 1 + plant.machines[0].repair.time.survival(np.arange(1, 10**6)).sum()
    assert wearlab.solve(plant).metrics["failure_rate"] == pytest.approx(1 / (1 + periods), rel=1e-9)


def test_crews_go_to_those_that_ask_first():
    machine = {"conditions": 1, "wear": [[0.5, 0.5]], "capacity": 1, "repair": {"time": 3, "cost": 1}}
    plant = plain_line([machine | {"maintenance": [{"time": 2, "cost": 1}]}] * 3, crews=1)
    for engine, (conditions, action, jobs) in itertools.product(
        ("simpy", "compiled"),
        [
            ([1, 0, 1], [0, 1, 1], [0, 0, 2]),
            ([1, 0, 1], [0, 1, 0], [0, 1, 0]),
            ([0, 1, 1], [0, 0, 0], [0, 2, 0]),
        ],
    ):
        env = PlantEnv(plant, engine)
        env.reset(seed=0, options={"conditions": conditions})
        assert (2 * env.step(action)[0][3:6]).tolist() == jobs


@pytest.mark.parametrize("seed", [1, 2, 5, 6])
def test_the_operator_is_one_matrix(seed):
    model, rng = scoring.problem_of(support.line(seed)).model, np.random.default_rng(0)
    some = np.unique(rng.integers(len(model.duration), size=300))
    rows, values, mass = model.rows(some), rng.random(model.states), np.zeros(len(model.duration))
    mass[some] = rng.random(len(some))
    assert rows.sum(axis=1) == pytest.approx(1) and rows.nnz <= model.entries(some)
    assert model.expect(values)[some] == pytest.approx(rows @ values)
    assert model.propagate(mass) == pytest.approx(mass[some] @ rows)


@pytest.mark.parametrize("seed", [0, 1, 4, 9])
@pytest.mark.slow
def test_all_methods_agree(seed, monkeypatch):
    plant = support.line(seed)
    costs = [wearlab.solve(plant, method).cost for method in ("value-iteration", "linear-program")]
    monkeypatch.setattr(sizes, "_FEW_STATES", 0)
    best = wearlab.solve(plant)
    assert costs == pytest.approx([best.cost] * 2, rel=1e-7)
    written = wearlab.decision_model(plant)
    assert written.gain == pytest.approx(best.cost, rel=1e-7) and len(written.actions) == len(
        written.transitions
    )


def test_a_policy_that_splits_the_states():
    """The last machine is maintained for ever, so the first fills its buffer and stays as it then is."""
    found = wearlab.evaluate("line-two", "limits:never,0")
    assert found.metrics["throughput"] < 1e-9 and found.metrics["job_share_1"] == pytest.approx(1)
    assert found.components["holding"] == pytest.approx(6 * 0.05)


@pytest.mark.slow
def test_an_optimum_that_stops_the_line_agrees_with_elimination(monkeypatch):
    plant = plant_of("line", 90)
    best = wearlab.solve(plant)
    monkeypatch.setattr(sizes, "_FEW_STATES", 10**4)
    assert best.metrics["throughput"] < 1e-6 and best.cost == pytest.approx(
        wearlab.solve(plant).cost, rel=1e-7
    )


def test_a_line_without_chance():
    machines = [{"capacity": 40, "holding_cost": 1, "maintenance": [{"time": 2, "cost": 1}]}] * 2
    assert wearlab.evaluate(plain_line(machines), "never").cost == pytest.approx(2)
    assert wearlab.solve(plain_line(machines)).cost == pytest.approx(1.5)
    run = wearlab.simulate(plain_line(machines), "never")
    assert run.cost == pytest.approx(2) and not run.warnings


def test_the_losses_add_up_to_the_gap():
    found = wearlab.breakdown("line-two", "limits:4,3")
    assert found.excess.sum() == pytest.approx(2.325908 - 2.066059, abs=2e-6)
    assert {"action_1", "optimal_action_1", "levels_0"} <= set(found)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow
@pytest.mark.sweep(seed=range(6))
def test_the_kernel_agrees_on_random_lines(seed):
    plant, policy = support.line(seed), "optimal" if seed % 3 else "limits:2"
    assert_agrees(
        wearlab.simulate(plant, policy, decisions=3_000_000, seed=seed), wearlab.evaluate(plant, policy)
    )


@pytest.mark.slow
@pytest.mark.sweep
def test_simpy_agrees_on_random_lines():
    """Each alone is noisy; together they would show a bias of 1%."""
    errors, halves = [], []
    for seed in range(12):
        plant, policy = support.line(seed), "limits:2" if seed % 4 == 3 else "optimal"
        run = wearlab.simulate(plant, policy, engine="simpy", decisions=50_000, seed=seed)
        exact = wearlab.evaluate(plant, policy)
        assert_agrees(run, exact, width=0.04)
        errors.append(run.cost / exact.cost - 1)
        halves.append((run.ci_high - run.cost) / exact.cost)
    half = np.linalg.norm(halves) / len(halves)
    assert half < 0.005 and abs(np.mean(errors)) < 2 * half


@pytest.mark.slow
def test_large_batches_agree():
    changes = {
        "machines.0.rate": 120,
        "machines.0.capacity": 150,
        "machines.0.success_chance": [0.9, 0.8, 0.5, 0.1],
    }
    plant = wearlab.load("tijms", demand={"dist": "poisson", "mean": 90}, lost_sale_cost=0.1, **changes)
    assert_agrees(wearlab.simulate(plant, "optimal", decisions=2_000_000), wearlab.solve(plant))


@pytest.mark.slow
def test_the_heuristics():
    costs = {name: wearlab.evaluate("line-two", name).cost for name in ("best-constant", "opportunistic")}
    assert costs["best-constant"] == pytest.approx(2.325908, rel=1e-6)
    assert 2.066059 < costs["opportunistic"] < 0.99 * costs["best-constant"]
    assert_agrees(
        wearlab.simulate("line-two", "opportunistic"), wearlab.evaluate("line-two", "opportunistic")
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"crews": 0}, "crews"),
        ({"demand": 0.5}, "demand: it must be in whole units.*poisson"),
        ({"demand": {"dist": "gamma", "mean": 1}}, "poisson, binomial"),
        ({"demand": {"dist": "binomial", "trials": 2, "p": 1.5}}, "p must be a probability"),
        ({"machines": []}, "from 1 to"),
        ({"machines.1.repair": None}, "machines.1: the key 'repair' is missing"),
        ({"machines.1.wear": None}, "machines.1: the key 'wear' is missing"),
        ({"machines.0.success_chance": 95}, "machines.0: success_chance is 95"),
        ({"machines.0.maintenance.1.cost": [1, 2]}, "maintenance.1.cost has 2 entries"),
        ({"machines.0.maintenance.0.restore": 1}, "Did you mean 'restores'"),
        ({"machines.0.capacity": 0}, "machines.0.capacity"),
    ],
)
def test_bad_lines_are_refused(changes, message):
    with pytest.raises(wearlab.ScenarioError, match=message):
        wearlab.load("line-two", **changes)


@pytest.mark.slow
def test_a_long_line_is_refused_at_once_and_still_simulated():
    plant = wearlab.load(
        "line-ten", machines=wearlab.load("line-ten").keys_and_values()["machines"] * 7, crews=9
    )
    with pytest.raises(wearlab.NoExactModelError, match="over 1e"):
        wearlab.solve(plant)
    run = wearlab.simulate(plant, "limits:3", decisions=1000)
    shares = [run.metrics[f"{name}_share_69"] for name in ("working", "starved", "blocked", "job", "waiting")]
    assert sum(shares) == pytest.approx(1)
