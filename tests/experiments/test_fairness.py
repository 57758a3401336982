"""What a user's learner uses; learners that yield; and studies side by side."""

import json

import gymnasium
import numpy as np
import pytest
import support
from scipy import stats

import wearlab
from wearlab.experiments.studies import aggregates

ID = "wearlab:MakeToStock-v1"


def bench(learners, scenario="das-sarkar-1", **options):
    table = wearlab.bench(scenario, agents=learners, **{"steps": 600, "decisions": 200, **options})
    return table.set_index("policy", drop=False)


def in_one(scenario, seed, steps):
    env = gymnasium.make(ID, scenario=scenario)
    env.reset(seed=seed)
    for _ in range(2 * steps):
        if env.step(0)[3]:
            env.reset()
    return "limits:5"


def in_many(mode, **options):
    def learn(scenario, seed, steps):
        envs = gymnasium.make_vec(ID, 2, vectorization_mode=mode, vector_kwargs=options, scenario=scenario)
        envs.reset(seed=seed)
        for _ in range(steps // 2):
            envs.step(np.zeros(2, int))
        envs.close()
        return "limits:5"

    return learn


def by_simulation(scenario, seed, steps):
    wearlab.simulate(scenario, "limits:4", decisions=steps // 2)
    wearlab.simulate(gymnasium.make(ID, scenario=scenario), "limits:4", decisions=steps // 2)
    return "limits:4"


@pytest.mark.slow
def test_steps_are_counted_wherever_they_are_taken():
    fair = {
        "native": in_many("vector_entry_point"),
        "forked": in_many("async", context="fork"),
        "spawned": in_many("async", context="spawn"),
        "simulates": by_simulation,
        "trains": lambda scenario, seed, steps: wearlab.train(scenario, "smart", steps=steps),
    }
    table = bench([{"overspends": in_one, **fair}, "smart"])
    assert table.steps_used[[*fair, "smart"]].tolist() == [600] * 6 and table.steps_used["overspends"] == 1200
    assert table.policy[table.over_budget.eq(True)].tolist() == ["overspends"]
    assert not table.used_exact.eq(True).any()


@pytest.mark.slow
def test_every_way_to_the_exact_model_is_marked(tmp_path):
    learners = {
        "solves": lambda scenario, *_: wearlab.solve(scenario).policy,
        "names": lambda *_: "optimal",
        "tunes": lambda *_: "best-constant",
        "reads_a_gap": lambda scenario, *_: wearlab.simulate(scenario, "never", decisions=20).gap and "never",
    }
    table = bench({**learners, "honest": lambda *_: "never"}, out=tmp_path)
    assert table.used_exact[[*learners, "honest"]].tolist() == [True] * 4 + [False]
    page = (tmp_path / "report.html").read_text()
    assert page.count("USED THE EXACT MODEL") == 8 and "the best other policy, best-constant" in page


def improving(scenario, seed, steps):
    limit = [9]
    for done in (100, 300, 600):
        limit[0] -= 1
        yield done, lambda count: count >= limit[0]


@pytest.mark.slow
def test_a_generator_gets_a_curve_and_scoring_it_is_not_its_use(tmp_path):
    table = bench({"mine": improving, "bare": lambda *_: iter(["never"])}, out=tmp_path)
    jobs = (json.loads(file.read_text()) for file in (tmp_path / "jobs").iterdir())
    curve = next(job["curve"] for job in jobs if job["settings"]["policy"] == "mine")
    gaps = [wearlab.evaluate("das-sarkar-1", f"limits:{limit}").gap for limit in (8, 7, 6)]
    assert np.array(curve) == pytest.approx(np.column_stack([(100, 300, 600), gaps]))
    assert table.gap["mine"] == pytest.approx(gaps[-1]) and not table.used_exact["mine"]
    assert "Learning curves" in (tmp_path / "report.html").read_text()
    assert "must yield pairs" in table.error["bare"]


def test_the_summary_shows_what_the_interquartile_mean_hides():
    rows = [{"scenario": 0, "policy": "optimal", "seed": None, "gap": 0.0}]
    rows += [{"scenario": 0, "policy": "mine", "seed": 0, "gap": gap} for gap in [0] * 6 + [0.7, None]]
    rows[-2]["over_budget"] = True
    (found,) = aggregates.summary(rows)
    names = ("iqm_gap", "mean_gap", "worst_gap", "failed", "over_budget", "used_exact")
    assert [found[name] for name in names] == pytest.approx([0, 0.1, 0.7, 1, 1, 0])


def test_the_chance_of_beating_is_mann_and_whitneys():
    own, rivals = np.random.default_rng(0).integers(5, size=(2, 6, 8)) + np.array([0, 1])[:, None, None]
    chance, low, high = aggregates.chance_of_beating(list(own), list(rivals))
    assert low < chance == pytest.approx(stats.mannwhitneyu(rivals, own, axis=1).statistic.mean() / 64)
    assert chance < high


def test_a_suites_scenario_is_one_like_any_other():
    assert wearlab.load("suite-v1/stock-das-sarkar", stock_max=4).stock_max == 4
    assert "suite-v1/line-ten" in [each["name"] for each in support.cli_json("list")["presets"]]
    for text, cause in (("suite-v1/line-tn", "Did you mean 'line-ten'"), ("suite-v1", "Name one")):
        with pytest.raises(wearlab.ScenarioError, match=cause):
            wearlab.load(text)


@pytest.mark.slow
def test_studies_are_compared_only_on_the_same_plants(tmp_path):
    other = wearlab.load("das-sarkar-1", repair_cost=50)
    for name, plant, limit in (("<a>", "das-sarkar-1", 4), ("b", "das-sarkar-1", 5), ("c", other, 5)):
        bench(
            {"mine": lambda _, seed, __, limit=limit: f"limits:{limit - seed}"},
            plant,
            seeds=2,
            out=tmp_path / name,
        )
    found = support.cli_json("compare", "<a>", "b", "--out", "both", cwd=tmp_path)
    # Limits of 5 and 4 against 4 and 3: three wins, and a tie.
    assert [found["pairs"][0][key] for key in ("policy", "against", "probability")] == [
        "mine (b)",
        "mine (<a>)",
        0.875,
    ]
    assert [row["policy"] for row in found["summary"]] == ["best heuristic", "mine (b)", "mine (<a>)"]
    assert "<a>" not in (tmp_path / "both/report.html").read_text()
    apart = wearlab.compare([tmp_path / "b", tmp_path / "c"])
    assert apart.attrs["pairs"] == [] and "another plant" in apart.attrs["notes"][0]
    with pytest.raises(wearlab.WearlabError, match="holds a bench"):
        wearlab.compare(tmp_path / "b", tmp_path / "c", out=tmp_path / "b")
