"""Windows, remainders, far tails and wide real-valued fields, against closed forms."""

import math
import textwrap

import check_draws
import numpy as np
import pytest
from scipy import stats

import wearlab
from wearlab.core.errors import SlowModelWarning
from wearlab.core.laws.bent_tables import bent_table, moment_blocks
from wearlab.core.laws.reading import read_law

SOURCE = """import math
import numpy as np
import scipy
import wearlab
from scipy import stats
from wearlab import CountLaw, Law, Real


class Plant(wearlab.Model):
    life: {kind} = {law}
    costs = ("cost",)
    hidden = {hidden}

    def fields(self):
        return {{{fields}}}

    def actions(self):
        return range({actions})

    def step(self, state, action, chance, tally):
{body}
        return 1
"""
EXPONENTIAL = {"dist": "exponential", "mean": 40}
IN_WINDOW = math.exp(-70 / 40) - math.exp(-70.3 / 40)


@pytest.fixture
def plant(tmp_path):
    def load(body, law=EXPONENTIAL, fields="'n': range(30)", actions=1, kind="Law", hidden=()):
        body = textwrap.indent(textwrap.dedent(body).strip(), " " * 8)
        parts = {"law": law, "fields": fields, "actions": actions, "kind": kind, "hidden": hidden}
        (tmp_path / "plant.py").write_text(SOURCE.format(body=body, **parts))
        return wearlab.load(f"{tmp_path / 'plant.py'}:Plant")

    return load


def assert_costs(model, cost):
    best = wearlab.solve(model)
    assert best.cost == pytest.approx(cost, rel=1e-3) and best.certified and not best.warnings


@pytest.mark.parametrize("seed", range(22))
@pytest.mark.sweep(seed=range(8))
def test_random_windows_remainders_and_pairs(seed, tmp_path):
    case, error = check_draws.check(seed, tmp_path)
    assert error == pytest.approx(0, abs=1e-3), case


@pytest.mark.parametrize(
    "event",
    [
        "70 < life < 70.3",
        "70**0.5 < math.sqrt(life) < 70.3**0.5",
        "abs(scipy.special.cbrt(life) ** 3 - 70.15) < 0.15",
        "70 < float(life) < 70.3",
        "np.digitize(life, [70, 70.3]) == 1",
        "70 < np.array([life])[0] < 70.3",  # which hides the comparison, so that only sampling finds it
    ],
)
def test_a_window_in_a_step_that_runs_in_plain_python(plant, event):
    model = plant(
        f"life = chance.draw(self.life) * scipy.special.gamma(2)\ntally.cost += 1 + 900 * ({event})"
    )
    with pytest.warns(SlowModelWarning):
        assert wearlab.solve(model).cost == pytest.approx(1 + 900 * IN_WINDOW, rel=1e-3)


@pytest.mark.parametrize("event", ["70 < float(life) < 70.0003", "np.digitize(life, [70, 70.0003]) == 1"])
def test_a_window_in_plain_python_that_is_too_narrow_for_sampling(plant, event):
    model = plant(f"life = chance.draw(self.life) * len({{7}})\ntally.cost += 1 + 9e5 * ({event})")
    with pytest.warns(SlowModelWarning):
        cost = wearlab.solve(model).cost
    assert cost == pytest.approx(1 + 9e5 * (math.exp(-70 / 40) - math.exp(-70.0003 / 40)), rel=1e-3)


def test_a_window_with_hidden_fields(plant):
    body = "tally.cost += 1 + 900 * state.n\nstate.n = int(70 < chance.draw(self.life) < 70.3)"
    model = plant(body, fields="'n': range(2), 'seen': range(1)", hidden=("n",))
    assert wearlab.solve(model).cost == pytest.approx(1 + 900 * IN_WINDOW, rel=1e-3)


@pytest.mark.slow
def test_more_periods_than_can_be_gone_through(plant):
    assert_costs(plant("tally.cost += chance.draw(self.life) % 1e-5 < 2e-7"), 0.02)
    one_period = "tally.cost += 1 + 1e7 * (math.floor((chance.draw(self.life) - 30) / 1e-5) == 0)"
    assert_costs(plant(one_period), 1 + 2.5 * math.exp(-0.75))


@pytest.mark.parametrize(
    ("body", "law", "kind", "cost"),
    [
        ("chance.draw(self.life) ** 3", {"dist": "lognormal", "mu": 0, "sigma": 1.8}, "Law", math.exp(14.58)),
        ("1e15 * (chance.draw(self.life) < 0.01)", {"dist": "weibull", "shape": 5, "scale": 10}, "Law", 1),
        (
            "1e18 * (1600 < chance.draw(self.life) < 1640)",
            EXPONENTIAL,
            "Law",
            1e18 * math.expm1(1) / math.e**41,
        ),
        ("1e16 * (chance.poisson(2.0) == 23)", 1, "Law", 1e16 * stats.poisson(2).pmf(23)),
        ("1e16 * (chance.poisson(2.0, most=23) == 23)", 1, "Law", 1e16 * stats.poisson(2).sf(22)),
        ("1e16 * (chance.poisson(36.0) == 0)", 1, "Law", 1e16 * math.exp(-36)),
        ("1e18 * (chance.binomial(6, 0.001) == 6)", 1, "Law", 1),
        ("1e20 * (chance.draw(self.life) >= 20)", {"dist": "geometric", "p": 0.9}, "Law", 10),
        ("1e22 * (chance.draw(self.life) >= 22)", {"dist": "geometric", "p": 0.9}, "CountLaw", 1),
        ("1e22 * (chance.draw(self.life) > 22)", "stats.geom(0.9)", "Law", 1),
    ],
)
def test_a_rare_outcome_that_costs_much(plant, body, law, kind, cost):
    assert_costs(plant(f"tally.cost += 1 + {body}", law, kind=kind), 1 + cost)


