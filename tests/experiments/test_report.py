import csv
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
import support

import wearlab
from wearlab.experiments.studies.folders import Folder
from wearlab.systems import catalog

HOSTILE = "=1+1<img src=x>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("report")
    shutil.copy(catalog.presets()["das-sarkar-1"], place / f"{HOSTILE}.toml")
    wearlab.bench(place / f"{HOSTILE}.toml", seeds=2, steps=50_000, decisions=20_000, out=place / "out")
    return place / "out"


@pytest.mark.slow
def test_a_hostile_name_stays_text(folder):
    page = (folder / "report.html").read_text()
    assert "=1+1&lt;img src=x&gt;" in page and "<img src=x" not in page
    assert {row["scenario"] for row in csv.DictReader((folder / "results.csv").read_text().splitlines())} == {
        f"'{HOSTILE}"
    }


def test_each_figure_is_also_a_file(folder):
    names = ["gap", "policy-map", "policy-map", "learning", "exact-against", "cost-by", "sample-path"]
    for ending in ("svg", "png"):
        found = sorted(path.name[3:] for path in folder.glob(f"figures/*.{ending}"))
        assert len(found) == 7 and all(
            name.startswith(start) for name, start in zip(found, sorted(names), strict=True)
        )


def test_the_page_opens_in_chromium_without_network_or_errors(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-sync",
    ]
    flags += ["--disable-component-update", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--enable-logging=stderr", "--dump-dom", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def opened(page):
        return subprocess.run(
            [browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=120, check=True
        )

    done = opened(folder / "report.html")
    assert "CONSOLE" not in done.stderr
    assert re.findall(r'<img [^>]*src="(.{19})', done.stdout) == ["data:image/svg+xml;"] * 7
    (tmp_path / "leaky.html").write_text((folder / "report.html").read_text() + "<img src=x>")
    assert "CONSOLE" in opened(tmp_path / "leaky.html").stderr  # so the check above can fail


@pytest.mark.parametrize("preset", [*support.SMALL, "multi-buffer-three"])
def test_the_figures_of_each_system_have_labelled_axes(preset):
    policy_map, path = (
        wearlab.plots.policy_map(preset, "limits:3"),
        wearlab.plots.sample_path(preset, "optimal"),
    )
    assert all(panel.get_xlabel() and panel.get_ylabel() for panel in (*policy_map.axes, path.axes[1]))
    assert len(policy_map.axes[0].collections[0].get_offsets()) >= 1
    assert not wearlab.plots.policy_map(wearlab.load("repair-replace"), "optimal").axes[0].collections


@pytest.mark.slow
def test_the_figures_of_tables():
    table = wearlab.sweep(
        "multi-buffer-feeder",
        {
            "delay_cost": [1, 5],
            "repair_time": [2, {"dist": "geometric", "p": 0.3}],
            "repair_cost_rate": [9, 20],
        },
        decisions=1000,
    )
    first, second, _ = wearlab.plots.sweep(table).axes
    assert first.lines[0].get_ydata() == pytest.approx(table.groupby("delay_cost").cost.min().tolist())
    assert second.get_xlabel() == "repair_time"
    table = wearlab.bench("multi-buffer-feeder", agents=[], decisions=1000)
    assert [bar.get_width() for bar in wearlab.plots.gaps(table).axes[0].patches] == table.gap.tolist()
    assert sum(bar.get_width() for bar in wearlab.plots.components(table).axes[0].patches) == pytest.approx(
        table.cost.sum()
    )


def test_a_name_with_an_underscore_stays_in_legends():
    rows = [
        {"policy": name, "steps": 10, "gap": 0.1, "seed": seed} for name in ("_a", "b") for seed in (0, 1)
    ]
    legend = wearlab.plots.learning_curves(pd.DataFrame(rows)).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["_a", "b"]


def test_excel_can_tell_the_encoding_of_the_results(tmp_path):
    Folder(tmp_path).write_rows([{"policy": "préventive"}])
    assert (tmp_path / "results.csv").read_bytes() == "policy\r\npréventive\r\n".encode("utf-8-sig")
    Folder(tmp_path).write_rows([{"policy": "plain"}])
    assert (tmp_path / "results.csv").read_bytes() == b"policy\r\nplain\r\n"


def test_a_reward_is_drawn_beside_the_costs_and_hides_none():
    from wearlab.experiments.reports.figures import results

    row = {"policy": "mine", "cost": -1.0, "cost_of_repair": 3.0, "cost_of_sales": -5.0, "cost_of_stock": 1.0}
    bars = results.components([row]).axes[0].patches
    assert [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in bars] == [(0, 3), (0, -5), (3, 4)]
