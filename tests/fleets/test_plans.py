"""Advice on a fleet."""

import numpy as np
import pandas as pd
import pytest
from fleet_units import Pump, pumps
from scipy import stats

import wearlab

LIFE = {"dist": "weibull", "shape": 3, "scale": 9}
NAMES = ["=1+1", "<b>north</b>", "east", "west"]


def register(**keys):
    assets = [
        {"name": name, "age": age, "type": kind}
        for name, age, kind in zip(NAMES, (8, 6.5, 3, 0), "abab", strict=True)
    ]
    base = {"system": "fleet", "time_to_failure": LIFE, "preventive_cost": 10, "failure_cost": 80, "crews": 2}
    return wearlab.load(base, assets=assets, **keys)


def test_in_the_last_period_the_loss_by_waiting_is_the_risk_less_the_price(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    alive = stats.weibull_min(3, scale=9).sf
    losses = [80 * (alive(1) - alive(age + 1) / alive(age)) - 10 for age in (8, 6.5)]
    advice = wearlab.advise(register(ends_after=1, crews=1))
    assert advice.work[["name", "age", "action", "cost"]].values.tolist() == [["=1+1", 8, "replace", 10]]
    assert advice.work.loss_by_waiting[0] == pytest.approx(losses[0]) and advice.exact
    assert f"One more crew, 2 in place of 1, would save {losses[1]:.3g}" in str(advice)
    assert advice.schedule.period.fillna(0).tolist() == [1, 0, 0, 0]


@pytest.mark.slow
def test_the_forecast_adds_up_and_names_stay_text(tmp_path):
    plant = register(ends_after=6, discount_factor=0.9, budget=20)
    advice = wearlab.advise(plant, out=tmp_path)
    forecast, weights = advice.forecast, 0.9 ** np.arange(6)
    assert weights @ forecast[["cost", "current_cost"]].values == pytest.approx(
        [advice.cost, advice.current_cost], rel=0.02
    )
    assert forecast.cost.values == pytest.approx(forecast.preventive + forecast.failure)
    assert forecast.failure.values == pytest.approx(80 * forecast.failures)
    assert (forecast.cost_low[0], forecast.replacements[0]) == (20, 2) and forecast.cost_high.max() > 80
    page = (tmp_path / "report.html").read_text()
    assert "<b>north" not in page and page.index("&lt;b&gt;north") < page.index("<h2>")
    assert pd.read_csv(tmp_path / "work.csv").name.tolist() == ["'=1+1", "<b>north</b>"]
    assert (
        len(pd.read_csv(tmp_path / "schedule.csv")) == 4 and len(pd.read_csv(tmp_path / "forecast.csv")) == 6
    )

    (tmp_path / "schedule.csv").write_text("the planner's own notes")
    with pytest.raises(wearlab.WearlabError, match=r"schedule\.csv exists"):
        wearlab.advise(plant, out=tmp_path)


@pytest.mark.sweep
def test_a_large_fleet_from_another_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    advice = wearlab.advise(pumps(12, 2), horizon=4, at={"wear": [0] * 9 + [3, 3, 3], "busy": [1] + [0] * 11})
    assert advice.work.name.tolist() in (["unit_9"], ["unit_10"], ["unit_11"])  # one crew is held
    assert len(advice.forecast) == 4 and advice.forecast.crews[0] == 2 and advice.work.cost[0] == 4
    assert not advice.exact and advice.gap == 0 < advice.gap_high and advice.saving_from_now > 0


def test_a_random_start_is_no_present_state():
    class Unknown(Pump):
        def start(self, state, chance):
            state.wear = chance.flip(0.5)

    with pytest.raises(wearlab.WearlabError, match="starts in a random state"):
        wearlab.advise(wearlab.Fleet([Unknown()], {"crews": 1}))


@pytest.mark.slow
def test_each_group_of_the_records_goes_to_its_type(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    lives = pd.DataFrame(
        {"time": np.append(40 * rng.weibull(4, 60), 7 * rng.weibull(4, 60)), "kind": ["A"] * 60 + ["B"] * 60}
    )
    advice = wearlab.advise(register(ends_after=2), records={"time_to_failure": lives}, by="kind")
    assert list(advice.fits) == ["types.a.time_to_failure", "types.b.time_to_failure"]
    assert (
        advice.work.name.tolist() == ["<b>north</b>"]
        and advice.saving_low < advice.saving < advice.saving_high
    )