def test_a_long_run_of_flips_that_costs_much(plant):
    body = "heads = 0\nwhile chance.flip(0.4):\n    heads += 1\ntally.cost += 1 + 2.5**45 * (heads >= 45)"
    assert_costs(plant(body), 2)


def test_a_rare_count_that_leads_to_a_costly_state(plant):
    body = """
        tally.cost += 1 + 1e14 * (state.n == 3)
        state.n = (state.n + 1) % 4 if state.n else int(chance.poisson(2.0) > 20)
    """
    assert_costs(plant(body), 1 + 1e14 * stats.poisson(2).sf(20))


def test_a_count_that_only_a_far_tail_takes_out_of_range_is_no_fault(plant):
    body = "tally.cost += state.n + 1e14 * (state.n > 20)\nstate.n = chance.poisson(2.0)"
    assert_costs(plant(body, fields="'n': range(27)"), 2 + 1e14 * stats.poisson(2).sf(20))
    assert_costs(plant(body, fields="'n': range(21)"), 2)


@pytest.mark.parametrize(
    ("amount", "law"),
    [("1 / chance.draw(self.life)", EXPONENTIAL), ("chance.draw(self.life) ** 3", "stats.fisk(2.5)")],
)
def test_an_infinite_mean_is_refused_with_the_draw(plant, amount, law):
    with pytest.raises(wearlab.NoExactModelError, match=r"(?s)plant.py, line 21.*from life.*infinite.*draw"):
        wearlab.solve(plant(f"tally.cost += {amount}", law))


@pytest.mark.parametrize(
    "written",
    [
        {"dist": "gamma", "shape": 0.4, "scale": 7},
        {"dist": "lognormal", "mu": 3, "sigma": 1.5},
        {"dist": "triangular", "low": 1e6, "mode": 1e6 + 1, "high": 1e6 + 4},
    ],
)
def test_a_laws_table_keeps_its_mean(written):
    law = read_law(written)
    table = bent_table(law)
    pieces = (blocks := moment_blocks(table))[len(blocks) // 2 :][: table.shape[1] - 1]
    beyond_first = np.exp(-table[1, :-1]) @ (pieces[:, 1] + pieces[:, 0] * (table[0, :-1] - table[0, 0]))
    assert beyond_first == pytest.approx(law.mean - table[0, 0], rel=1e-6)


CRACK = """
    if action:
        state.crack = 0
        tally.cost += 1
    state.crack += chance.draw(self.life)
    if state.crack >= {failure}:
        state.crack = 0
        tally.cost += 6
"""


def cost_of_limit(limit, failure):
    """A cycle has a Poisson number of steps, and one more. Its overshoot is exponential."""
    return (1 + 5 * np.exp((limit - failure) / 40)) / (1 + limit / 40)


@pytest.mark.parametrize(("span", "failure"), [("0, 1e12", 300), ("-1e10, 1e10", 300), ("0, 1e12", 9000)])
def test_a_grid_follows_the_values_that_are_reached(plant, span, failure):
    model = plant(CRACK.format(failure=failure), fields=f"'crack': Real({span})", actions=2)
    assert_costs(model, cost_of_limit(np.linspace(0, failure, 100_001), failure).min())
    limit = 0.437 * failure
    found = wearlab.evaluate(model, lambda crack: crack >= limit)
    assert found.cost == pytest.approx(cost_of_limit(limit, failure), rel=1e-3) and not found.warnings


def test_close_atoms_stay_apart_in_a_wide_range(plant):
    body = "state.age += 0.002\nif state.age > 0.015:\n    state.age = 0\n    tally.cost += 4"
    assert_costs(plant(body, fields="'age': Real(0, 1e11)"), 0.5)


def test_a_window_on_a_field_two_steps_later(plant):
    body = """
        if state.n:
            state.level += 11.7
        else:
            tally.cost += 1 + 900 * (81.7 < state.level < 82)
            state.level = min(chance.draw(self.life), 200)
        state.n = 1 - state.n
    """
    assert_costs(plant(body, fields="'level': Real(0, 220), 'n': range(2)"), (1 + 900 * IN_WINDOW) / 2)


def test_a_field_with_too_many_jumps_is_refused(plant):
    body = "tally.cost += state.level % 0.1 < 0.01\nstate.level = min(chance.draw(self.life), 500)"
    with pytest.raises(wearlab.NoExactModelError, match="values of the field level"):
        wearlab.solve(plant(body, fields="'level': Real(0, 500)"))


def test_a_narrow_window_on_two_fields_together_is_refused(plant):
    body = """
        tally.cost += 1 + 900 * (3 < state.new - state.old < 3.02)
        state.old, state.new = state.new, min(chance.draw(self.life), 100)
    """
    with pytest.raises(wearlab.NoExactModelError, match=r"narrow window on (old|new) and another"):
        wearlab.solve(plant(body, fields="'old': Real(0, 100), 'new': Real(0, 100)"))
