"""A compiled step means what its Python means, also in states that no short trial reaches."""

import sys
import textwrap
import warnings

import check_compiler
import pytest

import wearlab
from wearlab.core.errors import SlowModelWarning
from wearlab.core.steps.compiled.program import program_of

HEAD = """import math
import numpy as np
import wearlab

EARLY, LATE = [2.0, 4.0], [6.0]
STAFFED, SIZES = np.array([True, False, True]), np.array([4.0, 5.0, 6.0])

class Plant(wearlab.Model):
    layers: int = 3
    costs = ("cost",)
    def fields(self): return {"hour": range(200), "old": [range(9)] * 2, "new": [range(9)] * 2}
    def actions(self): return ("go",)
    def step(self, state, action, chance, tally):
        if state.hour == 199:
            tally.cost += 200 * self.at_night(state, chance, state.hour)
        state.hour, state.old, state.new = (state.hour + 1) % 200, [1, 2], (7, 8)
        return 1
    def at_night(self, state, chance, hour):
"""


def plant(body):
    """Its cost is the mean of what the body returns. It has no file, as a model in a worker has none."""
    scope = {"__name__": "plant"}
    exec(compile(HEAD + textwrap.indent(textwrap.dedent(body), " " * 8), "<plant>", "exec"), scope)
    return scope["Plant"]()


@pytest.mark.parametrize(
    ("body", "right"),
    [
        ("return (hour * 1000) ** 4 / 1e21", 199**4 / 1e9),
        ("return 10**18 * (hour < 0) + 2.0", 2),
        ("return chance.flip(pow(2, -self.layers))", 1 / 8),
        ("return chance.flip(round((hour - 164) / 100, 1))", 0.3),  # 0.35 is stored as 0.3499...
        ("return round(hour / 2) + round(hour / 2 - 1)", 100 + 98),
        ("rates = EARLY + LATE * 2\nreturn chance.poisson(sum(rates) / len(rates))", 4.5),
        ("queue = np.arange(4.0)\nqueue[1:] += queue[:-1]\nreturn queue.sum()", 0 + 1 + 3 + 5),
        ("return sorted(range(hour - 169), key=lambda unit: unit % 3)[2]", 6),
        ("return ~(hour > 3) + 10 * ~STAFFED[hour - 198]", -2 + 10),
        ("return 1.0 * (STAFFED[0] + STAFFED[hour - 197]) + (hour > 1) + (hour > 2)", 3),
        ("return -hour // 2 + -hour % 7 + 7.5 % -2", -100 + 4 - 0.5),
        ("return sum([0.1] * (hour - 189)) >= 1", int(sys.version_info >= (3, 12))),
        ("state.old, state.new = state.new, state.old\nreturn 10 * state.old[0] + state.new[0]", 71),
        ("kept = state.old\nstate.old = state.new\nstate.old[0] = 3\nreturn 10 * kept[0] + state.new[0]", 17),
        ("state.old = np.concatenate([state.old[1:], [5]])\nreturn state.old @ (10, 1)", 25),
        ("return any(chance.flip(0.5) for _ in range(3))", 7 / 8),
        ("print(f'{hour:3d}', state)\nassert hour, f'{hour} is wrong'\nreturn 4", 4),
        # Python takes these runs over.
        ("return (hour + 94906068) ** 2 % 10", 9),
        ("try:\n    return min(9.0, 1 / math.sqrt(199 - hour))\nexcept ZeroDivisionError:\n    return 2", 2),
    ],
)
def test_what_is_compiled(body, right):
    model = plant(body)
    best = wearlab.solve(model)
    assert best.cost == pytest.approx(right, rel=1e-9) and best.certified and not best.warnings
    assert not program_of(model.own_step).is_slow


class Shifts(wearlab.Model):
    """Two crews change places. The second of each is paid."""

    costs = ("pay",)

    def fields(self):
        return {"on": [range(9)] * 2, "off": [range(9)] * 2}

    def actions(self):
        return ("change",)

    def start(self, state, chance):
        state.on, state.off = (1, 2), (5, 8)

    def step(self, state, action, chance, tally):
        leaving = state.on
        state.on, state.off = state.off, state.on
        tally.pay += leaving[1] + state.on[1]
        return 1


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_an_assigned_vector_is_a_copy_in_both_engines(engine):
    assert wearlab.simulate(Shifts(), lambda on: 0, engine=engine, decisions=2000).cost == pytest.approx(10)


@pytest.mark.parametrize(
    ("body", "error"),
    [
        ("if hour < 5:\n    fee = 1\nreturn fee", "UnboundLocalError"),
        ("return max(2.0, math.log(100 - hour))", "ValueError"),
        ("return 1 + 0 * np.isnan(SIZES.flat[hour])", "past the end"),
        ("return SIZES[np.arange(hour - 195) > 0].sum()", "past the end"),
        ("return len(range(hour / 1))", "TypeError"),
        ("return SIZES[hour / 199]", "past the end"),
        ("units = np.array([hour, 1])\nunits /= 2\nreturn 1", "cast"),
        ("return 0.0 ** (198 - hour)", "ZeroDivisionError"),
        ("return math.exp(hour * 10) > 0", "OverflowError"),
    ],
)
def test_what_python_raises_is_an_error_with_its_line(body, error):
    with warnings.catch_warnings(action="ignore", category=SlowModelWarning):
        for run in (wearlab.solve, lambda model: wearlab.simulate(model, lambda hour: 0)):
            with pytest.raises(
                wearlab.ScenarioError, match=rf"(?s)<plant>, line (19|2[01]): .*{error}.*hour=199"
            ):
                run(plant(body))


@pytest.mark.parametrize(
    ("body", "right", "line"),
    [
        ("return len({hour % 2, 1, 3})", 2, 19),
        ("small = np.array([100, 100], np.int8)\nreturn float(small[0] // 3)", 33, 19),
        ("units = (k for k in range(4))\nreturn sum(units) + sum(units)", 6, 19),
        ("x = 1\ndef depth(n): return n and 1 + depth(n - 1)\nreturn depth(hour - 190)", 9, 20),
    ],
)
def test_anything_else_runs_in_python_and_names_its_line(body, right, line):
    with pytest.warns(SlowModelWarning, match=f"line {line}: This cannot be compiled"):
        assert wearlab.solve(plant(body)).cost == pytest.approx(right)


def test_long_lists_outgrow_the_stack():
    body = "rows = [[k, hour] for k in range(20_000)]\nreturn sum(row[0] for row in rows) / len(rows)"
    model = plant(body)
    assert wearlab.solve(model).cost == pytest.approx(9999.5) and not program_of(model.own_step).handovers


@pytest.mark.slow
def test_random_steps_are_listed_as_python_lists_them():
    """A slice of tools/check_compiler.py."""
    found = [check_compiler.compare(seed) for seed in range(20)]
    assert [each.differences for each in found] == [[]] * 20
    assert sum(each.is_compiled for each in found) >= 12
    assert sum(each.handovers for each in found) < sum(each.runs * each.is_compiled for each in found) / 2
