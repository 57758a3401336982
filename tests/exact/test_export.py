"""Exported files, read back by plain parsers and solved by plain methods."""

import functools
import re

import numpy as np
import pytest
from ending_models import Crew, Queue
from hidden_models import Pair, Tiger
from scipy import optimize, sparse
from support import cli

import wearlab


def least_mean_reward(path):
    """Of a .drn file with one closed class, by the linear program of Manne (1960)."""
    owners, rewards, moves = [], [], []
    for line in path.read_text().partition("@model\n")[2].splitlines():
        first, *rest = line.split()
        if first == "state":
            state = int(rest[0])
        elif first == "action":
            owners.append(state), rewards.append(float(rest[1][1:-1]))
        elif first != "//":
            moves.append((float(rest[1]), int(first), len(owners) - 1))
    chances, targets, choices = zip(*moves, strict=True)
    arriving = sparse.csr_array((chances, (targets, choices)), (state + 1, len(owners)))
    assert arriving.sum(axis=0) == pytest.approx(1, abs=1e-12) and min(chances) > 0
    leaving = sparse.csr_array((np.ones(len(owners)), (owners, range(len(owners)))))
    equations = sparse.vstack([leaving - arriving, np.ones((1, len(owners)))])
    return optimize.linprog(rewards, A_eq=equations, b_eq=np.eye(state + 2)[-1]).fun


class Restless(Crew):
    def start(self, state, chance):
        state.wear[0] = chance.flip(0.5)


@pytest.mark.parametrize("plant", ["multi-buffer-feeder", "production-control", Restless, Queue])
def test_a_drn_file_has_the_cost_per_unit_of_time(plant, tmp_path):
    found = wearlab.export(plant, tmp_path / "model.drn")
    assert least_mean_reward(tmp_path / "model.drn") == pytest.approx(found.cost, rel=1e-4)
    assert (tmp_path / "model.drn").read_text().count(" init") == 1


def pomdp_value(path):
    """By recursion over the beliefs, of which the tiger has few that differ."""
    text = re.sub("#.*", "", path.read_text())
    head = dict(re.findall(r"^(\w\w+): (.*)", text, re.MULTILINE))
    states, actions, seen = (int(head[key]) for key in ("states", "actions", "observations"))
    tables = {
        "T": np.zeros((actions, states, states)),
        "O": np.zeros((actions, states, seen)),
        "R": np.zeros((actions, states, 1, 1)),
    }
    for kind, places, value in re.findall(r"^([TOR]): (.*) (\S+)$", text, re.MULTILINE):
        tables[kind][tuple(slice(None) if each == "*" else int(each) for each in places.split(" : "))] = (
            float(value)
        )

    @functools.cache
    def value(belief, left):
        def of(action):
            joint = (belief @ tables["T"][action])[:, None] * tables["O"][action]
            later = (
                each.sum() * value(tuple((each / each.sum()).round(9)), left - 1)
                for each in joint.T
                if each.any()
            )
            return np.dot(belief, tables["R"][action, :, 0, 0]) + float(head["discount"]) * sum(later)

        return min(map(of, range(actions))) if left else 0.0

    return value(tuple(map(float, head["start"].split())), 45)


class Forewarned(Tiger):
    def start(self, state, chance):
        state.side = chance.flip(0.5)
        state.heard = state.side if chance.flip(0.85) else 1 - state.side


@pytest.mark.parametrize("kind", [Tiger, Forewarned])
def test_a_pomdp_file_has_the_discounted_cost(kind, tmp_path):
    found = wearlab.export(kind(discount_factor=0.75), tmp_path / "tiger.pomdp")
    assert pomdp_value(tmp_path / "tiger.pomdp") == pytest.approx(found.cost, rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "name", "cause"),
    [
        ("hedging", "a.drn", "long-run average"),
        ("das-sarkar-1", "a.drn", "does not see the age"),
        (Tiger(), "a.pomdp", "needs a discount"),
        (Pair(discount_rate=0.5), "a.pomdp", "one discount for all steps"),
        ("lost-sales", "a.pomdp", "has none"),
        ("lost-sales", "a.txt", "ends in .drn"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(plant, name, cause, tmp_path):
    with pytest.raises(wearlab.WearlabError, match=cause):
        wearlab.export(plant, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_only_an_earlier_export_is_replaced(tmp_path):
    for _ in range(2):
        wearlab.export("multi-buffer-feeder", file := tmp_path / "model.drn")
    file.write_text(file.read_text() + "// mine\n")
    done = cli("export", "multi-buffer-feeder", file)
    assert done.returncode == 2 and "--force" in done.stderr and file.read_text().endswith("mine\n")
