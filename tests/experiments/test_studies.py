import csv
import importlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import COMMAND, cli, cli_json

import wearlab
from wearlab.exact import policy_evaluation, scoring
from wearlab.exact.decision_process import PairWeights
from wearlab.experiments.reports import tables
from wearlab.experiments.studies import runner
from wearlab.experiments.studies.jobs import Job

SWEEP = [
    "sweep",
    "multi-buffer-feeder",
    "--vary",
    "buffers.0.capacity=-1,1,2,3,4,5",
    "--agents",
    "optimal,smart",
]
SWEEP += ["--seeds", "2", "--steps", "1500000", "--decisions", "50000"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    assert cli(*SWEEP, "--jobs", 1, "--out", out).returncode == 0
    return (out / "results.csv").read_text()


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stored(out):
    return {path.name: path.stat().st_mtime_ns for path in out.glob("jobs/*.json")}


def start(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )


@pytest.mark.slow
def test_a_sweep_has_a_row_for_every_job_even_invalid_ones(unbroken):
    rows = list(csv.DictReader(unbroken.splitlines()))
    assert len(rows) == 18 and all("buffers.0.capacity: must be greater" in row["error"] for row in rows[:3])
    (cheapest,) = [row for row in rows if row["cheapest"] == "True"]
    assert float(cheapest["cost"]) == min(float(row["cost"]) for row in rows[3:])
    assert float(rows[-1]["cost"]) == pytest.approx(7.488408, rel=1e-6)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path, unbroken, ending):
    process = start(*SWEEP, "--jobs", 2, "--out", tmp_path)
    wait_for(lambda: len(stored(tmp_path)) >= 6)
    process.send_signal(ending)
    assert process.wait(10) != 0
    before = stored(tmp_path)
    assert len(before) < 18
    assert cli(*SWEEP, "--jobs", 2, "--out", tmp_path).returncode == 0
    assert before.items() <= stored(tmp_path).items()
    assert (tmp_path / "results.csv").read_text() == unbroken


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows_though_a_worker_is_killed(tmp_path, unbroken):
    from dask.distributed import Client

    dask, file, out = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json", tmp_path / "out"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    cluster = [
        subprocess.Popen([*dask, *command, *local], cwd=tmp_path, stderr=subprocess.DEVNULL)
        for command in commands
    ]
    try:
        with Client(scheduler_file=str(file), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        process = start(*SWEEP, "--scheduler", address, "--out", out)
        wait_for(lambda: len(stored(out)) >= 6)
        cluster[1].kill()
        assert len(stored(out)) < 18 and process.wait(200) == 0
    finally:
        for member in cluster:
            member.kill()
    assert (out / "results.csv").read_text() == unbroken


@pytest.mark.slow
def test_a_local_worker_may_be_killed(tmp_path, unbroken):
    import psutil

    process = start(*SWEEP, "--jobs", 2, "--out", tmp_path)
    wait_for(lambda: len(stored(tmp_path)) >= 6)
    next(
        child for child in psutil.Process(process.pid).children() if "popen_loky" in str(child.cmdline())
    ).kill()
    assert process.wait(200) == 0
    assert (tmp_path / "results.csv").read_text() == unbroken


@pytest.mark.slow
def test_a_job_that_crashes_becomes_a_result_and_the_others_go_on(tmp_path, monkeypatch):
    (tmp_path / "crashing.py").write_text(
        "import os\ndef task(plant, n):\n    return {'n': 6 // n if n < 3 else os._exit(1)}\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    task = importlib.import_module("crashing").task

    jobs = [Job(task, wearlab.load("hedging"), {}, {"n": n}) for n in (3, 0, 1, 2)]
    results = runner.run(jobs, None, runner.Workers(jobs=2))
    assert "died with EXIT(1)" in results[0]["error"] and "ZeroDivisionError" in results[1]["error"]
    assert [result["n"] for result in results[2:]] == [6, 3]


def small_sweep(out, costs=(1, 2), **changes):
    return wearlab.sweep(
        wearlab.load("repair-replace", grid_step=30, **changes),
        {"repair_cost": costs},
        decisions=1000,
        out=out,
    )


@pytest.mark.slow
def test_a_folder_is_never_mixed_or_overwritten(tmp_path):
    first = small_sweep(tmp_path / "study")
    pd.testing.assert_frame_equal(wearlab.load_results(tmp_path / "study"), first)
    before = stored(tmp_path / "study")
    with pytest.raises(wearlab.WearlabError, match="other settings"):
        small_sweep(tmp_path / "study", replacement_cost=11)
    assert len(small_sweep(tmp_path / "study", (1, 2, 3))) == 3
    assert before.items() < stored(tmp_path / "study").items()
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(wearlab.WearlabError, match="not empty"):
        small_sweep(tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"
    damaged = tmp_path / "study" / "jobs" / next(iter(before))
    damaged.write_text(damaged.read_text().replace('"cost": 0.0', '"cost": 0.1'))
    with pytest.raises(wearlab.WearlabError, match=f"{damaged.name} is damaged"):
        small_sweep(tmp_path / "study", (1, 2, 3))


@pytest.mark.slow
def test_a_setting_may_be_valid_only_with_the_varied_values():
    rows = cli_json(
        "sweep",
        "das-sarkar-1",
        "--set",
        "restart_level=4",
        "--vary",
        "stock_max=4,5",
        "--decisions",
        1000,
        "--jobs",
        1,
    )["rows"]
    assert "must be below" in rows[0]["error"] and rows[1]["cheapest"]


@pytest.mark.slow
def test_the_best_stock_rule():
    table = wearlab.sweep(
        wearlab.load("das-sarkar-1", holding_cost=0.02),
        {"stock_max": [1, 2, 3], "restart_level": [0, 1]},
        decisions=1000,
    )
    assert table.error.notna().tolist() == [False, True, False, False, False, False]
    best = table[table.cheapest].iloc[0]
    plant = wearlab.load(
        "das-sarkar-1", holding_cost=0.02, stock_max=best.stock_max, restart_level=best.restart_level
    )
    assert best.cost == table.cost.min() == pytest.approx(wearlab.solve(plant).cost)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"repair_cots": [1]}, "Did you mean"),
        ({"repair_cost": range(10**9)}, "above the limit"),
        ({"repair_cost": 5}, "must be a list"),
    ],
)
def test_bad_sweeps_are_refused(vary, message):
    with pytest.raises(wearlab.WearlabError, match=message):
        wearlab.sweep("das-sarkar-1", vary)


