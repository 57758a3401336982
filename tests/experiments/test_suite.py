"""suite-v1, and the summary over its scenarios."""

import hashlib

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import wearlab
from wearlab.experiments.papers import multi_product, reproduction
from wearlab.experiments.studies import aggregates, suites
from wearlab.systems import catalog


def test_the_suite_never_changes():
    text = (ROOT / "systems/suites/suite-v1.toml").read_text(encoding="utf-8")
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "b30e440a442deddc"
    plants, steps = suites.expanded(["suite-v1"], wearlab.load)
    assert len(steps) == 20 and len({plant.system for plant in plants}) == 7


def rows_of(gaps):
    rows = [{"scenario": place, "policy": "optimal", "seed": None, "gap": 0.0} for place in range(len(gaps))]
    return rows + [
        {"scenario": place, "policy": "mine", "seed": seed, "gap": gap}
        for place, runs in enumerate(gaps.tolist())
        for seed, gap in enumerate(runs)
    ]


def test_the_interval_covers_the_interquartile_mean():
    rng, levels = np.random.default_rng(0), np.linspace(0.1, 1, 12)[:, None]
    true = stats.trim_mean((levels * rng.lognormal(0, 0.3, (12, 100_000))).ravel(), 0.25)
    covered = 0
    for _ in range(100):
        gaps = levels * rng.lognormal(0, 0.3, (12, 10))
        (found,) = aggregates.summary(rows_of(gaps))
        assert found["iqm_gap"] == pytest.approx(stats.trim_mean(gaps.ravel(), 0.25))
        covered += found["iqm_low"] <= true <= found["iqm_high"]
    assert 85 <= covered < 100


def test_leaving_out_hard_scenarios_does_not_pay():
    rows = [row for row in rows_of(np.zeros((4, 2))) if row["policy"] == "optimal" or row["scenario"] < 2]
    (found,) = aggregates.summary(rows)
    assert found["iqm_gap"] == np.inf and found["within_1_percent"] == 0.5


def by_budget(scenario, seed, steps):
    assert steps == 1234
    return f"limits:{2 + seed}"


@pytest.mark.slow
def test_a_users_learner_runs_on_a_suite_with_one_call(tmp_path, monkeypatch):
    plants = {name: wearlab.load(name).to_toml() for name in ("das-sarkar-1", "single-buffer-3")}
    text = "".join(
        f"[{name}]\nsteps = 1234\n[{name}.scenario]\n" + toml.replace("\n[", f"\n[{name}.scenario.")
        for name, toml in plants.items()
    )
    (tmp_path / "small.toml").write_text(text)
    monkeypatch.setattr(catalog, "_SUITES", tmp_path)
    table = wearlab.bench("small", agents={"mine": by_budget}, decisions=2000, out=tmp_path / "out")
    mine = next(row for row in table.attrs["summary"] if row["policy"] == "mine")
    gaps = table[table.policy == "mine"].gap
    assert len(gaps) == 10 and mine["iqm_gap"] == pytest.approx(stats.trim_mean(gaps, 0.25))
    assert "Performance profiles" in (tmp_path / "out/report.html").read_text()


def test_the_slow_study_is_run_only_by_its_name():
    assert multi_product.PAPER not in [
        *reproduction._papers(None),
        *reproduction._papers("das"),
        *reproduction._papers("multi"),
    ]
    assert reproduction._papers("das-learning") == [multi_product.PAPER]


@pytest.mark.slow
def test_the_study_of_learning_has_no_published_figures(monkeypatch, tmp_path):
    job = multi_product._job

    def brief(preset, policy):
        found = job(preset, policy)
        found.settings.update(decisions=20_000, **({"steps": 50_000} if "seed" in found.settings else {}))
        return found

    monkeypatch.setattr(multi_product, "_job", brief)
    monkeypatch.setattr(multi_product, "_SOLVED", ["das-sarkar-1"])
    table = wearlab.reproduce("das-learning", out=tmp_path).set_index(["case", "quantity"])
    assert set(table.verdict) == {"no comparison"}
    assert table.computed["das-sarkar-1", "optimal cost"] == pytest.approx(0.0658263, rel=1e-5)
    assert table.computed["auto", "cost, 95% from"] < table.computed["auto", "cost"]
