"""No command replaces a file that is not its own, unless it is forced to."""

import shutil
import xml.etree.ElementTree as ET

import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image
from typer.testing import CliRunner

import wearlab
from wearlab.cli import app
from wearlab.core.destinations import is_sealed
from wearlab.experiments.reports.figures import files

PLANT = "single-buffer-3"
SMALL = {"agents": [], "decisions": 1000}


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(action, folder):
    before = contents(folder)
    with pytest.raises(wearlab.WearlabError, match="--force"):
        action()
    assert contents(folder) == before


@pytest.fixture
def commands(tmp_path):
    (tmp_path / "lives.csv").write_text("hours\n62\n118\n95\n141\n73\n104\n")
    return {
        "policy": ["solve", PLANT, "--save"],
        "learned": ["train", PLANT, "--agent", "smart", "--steps", 10_000, "--save"],
        "trace": ["simulate", PLANT, "--policy", "never", "--decisions", 200, "--trace"],
        "plot": ["fit", tmp_path / "lives.csv", "--plot"],
    }


@pytest.mark.parametrize(
    ("kind", "other"), [("policy", "trace"), ("learned", "plot"), ("trace", "policy"), ("plot", "policy")]
)
def test_a_file_is_replaced_only_by_its_own_kind(kind, other, commands, tmp_path):
    file = tmp_path / "kept.svg"
    file.write_text("time,event,state\n0,start,up\n")
    assert_refused(lambda: run(*commands[kind], file), tmp_path)
    assert run(*commands[kind], file, "--force").exit_code == run(*commands[kind], file).exit_code == 0
    assert_refused(lambda: run(*commands[other], file), tmp_path)
    file.write_bytes(file.read_bytes() + b"my remark\n")
    assert_refused(lambda: run(*commands[kind], file), tmp_path)


def test_not_even_force_replaces_an_input(tmp_path):
    (file := tmp_path / "plant.toml").write_text(wearlab.load(PLANT).to_toml())
    with pytest.raises(wearlab.WearlabError, match="is an input"):
        run("solve", file, "--save", file, "--force")


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_trace_that_was_saved_again_is_the_users(line_end, tmp_path):
    def trace(plant, **options):
        wearlab.simulate(plant, "optimal", decisions=200, trace=tmp_path / "events.csv", **options)

    (tmp_path / "events.csv").touch()
    trace("spares")
    trace(PLANT)
    pd.read_csv(tmp_path / "events.csv").to_csv(tmp_path / "events.csv", index=False, lineterminator=line_end)
    assert_refused(lambda: trace(PLANT), tmp_path)
    trace(PLANT, force=True)


def test_an_action_that_looks_like_a_formula_stays_text_in_a_trace(tmp_path):
    class Odd(wearlab.Model):
        costs = ("upkeep",)

        def fields(self):
            return {"age": range(2)}

        def actions(self):
            return ("=1+1",)

        def step(self, state, action, chance, tally):
            tally.upkeep += chance.flip(0.5)
            return 1

    wearlab.simulate(Odd(), lambda age: 0 * age, decisions=200, trace=tmp_path / "events.csv")
    assert set(pd.read_csv(tmp_path / "events.csv").event) == {"'=1+1"}


def test_a_policy_is_saved_over_nothing_else(tmp_path):
    policy, file = wearlab.solve(PLANT).policy, tmp_path / "notes.json"
    file.write_text('{"wearlab": "my notes"}')
    assert_refused(lambda: policy.save(file), tmp_path)
    policy.save(file, force=True)
    assert wearlab.evaluate(PLANT, file).gap == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("ending", ["png", "svg", "PDF"])
def test_a_seal_spoils_no_figure_and_does_not_pass_to_a_file_that_includes_it(ending, tmp_path):
    figure, file = Figure(figsize=(1, 1)), tmp_path / f"figure.{ending}"
    figure.savefig(file)
    assert not is_sealed(file)
    files.save(figure, file)
    assert is_sealed(file)
    if ending == "png":
        Image.open(file).verify()
    elif ending == "svg":
        assert ET.parse(file).getroot().tag.endswith("svg")
    else:
        table_at = int(file.read_bytes().split()[-2])
        assert file.read_bytes()[table_at:].startswith(b"xref")
    file.write_bytes(b"A paper, with " + file.read_bytes())
    assert not is_sealed(file)


@pytest.mark.slow
def test_advice_replaces_only_advice_for_the_same_plant(tmp_path):
    dearer = wearlab.load(PLANT, holding_cost=1)
    wearlab.advise(PLANT, out=tmp_path)
    assert_refused(lambda: wearlab.advise(dearer, out=tmp_path), tmp_path)
    assert_refused(lambda: wearlab.bench(PLANT, out=tmp_path, **SMALL), tmp_path)
    assert run("advise", PLANT, "--set", "holding_cost=1", "--out", tmp_path, "--force").exit_code == 0
    wearlab.advise(dearer, horizon=2, out=tmp_path)
    page = tmp_path / "report.html"
    page.write_text(page.read_text(encoding="utf-8") + "<p>Signed</p>", encoding="utf-8")
    assert_refused(lambda: wearlab.advise(dearer, out=tmp_path), tmp_path)


@pytest.mark.slow
def test_a_study_keeps_what_the_user_changed_or_put_there(tmp_path):
    def sweep(folder, capacity=4, **options):
        return wearlab.sweep(PLANT, {"capacity": [capacity]}, decisions=1000, out=folder, **options)

    (first := tmp_path / "first").mkdir()
    (first / "notes.txt").write_text("mine")
    assert_refused(lambda: sweep(first), first)
    sweep(first, force=True)
    for name in ("results.csv", "report.html", "figures/01-*.svg", "figures/01-*.png"):
        copy = shutil.copytree(first, tmp_path / name[-3:])
        (file,) = copy.glob(name)
        file.write_bytes(file.read_bytes() + b"mine")
        assert_refused(lambda copy=copy: sweep(copy), copy)
    assert_refused(lambda: sweep(first, 5), first)
    assert (
        sweep(first, 5, force=True).capacity.tolist() == wearlab.load_results(first).capacity.tolist() == [5]
    )
    assert (first / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_the_best_model_replaces_only_an_earlier_best(tmp_path):
    from stable_baselines3 import A2C
    from stable_baselines3.common.vec_env import VecNormalize

    def learn(**options):
        callback = wearlab.BestModelCallback(every=40, decisions=1000, save=tmp_path / "best", **options)
        return A2C("MlpPolicy", VecNormalize(wearlab.make_sb3_env(PLANT, 8))).learn(40, callback=callback)

    (tmp_path / "best.vecnormalize.pkl").write_text("mine")
    assert_refused(learn, tmp_path)
    learn(force=True)
    model = learn()
    assert A2C.load(tmp_path / "best.zip").num_timesteps == 40
    VecNormalize.load(tmp_path / "best.vecnormalize.pkl", wearlab.make_sb3_env(PLANT, 1))
    model.save(tmp_path / "best.zip")
    assert_refused(learn, tmp_path)
