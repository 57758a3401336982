"""What a notebook shows."""

from xml.etree import ElementTree

import pandas as pd
import pytest

import wearlab
from wearlab.systems import catalog


def rows(thing):
    page = ElementTree.fromstring(thing._repr_html_())
    return [[cell.text or "" for cell in row] for row in page.iter("tr")]


@pytest.mark.parametrize("preset", catalog.SYSTEMS.values())
def test_a_scenario_shows_every_key(preset):
    plant = wearlab.load(preset)
    assert {row[0] for row in rows(plant)} >= set(plant.keys_and_values())


def test_a_name_stays_text_and_a_long_list_is_cut(tmp_path):
    samples = {"dist": "empirical", "samples": list(range(1, 5001))}
    (tmp_path / "<img src=x> & $x$.toml").write_text(
        wearlab.load("das-sarkar-1", repair_time=samples).to_toml()
    )
    page = wearlab.load(tmp_path / "<img src=x> & $x$.toml")._repr_html_()
    assert "&lt;img src=x&gt; &amp;" in page and "(5,000 in all)" in page and len(page) < 5000


def test_results_show_their_figures_and_warnings():
    best, found = wearlab.solve("multi-buffer-feeder"), wearlab.evaluate("hedging", "no-stock")
    assert ["cost", "7.48841"] in rows(best) and ["certified", "True"] in rows(best)
    assert ["gap", f"{found.gap:.2%}"] in rows(found)
    assert "Warning:" in wearlab.solve("hedging")._repr_html_()
    assert ["gain", "7.48841"] in rows(wearlab.decision_model("multi-buffer-feeder"))


def test_a_simulation_shows_its_intervals_without_solving():
    run = wearlab.simulate("multi-buffer-feeder", "never", decisions=1000)
    assert ["cost", f"{run.cost:.6g}", f"[{run.ci_low:.6g}, {run.ci_high:.6g}]"] in rows(run)
    assert "_gaps" not in vars(run)


def test_fits_show_their_parameters():
    fitted = wearlab.fit([62, 118, 95, 141, 73, 104, 49, 127, 88])
    assert {row[0] for row in rows(fitted)} >= {"weibull", "gamma"}
    assert rows(fitted.fits[0])[1] == rows(fitted)[1]
    inspections = pd.DataFrame({"machine": "a", "time": range(8), "condition": [0, 0, 1, 2, 0, 1, 1, 2]})
    assert rows(wearlab.fit(inspections, wear=True))[2] == ["1", "0", "0.333333", "0.666667"]


def test_a_figure_draws_itself_without_pyplot():
    figures = (wearlab.plots.fit(wearlab.fit([62, 118, 95])), wearlab.plots.sample_path("hedging", "optimal"))
    assert all(figure._repr_png_().startswith(b"\x89PNG") for figure in figures)
