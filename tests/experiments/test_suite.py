"""The suites, and the summary over their scenarios."""

import hashlib

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import wearlab
from wearlab.experiments import baselines
from wearlab.experiments.papers import multi_product, reproduction
from wearlab.experiments.studies import aggregates, suites
from wearlab.systems import catalog


@pytest.mark.parametrize(
    ("suite", "digest", "scenarios", "systems"),
    [
        ("suite-v1", "8f9301150229bd37", 20, 7),
        ("suite-v2", "256dd018e7cfdf69", 21, 10),
        ("suite-v2-dev", "c20a0aa057e19b25", 21, 10),
    ],
)
def test_a_suite_never_changes(suite, digest, scenarios, systems):
    text = (ROOT / f"systems/suites/{suite}.toml").read_text(encoding="utf-8")
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == digest
    plants, steps = suites.expanded([suite], wearlab.load)
    assert len(steps) == scenarios and len({plant.system for plant in plants}) == systems


def test_baselines_belong_to_their_suite_alone_and_to_its_optima():
    own, others = (suites.expanded([suite], wearlab.load)[1] for suite in ("suite-v2", "suite-v2-dev"))
    assert not set(own) & set(others) and not suites.baseline_rows(others)
    rows = suites.baseline_rows(own)
    assert {row["scenario"] for row in rows} == {plant.name for plant in own}
    assert {row["policy"].partition(" ")[0] for row in rows} == {"auto", "smart", "ppo", "dqn"}
    optima = [row["cost"] / (1 + row["gap"]) for row in rows if row["scenario"] == "buffers-feeder"]
    assert optima == pytest.approx([wearlab.solve("suite-v2/buffers-feeder").cost] * 6, rel=1e-5)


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
    (tmp_path / "small.csv").write_text("scenario,policy,seed,steps,cost,gap\ndas-sarkar-1,ppo,0,9,1,0.5\n")
    monkeypatch.setattr(baselines, "file_of", lambda suite: tmp_path / f"{suite}.csv")
    table = wearlab.bench("small", agents={"mine": by_budget}, decisions=2000, out=tmp_path / "out")
    mine = next(row for row in table.attrs["summary"] if row["policy"] == "mine")
    gaps = table[table.policy == "mine"].gap
    assert len(gaps) == 10 and mine["iqm_gap"] == pytest.approx(stats.trim_mean(gaps, 0.25))
    page = (tmp_path / "out/report.html").read_text()
    assert "Performance profiles" in page and page.count("ppo (baseline)") == 2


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