@pytest.mark.slow
def test_bench_scores_and_checks_every_policy():
    rows = cli_json("bench", "das-sarkar-1")["rows"]
    gaps = {row["policy"]: row["gap"] for row in rows}
    assert gaps.keys() == {
        "optimal",
        "auto",
        "smart",
        "never",
        "best-constant",
        "age-replacement",
        "availability",
    }
    # The two costs are the independent ones that tests/exact/test_references.py reads.
    assert gaps["smart"] < 0.005 and gaps["never"] == pytest.approx(0.08560393 / 0.06582615 - 1, rel=1e-4)
    assert all(row["exact"] and row["check"] == "agrees" for row in rows)


def test_bench_shows_a_grid_error_as_such():
    table = wearlab.bench(wearlab.load("hedging", grid_step=2), agents=[], decisions=4_000_000)
    lines = tables.policies(wearlab.load("hedging"), table.to_dict("records"), [])
    assert lines.rows[0][lines.header.index("grid error")] == f"{table.grid_error[0] / table.cost[0]:+.2%}"
    assert table.check[0] == "grid error" and "differs" not in set(table.check)


def test_bench_reports_a_simulation_that_disagrees(monkeypatch):
    from wearlab.experiments.studies import trials

    simulate = trials.simulate
    monkeypatch.setattr(
        trials,
        "simulate",
        lambda plant, *rest, **options: simulate(
            wearlab.load(plant, replacement_cost=10.2), *rest, **options
        ),
    )
    assert set(wearlab.bench("repair-replace", agents=[], decisions=500_000).check[:4]) == {"differs"}


@pytest.mark.slow
def test_bench_ranks_by_simulation_without_an_exact_model():
    done = cli(
        "bench",
        "multi-product-two",
        "--set",
        "products.1.demand_interval=11",
        "--agents",
        "smart",
        "--steps",
        10**5,
        "--decisions",
        200_000,
        "--jobs",
        1,
    )
    assert "Ranked by simulation" in done.stdout and "less best heuristic" in done.stdout
    table = wearlab.bench("multi-buffer-six", agents=["ppo"], steps=250_000, decisions=100_000)
    assert not table.exact.any() and table.gap.isna().all() and table.cost.is_monotonic_increasing
    assert table.policy[0] == "ppo" and table.difference_high[0] < 0 == table.difference[1]


def test_the_timed_methods_solve_the_same_equations():
    model = scoring.problem_of(wearlab.load("single-buffer-3", grid_step=0.25)).model
    rule = PairWeights.deterministic(model.with_forced(np.arange(model.grid.size) // 300 % 2))
    assert policy_evaluation.plain_values(model, rule).gain == pytest.approx(
        policy_evaluation.embedded_values(model, rule).gain
    )


def test_the_hedging_papers_structure_is_reproduced():
    table = wearlab.reproduce("hedging")
    assert table.verdict.tolist() == ["no comparison", "matches", "matches"]


@pytest.mark.slow
def test_reproduce_sets_published_beside_computed(monkeypatch):
    for slow in ("plain_values", "embedded_values"):  # only their times are reported
        monkeypatch.setattr(
            policy_evaluation, slow, lambda model, rule, **_: policy_evaluation.values(model, rule)
        )
    table = wearlab.reproduce("single-buffer")
    costs = table[table.quantity == "cost"].set_index(["table", "case"])
    assert set(costs.verdict["Table 2"]) == set(costs.verdict["Table 6"]) == {"close"}
    assert set(costs.verdict["Table 4"]) == set(costs.verdict["Table 7"]) == {"differs"}
    # The manual quotes these two against the paper's. They are wearlab's own, so they are simulated too.
    assert costs.computed["Table 7"].tolist() == pytest.approx([8.9213] * 20, abs=1e-4)
    assert costs.computed["Table 4", "b_1 = 3"] == pytest.approx(8.62, abs=0.005)
    for preset, cost in (("single-buffer-capacity", 8.9213), ("single-buffer-2", 8.62)):
        assert wearlab.simulate(preset, "optimal").cost == pytest.approx(cost, rel=0.005)
    assert table[table.verdict != "matches"].reason.notna().all()
    with pytest.raises(wearlab.WearlabError, match="does not name one paper"):
        wearlab.reproduce("dimitrakos")


@pytest.mark.slow
@pytest.mark.sweep
def test_reproduce_redraws_the_figures(tmp_path):
    rows = cli_json("reproduce", "das-sarkar", "--out", tmp_path, "--jobs", 1)["rows"]
    limits = [row for row in rows if row["quantity"] == "limits"]
    assert len(limits) == 84 and (limits[0]["published"], limits[0]["computed"]) == ("6 5 5", "5 5 5")
    assert "0.75% more" in limits[0]["reason"]
    assert len(list(Path(tmp_path, "figures").glob("*.svg"))) == 4 and os.path.exists(
        tmp_path / "report.html"
    )
