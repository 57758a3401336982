import signal
import subprocess
import sys
import time
import tomllib

import psutil
import pytest
from support import COMMAND, cli, cli_json

import wearlab
from wearlab.cli import output
from wearlab.cli.output import working


def test_list_and_help_import_nothing_heavy():
    """Gymnasium, and so NumPy, comes with the environments' registration."""
    heavy = ("scipy", "numba", "pandas", "pydantic")
    script = f"import sys, wearlab.cli; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
    assert "das-sarkar-21" in cli("list").stdout and "reproduce" in cli("--help").stdout


@pytest.mark.slow
def test_from_show_to_a_saved_policy(tmp_path):
    (tmp_path / "mine.toml").write_text(
        cli("show", "multi-buffer-feeder", "--set", "buffers.1.capacity=3").stdout
    )
    best = cli_json("solve", "mine.toml", "--save", "best.json", "--set", "delay_cost=9", cwd=tmp_path)
    assert (
        best.keys() >= {"cost", "bound", "states", "seconds", "policy", "metrics"}
        and best["states"] == 7 * 6 * 4
    )
    common = ["mine.toml", "--policy", "best.json", "--set", "delay_cost=9"]
    found = cli_json("evaluate", *common, "--breakdown", cwd=tmp_path)
    assert (found["cost"], found["gap"]) == (pytest.approx(best["cost"]), 0)
    run = cli_json("simulate", *common, "--decisions", 5000, "--trace", "trace.csv", cwd=tmp_path)
    assert run["decisions"] == 5000 and run["ci_low"] < run["cost"] < run["ci_high"]
    assert (tmp_path / "trace.csv").read_text().startswith("time,event,state,condition,levels_0,levels_1")
    trained = cli_json(
        "train",
        "mine.toml",
        "--agent",
        "smart",
        "--steps",
        5000,
        "--param",
        "curiosity=1",
        "--save",
        "smart.json",
        cwd=tmp_path,
    )
    assert (
        trained["steps"] == 5000
        and trained["gap"] == wearlab.evaluate(tmp_path / "mine.toml", tmp_path / "smart.json").gap
    )


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        (["solve", "das-sarkar-1"], ["1 to 3  5", "age observed"]),
        (
            ["solve", "single-buffer-3", "--method", "control-limit"],
            ["0 to 0.1", "iterations", "has control-limit form"],
        ),
        (["solve", "multi-buffer-three"], ["levels_2", "[0+1+2]", "five conditions"]),
        (["solve", "repair-replace"], ["1         676.5"]),
        (["solve", "hedging", "--grid-error"], ["21.25  27.25", "about 5189."]),
        (["solve", "hedging", "--set", "grid_step=auto"], ["0.25, chosen"]),
        (["evaluate", "hedging", "--policy", "optimal"], ["Warning: On this grid the cost is 0.7"]),
        (["train", "hedging", "--steps", "1000", "--set", "grid_step=2"], ["Warning:", "on the real plant"]),
        (["simulate", "hedging", "--policy", "no-stock", "--gap", "--decisions", "100000"], ["gap  ", "%]"]),
        (["evaluate", "das-sarkar-1", "--policy", "never"], ["that a search found", "lies 1.4% below"]),
        (["simulate", "repair-replace", "--policy", "never", "--precision", "0.1"], ["4,000,000 decisions"]),
        (
            ["train", "das-sarkar-1", "--set", "stock_max=5000", "--steps", "1000"],
            ["Scored by simulation"],
        ),
    ],
)
@pytest.mark.slow
def test_what_people_read(arguments, printed):
    output = cli(*arguments).stdout
    assert all(part in output for part in printed), output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "nowhere.toml"], "neither a file nor a preset"),
        (["solve", "hedging", "--set", "failures"], "KEY=VALUE"),
        (["solve", "hedging", "--method", "control-limit"], "Use policy-iteration"),
        (["solve", "hedging", "--save", "no/such/folder/policy.json"], "folder is missing"),
        (["solve", "multi-buffer-six"], "1,458,024,057 states"),
        (["simulate", "hedging", "--policy", "never"], "no-stock"),
        (["bench", "hedging", "--agents", "smrat"], "Did you mean 'smart'"),
        (["sweep", "hedging", "--vary", "failures=1..999999999"], "above the limit"),
        (["fit", "nowhere.csv"], "Cannot read"),
    ],
)
@pytest.mark.slow
def test_bad_input_exits_with_two(arguments, message):
    done = cli(*arguments, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ["simulate", "das-sarkar-1", "--policy", "never", "--decisions", "100000000000"],
        ["train", "das-sarkar-1", "--steps", "100000000000"],
        ["solve", "single-buffer-1", "--method", "linear-program"],
    ],
)
@pytest.mark.slow
def test_ctrl_c_stops_long_runs(arguments):
    process = subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True)
    try:
        while process.poll() is None and sum(psutil.Process(process.pid).cpu_times()[:2]) < 5:
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=20)[1] and process.returncode == 130
    finally:
        process.kill()


def test_a_small_single_buffer_solve_loads_no_compiler_and_no_sparse_matrices():
    script = (
        "import sys; from wearlab.cli import app; app(['solve', 'single-buffer-1'], standalone_mode=False)\n"
        "print([name for name in ('numba', 'scipy.sparse', 'scipy.special') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("[]\n")


@pytest.mark.slow
def test_a_log_gets_no_progress_for_short_work(capsys):
    with working("Solving"):
        time.sleep(1.5)
    assert capsys.readouterr().err == ""


def test_a_log_gets_progress_for_long_work(capsys, monkeypatch):
    monkeypatch.setitem(output._FIRST_PAUSE, False, 0.01)
    with working("Solving"):
        time.sleep(0.3)
    assert capsys.readouterr().err.startswith("Solving: ")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_show_gives_a_whole_file_on_any_console(encoding, tmp_path, monkeypatch):
    plant = wearlab.load("line-two", **{"machines.0.maintenance.0.name": "łożysko é \U0001f527"})
    (tmp_path / "plant.toml").write_text(plant.to_toml(), encoding="utf-8")
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    shown = subprocess.check_output([*COMMAND, "show", tmp_path / "plant.toml"])
    assert wearlab.load(tomllib.loads(shown.decode())) == plant
