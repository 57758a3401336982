"""Heuristics as sentences and as policy strings."""

import numpy as np
import pytest
import support
from own_models import Bank

import wearlab
from wearlab.agents.heuristics import heuristics

LINE = {"may_idle": True, "machines.0.name": "filler", "machines.0.capacity": 2, "machines.1.capacity": 2}


def test_the_best_limit_is_shown_and_can_be_given_back():
    found = wearlab.evaluate("das-sarkar-1", "best-constant")
    assert found.rule == "limits:5" and "count" in found.rule_in_words and "5" in found.rule_in_words
    assert wearlab.evaluate("das-sarkar-1", "limits:4").rule is None


def test_a_lines_rules_name_its_machines_and_take_any_values():
    plant = wearlab.load("line-two", **LINE)
    for name in heuristics(plant):
        found = wearlab.evaluate(plant, name)
        assert wearlab.evaluate(plant, found.rule).cost == found.cost
        assert name == "never" or "For filler," in found.rule_in_words

    def by_hand(conditions, levels):
        return np.where(conditions >= [4, 3], [2, 1], np.where(levels >= [1, 2], [3, 2], 0))

    written = wearlab.evaluate(plant, "Base Stock: limits = 4, 3, levels = 1, 2")
    assert written.cost == pytest.approx(wearlab.evaluate(plant, by_hand).cost)


class Styles(Bank):
    def heuristics(self):
        def rule(style, share, how, **fields):
            """Be {style}, at {share} and by {how}."""
            return self.usual_policy()(**fields)

        ranges = {"style": ["calm", "wild"], "share": wearlab.Real(0, 1 / 3), "how": [(1, 2), (3, 4)]}
        return {"odd": (rule, ranges)}


def test_words_reals_and_odd_values_survive_a_string():
    found = wearlab.evaluate(Styles(units=2), "odd:how=#1,style=wild,share=0.125")
    assert (found.rule, found.rule_in_words) == (
        "odd:style=wild,share=0.125,how=#1",
        "Be wild, at 0.125 and by (3, 4).",
    )


@pytest.mark.parametrize(
    ("scenario", "text", "cause"),
    [
        ("lost-sales", "base-stock:levl=3", "Did you mean 'level'"),
        ("lost-sales", "capped-base-stock:level=3", "Give cap too"),
        ("lost-sales", "base-stock:level=3,level=4", "once"),
        ("lost-sales", "base-stock:3", "once, with a value"),
        ("lost-sales", "base-stock:level=2.5", "whole number"),
        ("lost-sales", "base-stok:level=2", "Did you mean 'base-stock'"),
        ("line-two", "opportunistic:limits=1,2,3,early=1,full=1", "one for each machine"),
        ("das-sarkar-1", "best-constant:limit=3", "takes no parameters"),
    ],
)
def test_bad_strings_are_refused(scenario, text, cause):
    with pytest.raises(wearlab.PolicyError, match=cause):
        wearlab.evaluate(scenario, text)


@pytest.mark.slow
def test_a_bench_shows_rules_takes_them_and_opens_with_its_finding(tmp_path):
    mine = "mine=base-stock:level=15"
    done = support.cli(
        "bench",
        "lost-sales",
        "--agents",
        "",
        "--policy",
        mine,
        "--decisions",
        2000,
        "--jobs",
        1,
        "--out",
        tmp_path,
    )
    assert "capped-base-stock:level=19,cap=6  Order what brings" in done.stdout
    table = wearlab.load_results(tmp_path).set_index("policy")
    assert table.cost["mine"] == wearlab.evaluate("lost-sales", table.rule["mine"]).cost
    lead = (tmp_path / "report.html").read_text().partition('class="lead">')[2].partition("<")[0]
    assert "capped-base-stock:level=19,cap=6" in lead and "0.42% more" in lead
