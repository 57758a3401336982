"""What a paper needs of the figures."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import wearlab
from wearlab.plots import policy_map


def test_a_map_shows_the_plane_that_is_asked_for_on_an_ordered_scale():
    plant = wearlab.load("lost-sales", lead_time=3)
    panel = Figure().subplots()
    assert policy_map(plant, x="orders_1", y="stock", at={"orders_0": 4}, ax=panel) is panel.figure
    image = panel.images[0]
    left, _, bottom, _ = image.get_extent()
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("orders_1", "stock") and image.colorbar
    best = wearlab.solve(plant).policy
    for due, stock in [(2, 3), (5, 9), (6, 12)]:
        shown = image.get_array()[round(stock - bottom - 0.5), round(due - left - 0.5)]
        assert shown == best(stock=stock, orders=[4, due])


def test_a_policy_is_drawn_alone_unless_there_is_another_to_compare():
    titles = [
        [panel.get_title() for panel in policy_map("das-sarkar-1", *given, **options).axes]
        for given, options in [((), {}), (("limits:3",), {}), (("limits:3",), {"ax": Figure().subplots()})]
    ]
    assert titles == [["optimal"], ["limits:3", "optimal"], ["limits:3"]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"x": "stok"}, "Did you mean 'stock'"),
        ({"x": "stock", "y": "stock"}, "two different"),
        ({"x": "stock", "at": {"stock": 2}}, "is an axis"),
        ({"at": {"stock": 9}}, "from 1 to 3"),
        ({"ax": "left"}, "Matplotlib axes"),
    ],
)
def test_a_bad_plane_is_refused(options, cause):
    with pytest.raises(wearlab.WearlabError, match=cause):
        policy_map("das-sarkar-1", **options)


def test_a_sweep_over_two_keys_is_a_heat_map_whose_pdf_has_truetype_fonts(tmp_path):
    table = wearlab.sweep(
        "multi-buffer-feeder", {"delay_cost": [5, 1, 3], "repair_cost_rate": [9, 20]}, decisions=100
    )
    figure = wearlab.plots.sweep(table)
    costs = table.pivot(index="repair_cost_rate", columns="delay_cost", values="cost")
    assert np.array_equal(figure.axes[0].images[0].get_array(), costs)
    figure.savefig(tmp_path / "costs.pdf")
    content = (tmp_path / "costs.pdf").read_bytes()
    assert b"/FontFile2" in content and b"/Type3" not in content
