"""Optimal costs that were computed independently of wearlab, and the papers' control limits."""

import csv

import numpy as np
import pytest
from scipy import integrate, stats
from support import ROOT, assert_agrees

import wearlab
from wearlab.experiments.papers.comparing import published

TABLES = {
    "2": {},
    "3": {"lost_sale_cost": 0.5, "repair_cost": 10},
    "4": {"repair_cost": 100, "maintenance_cost": 10},
    "5": {"stock_max": 2, "restart_level": 1},
}
DAS_SARKAR = list(csv.DictReader((ROOT / "tests/data/das_sarkar_optima.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", DAS_SARKAR, ids=lambda row: f"{row['system']}-{row['table']}")
@pytest.mark.slow
@pytest.mark.sweep(row=DAS_SARKAR[::5])
def test_matches_das_sarkar_reference(row):
    plant = wearlab.load(f"das-sarkar-{row['system']}", **TABLES[row["table"]])
    best, given = wearlab.solve(plant), wearlab.evaluate(plant, "limits:" + row["limits"].replace(" ", ","))
    assert best.bound <= best.cost == pytest.approx(float(row["cost"]), rel=1e-4)
    assert given.gap == pytest.approx(0, abs=1e-8)
    assert best.cost + best.metrics["benefit"] == pytest.approx(float(row["never_cost"]), rel=1e-4)
    for name in ("service_level", "mean_stock", "productivity"):
        assert given.metrics[name] == pytest.approx(float(row[name]), rel=1e-4)
    for name in ("failure_rate", "maintenance_rate"):
        assert given.metrics[name] == pytest.approx(float(row[name]), rel=3e-4, abs=1e-12)


def test_matches_age_observed_reference():
    best = wearlab.solve(wearlab.load("das-sarkar-1", observe="age"))
    assert best.certified and best.cost == pytest.approx(0.06488755, rel=1e-4)
    assert best.form["limits"] == pytest.approx([47.6, 47.1, 42.4], abs=0.27)
    assert wearlab.solve("das-sarkar-1").bound == pytest.approx(best.cost)


def test_production_resumes_after_any_stop_but_a_full_stock():
    """The figure is wearlab's own, and the simulator bears it out."""
    plant = wearlab.load("das-sarkar-1", stock_max=5, restart_level=1)
    exact = wearlab.evaluate(plant, "limits:5")
    assert exact.cost == pytest.approx(0.06469, abs=5e-6)
    assert_agrees(wearlab.simulate(plant, "limits:5"), exact, slack=1e-4)


BUFFERS = [
    *(
        ("single-buffer-1", {"holding_cost": h}, cost)
        for h, cost in ((0.2, 0.9627327), (0.8, 1.296667), (1.4, 1.460034), (2, 1.556244))
    ),
    *(
        ("single-buffer-3", {"maintenance_cost_rate": c}, cost)
        for c, cost in ((0.8, 1.389527), (1.5, 1.509235), (2, 1.593069), (2.5, 1.675384))
    ),
    ("multi-buffer-feeder", {}, 7.488408),
    ("multi-buffer-feeder", {"delay_cost": 15.5}, 11.62819),
    ("multi-buffer-consumer", {}, 15.64072),
    ("multi-buffer-three", {}, 49.4921),
    ("repair-replace", {}, 0.01787481),
]


@pytest.mark.parametrize("method", [None, "value-iteration", "control-limit"])
@pytest.mark.parametrize(("preset", "changes", "cost"), BUFFERS)
def test_matches_reference(preset, changes, cost, method):
    best = wearlab.solve(wearlab.load(preset, **changes), method)
    assert best.cost == pytest.approx(cost, rel=1e-5)
    assert best.cost * (1 - 1e-6) <= best.bound <= best.cost
    assert sum(best.components.values()) == pytest.approx(best.cost, rel=1e-9)
    assert best.certified and best.form["control_limit_form"]


def test_matches_critical_ages():
    assert wearlab.solve("repair-replace").form["limits"][:4] == pytest.approx([678, 633, 591, 552], abs=1.5)


@pytest.mark.parametrize(
    ("changes", "cost", "z", "w", "vanishing"),
    [
        ({"failures": 1}, 2955.133, 12.25, 30.5, 2935.879),
        ({"failures": 5}, 5228.09, 21.25, 27.25, 5189.242),
        ({"failures": 20}, 9803.061, 36.5, 26.25, 9722.529),
        ({"failures": 1, "max_failures": 20}, 3253.367, 12.5, 29.5, 3231.899),
    ],
)
def test_matches_hedging_reference(changes, cost, z, w, vanishing):
    best = wearlab.solve(wearlab.load("hedging", **changes), grid_error=True)
    assert (best.cost, best.bound) == pytest.approx((cost, cost), rel=1e-5)
    assert (best.form["hedging_point"][0], best.form["slow_repair_from"][0]) == (z, w)
    assert best.cost - best.grid_error == pytest.approx(vanishing, rel=1e-4)


def test_matches_mean_uptimes():
    """Each is the mean residual life at 0.6 times the sum of those before, here by SciPy's quadrature."""
    life, uptimes = stats.weibull_min(3, scale=500), []
    for _ in range(21):
        age = 0.6 * sum(uptimes)
        uptimes.append(integrate.quad(life.sf, age, age + 3000, epsabs=0)[0] / life.sf(age))
    assert wearlab.load("hedging", failures=20).mean_uptimes == pytest.approx(uptimes, rel=1e-6)


def _single_buffer_misses(table, preset, key):
    entries, misses = [entry for entry in published("single-buffer-limits") if entry["table"] == table], []
    for value in dict.fromkeys(entry["value"] for entry in entries):
        limits = wearlab.solve(wearlab.load(preset, **{key: value})).form["limits"]
        for entry in (entry for entry in entries if entry["value"] == value):
            misses += [
                limit - int(entry["limit"])
                for limit in limits[int(entry["first_slice"]) : int(entry["last_slice"]) + 1]
            ]
    return np.abs(misses)


def test_matches_dimitrakos_kyriakidis_limits():
    first = _single_buffer_misses("1", "single-buffer-1", "holding_cost")
    third = _single_buffer_misses("5", "single-buffer-3", "maintenance_cost_rate")
    assert (len(first), len(third)) == (4 * 601, 4 * 201)
    assert first.max() == third.max() == 1
    assert np.mean(third > 0) < 0.02


def test_matches_karamatsoukis_kyriakidis_limits():
    table = wearlab.reproduce("multi-buffer")
    matches = table[(table.quantity == "limit") & (table.verdict == "matches")]
    assert matches.groupby(["table", matches.case.str.partition(",")[0]]).size().tolist() == [126, 113, 85]
    second = table[table.table == "Table 2"]
    assert (abs(second.computed - second.published) <= 1e-3 * second.published + 0.005).all()  # two decimals
