"""Wrong models, and models that cannot be compiled."""

import textwrap

import pytest
from own_models import Bank, Tables

import wearlab
from wearlab.core.errors import SlowModelWarning

HEAD = """import random, math, itertools
import numpy as np
import wearlab

COUNTER = itertools.count()
class Plant(wearlab.Model):
    table: list[float] = [1, 2, 3]
    life: wearlab.Law = {"dist": "uniform", "low": 0, "high": 1}
    costs = ("cost",)
    def fields(self): return {"stock": range(4), "orders": [range(3)] * 2}
    def actions(self): return ("wait", "buy")
    def step(self, state, action, chance, tally):
        state.stock = (state.stock + action) % 4
"""


def written(tmp_path, body):
    path = tmp_path / "plant.py"
    path.write_text(HEAD + textwrap.indent(f"{body}\nreturn 1\n", " " * 8))
    return f"{path}:Plant"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("state.stock += 1", "set to 4, outside its range of 0 to 3"),
        ("state.orders[1] -= 1", r"orders\[1\] is set to -1"),
        ("state.stock /= 2", "fraction"),
        ("state.orders[0] = 0.5", "whole numbers is given 0.5"),
        ("tally.cost += self.table[state.stock]", "past the end"),
        ("chance.choice([0.5, 0.4])", "sum to 0.9"),
        ("chance.flip(state.stock)", "the chance 2"),
        ("chance.draw(self.life, above=state.stock)", "has none"),
        ("state.stok = 1", "no field 'stok'. Did you mean 'stock'"),
        ("tally.costs += 1", "no tally 'costs'"),
        ("tally.cost += math.inf", "not finite"),
        ("tally.cost += 1 / state.stock", "ZeroDivisionError"),
        ("if state.stock: return -1", "returns -1"),
        ("if state.stock: return", "returns None"),
        ("self.table[0] = 1", "may not change a key"),
        ("self.seen = 1", "cannot be changed"),
    ],
)
def test_a_fault_names_its_line_state_and_action(tmp_path, line, cause):
    with pytest.raises(
        wearlab.ScenarioError, match=rf"(?s)plant.py, line 14: .*{cause}.*stock=\d.*\((wait|buy)\)"
    ):
        wearlab.solve(written(tmp_path, line))


@pytest.mark.parametrize("line", ["tally.cost += random.random()", "if state.stock > 9: np.random.rand()"])
def test_randomness_from_elsewhere(tmp_path, line):
    with pytest.raises(wearlab.ScenarioError, match=r"line 14: .*elsewhere"):
        wearlab.load(written(tmp_path, line))


def test_a_memory_outside_the_state(tmp_path):
    with pytest.raises(wearlab.ScenarioError, match="two results"):
        wearlab.solve(written(tmp_path, "tally.cost += next(COUNTER)"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        "state.stock = 7",
        "state.orders[0] = 0.5 * state.stock + 0.25",
        "tally.cost += self.table[state.stock + 3]",
    ],
)
def test_a_fault_too_rare_for_the_trial_is_found_in_compiled_code(tmp_path, fault):
    model = wearlab.load(written(tmp_path, f"if chance.flip(1e-5): {fault}"))
    for run in (wearlab.solve, lambda model: wearlab.simulate(model, lambda stock: 1)):
        with pytest.raises(wearlab.ScenarioError, match=r"(?s)line 14: .*chance had given 1"):
            run(model)


def test_an_outcome_of_chance_zero_is_never_run(tmp_path):
    body = "if chance.flip(0) or chance.choice([1, 0]) or chance.poisson(0): state.stock = 9\ntally.cost += 2"
    assert wearlab.solve(written(tmp_path, body)).cost == pytest.approx(2)


@pytest.mark.slow
def test_a_step_that_cannot_be_compiled_still_runs(tmp_path):
    line = "tally.cost += len(list(itertools.permutations((1, 2))))"
    source = written(tmp_path, line + "\ntally.cost += chance.draw(self.life) * 2")
    with pytest.warns(SlowModelWarning):
        best = wearlab.solve(source)
    assert best.cost == pytest.approx(3, rel=1e-4)
    (warning,) = best.warnings
    assert "line 14:" in warning and "times slower" in warning and "umba" not in warning
    run = wearlab.simulate(source, best.policy, decisions=2000)
    assert run.cost == pytest.approx(3, abs=0.06) and warning in run.warnings


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"shock_cost": "much"}, "shock_cost: must be a number"),
        ({"shok_cost": 1}, "Did you mean 'shock_cost'"),
        ({"first": [[1], [1, 2]]}, "first: item 0 must be a number"),
        ({"shocks": [[1], [1, 2]]}, "different lengths"),
        ({"discount_rate": 0.1, "discount_factor": 0.9}, "not both"),
    ],
)
def test_bad_keys(keys, cause):
    with pytest.raises(wearlab.ScenarioError, match=cause):
        Tables(**keys)


def refuse(self):
    raise ValueError("K must be small")


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"fields": lambda self: {"stock": 5}}, "Give a range"),
        ({"fields": lambda self: {"stock": range(self.missing)}}, r"test_faults.py, line"),
        ({"actions": lambda self: 3}, "tuple of names"),
        ({"costs": ()}, "costs is missing"),
        ({"counts": ("gap",)}, "column"),
        ({"step": lambda self, state: 1}, r"def step\(self, state, action, chance, tally\)"),
        ({"grid": 3}, "uses the name grid"),
        ({"check_keys": refuse}, "K must be small"),
        ({"hidden": ("faild",)}, "no field. Did you mean"),
    ],
)
def test_bad_declarations(members, cause):
    with pytest.raises(wearlab.ScenarioError, match=cause):
        wearlab.solve(type("Wrong", (Bank,), members)())


def test_a_scenario_file_runs_no_code(tmp_path):
    (tmp_path / "plant.toml").write_text('system = "model"\n')
    with pytest.raises(wearlab.ScenarioError, match="runs no code"):
        wearlab.load(tmp_path / "plant.toml")


def test_a_distant_end_of_a_real_field_does_not_excuse_the_other():
    def step(self, state, action, chance, tally):
        state.level = -1.5
        return 1

    members = {"fields": lambda self: {"level": wearlab.Real(0, 1e9)}, "actions": lambda self: range(1)}
    with pytest.raises(wearlab.ScenarioError, match=r"level is set to -1\.5"):
        wearlab.solve(type("Sunk", (wearlab.Model,), members | {"step": step, "costs": ("cost",)})())
