"""A system from outside the package is solved, simulated, learned and benched."""

import corner_shop
import pytest
from support import assert_agrees

import wearlab
from wearlab.exact.results import description_of

PLANT = wearlab.load(corner_shop.FILE)
# By renewal reward: refilled when empty, the shelf holds 5, 4, ..., 1 units for 1 / 0.6 days each.
BEST = 3 * 0.6 / 5 + 0.1 * (5 + 1) / 2


@pytest.mark.parametrize("method", ["policy-iteration", "value-iteration", "linear-program"])
def test_it_is_solved(method):
    best = wearlab.solve(PLANT, method=method)
    assert best.certified and best.cost == pytest.approx(BEST)
    assert [best.policy(stock=stock) for stock in range(6)] == [1, 0, 0, 0, 0, 0]
    assert description_of(best).rows == [["0", "refill"], ["1 to 5", "wait"]]


def test_limits_are_refused_with_the_mend():
    with pytest.raises(wearlab.PolicyError, match=r"no control limits.*function of stock"):
        wearlab.evaluate(PLANT, "limits:2")
    with pytest.raises(wearlab.WearlabError, match="Use policy-iteration"):
        wearlab.solve(PLANT, method="control-limit")


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_it_is_simulated(engine):
    def early(stock):
        return stock <= 2

    exact = wearlab.evaluate(PLANT, early)
    assert exact.cost == pytest.approx(3 * 0.6 / 3 + 0.1 * (5 + 3) / 2)
    run = wearlab.simulate(PLANT, early, engine=engine, decisions=200_000)
    assert_agrees(run, exact)
    assert not run.warnings


@pytest.mark.slow
def test_it_is_learned_and_benched_with_a_report(tmp_path):
    assert wearlab.evaluate(PLANT, wearlab.train(PLANT, "auto", steps=500_000)).gap == 0
    rows = wearlab.bench(PLANT, agents=["smart"], steps=200_000, seeds=2, jobs=2, out=tmp_path)
    costs = rows.groupby("policy").cost.max().to_dict()
    assert costs == pytest.approx({"optimal": BEST, "smart": BEST, "never": 0.6 * 8})
    assert set(rows.check) == {"agrees"}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Sample path" in page and "mean stock" in page
