"""A policy that runs for long and then falls into a trap is warned of, with the right figures."""

import re

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph, linalg
from support import cli_json

import wearlab
from wearlab.agents.heuristics import heuristics


def figures(warnings):
    """The mean time to the trap, and the cost until then."""
    (text,) = [each for each in warnings if "trap" in each]
    found = re.search(r"mean time of ([\d,.]+) .* it costs ([\d.]+) ", text)
    return [float(each.replace(",", "")) for each in found.groups()]


def seizing(chance, later_cost=9.0):
    """Each period the machine may seize. Under "limits:1" it is then serviced for ever, to no effect."""
    machine = {"conditions": 2, "wear": [[1 - chance, chance, 0], [0, 0, 1]], "capacity": 1}
    machine |= {"operating_cost": 2, "repair": {"time": 1, "cost": 1e5}}
    machine["maintenance"] = [{"time": 1, "cost": [50, later_cost], "restores": 0}]
    return wearlab.load({"system": "line", "demand": 1, "lost_sale_cost": 0, "machines": [machine]})


def test_a_geometric_passage_has_its_closed_form():
    """The last unit is sold in one more period, at the later cost."""
    found = wearlab.evaluate(seizing(1e-9), "limits:1")
    assert found.cost == pytest.approx(9) and figures(found.warnings) == pytest.approx([1e9, 2], rel=1e-3)
    assert figures(wearlab.solve(seizing(1 / 1100)).warnings) == pytest.approx([1101, 2209 / 1101], rel=3e-4)
    assert figures(wearlab.evaluate(seizing(1e-5, 1.97), "limits:1").warnings) == pytest.approx([1e5, 2])


@pytest.mark.parametrize("plant", [seizing(1 / 900), seizing(1e-6, later_cost=2.015)])
def test_a_short_or_harmless_passage_gets_no_warning(plant):
    assert wearlab.evaluate(plant, "limits:1").warnings == []


def by_elimination(plant, actions_of):
    """From the written-out model: the mean time to a closed class, and the costs before and after."""
    model = wearlab.decision_model(plant)
    actions = actions_of(model.states)
    parts = [sparse.diags_array(1.0 * (actions == a)) @ each for a, each in enumerate(model.transitions)]
    matrix, rows = sparse.csr_array(sum(parts)), np.arange(len(actions))
    matrix.eliminate_zeros()
    label = csgraph.connected_components(matrix, connection="strong")[1]
    sources, targets = matrix.nonzero()
    passing = np.isin(label, label[sources[label[sources] != label[targets]]])
    costs, times = model.costs[rows, actions], model.durations[rows, actions]
    system = sparse.csc_array(sparse.eye_array(passing.sum()) - matrix[passing][:, passing])
    visits = linalg.spsolve(system.T, 1.0 * (rows == model.start)[passing])
    settled = np.maximum(visits @ matrix[passing], 0) * ~passing
    for _ in range(3000):
        settled = (settled + settled @ matrix) / 2
    time = visits @ times[passing]
    return time, visits @ costs[passing] / time, settled @ costs / (settled @ times)


def stalls(conditions, levels):
    """The last machine is maintained for ever once its stock is gone and the first is worn."""
    is_stuck = (conditions[..., 0] >= 4) & (levels[..., 1] == 0) & (levels[..., 0] >= 2)
    first = (conditions[..., 0] >= 2) & (levels[..., 0] <= 2)
    return np.stack([first, (conditions[..., 1] >= 3) | is_stuck], axis=-1)


def test_a_line_with_several_traps_against_elimination():
    def joint(states):
        fields = (states.filter(like=name).to_numpy() for name in ("conditions", "levels"))
        return stalls(*fields) @ [2, 1]

    plant = wearlab.load(
        "line-two",
        demand={"dist": "poisson", "mean": 0.1},
        **{"machines.0.capacity": 3, "machines.1.capacity": 3},
    )
    found = wearlab.evaluate(plant, stalls)
    time, before, after = by_elimination(plant, joint)
    assert time > 1000 and figures(found.warnings) == pytest.approx([time, before], rel=5e-4)
    assert found.cost == pytest.approx(after, rel=1e-7) and "stops for good" in found.warnings[0]


def test_buffers_that_fill_for_good_against_elimination():
    """The machine is maintained while both are full, which keeps them full."""
    plant = wearlab.load("multi-buffer-consumer", **{"buffers.0.capacity": 40, "buffers.1.capacity": 6})
    plant = wearlab.load(plant, **{"buffers.0.demand_rate": 12, "repair_time.p": 0.3})

    def rule(levels):
        return 3 * (levels != [40, 6]).any(axis=-1)

    found = wearlab.evaluate(plant, rule)
    time, before, after = by_elimination(plant, lambda states: rule(states.filter(like="levels").to_numpy()))
    assert figures(found.warnings) == pytest.approx([time, before], rel=1e-3)
    assert found.cost == pytest.approx(after, rel=1e-6)


@pytest.mark.slow
def test_every_simulation_warns_but_a_learners(tmp_path):
    plant, heard = seizing(1e-12), []
    (tmp_path / "plant.toml").write_text(plant.to_toml())
    env = wearlab.make_sb3_env(plant, 8)
    for warnings in (
        wearlab.simulate(plant, "limits:1", decisions=1000).warnings,
        wearlab.simulate(env, lambda obs: obs[:, :1] > 0, decisions=1000).warnings,
        cli_json("simulate", tmp_path / "plant.toml", "--policy", "limits:1", "--decisions", 1000)[
            "warnings"
        ],
    ):
        assert figures(warnings) == pytest.approx([1e12, 2], rel=1e-3)

    def learn(scenario, seed, steps):
        heard.extend(wearlab.simulate(scenario, "limits:1", decisions=1000).warnings)
        return "limits:1"

    table = wearlab.bench(plant, agents={"mine": learn}, decisions=1000)
    assert heard and "trap" not in str(heard)
    assert any(
        re.search("mine: This policy falls into a trap.* differs", each) for each in table.attrs["notes"]
    )


@pytest.mark.parametrize(
    "name", ["line-two", "tijms", "multi-buffer-feeder", "multi-buffer-consumer", "hedging"]
)
def test_ordinary_policies_get_no_such_warning(name):
    for policy in ("optimal", *heuristics(wearlab.load(name))):
        assert "trap" not in str(wearlab.evaluate(name, policy).warnings)
