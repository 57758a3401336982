"""Simulated inspections give back their wear matrix."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import cli

import wearlab
from wearlab.fitting.likelihoods.wear import _log_likelihood

WEAR = np.array([[0.8, 0.15, 0.04, 0.01], [0, 0.7, 0.25, 0.05], [0, 0, 0.7, 0.3]])


def inspections(rows, gaps, exact=False, seed=0):
    """Failed machines are renewed when that is logged, and three in ten of the most worn when inspected."""
    rng, log = np.random.default_rng(seed), []
    cumulative = WEAR.cumsum(axis=1)
    for machine in range(10):
        time = condition = 0
        for _ in range(rows // 10):
            renewed = condition == 3 or (condition == 2 and rng.random() < 0.3)
            log.append((f"M{machine}", time, condition, int(renewed)))
            condition *= not renewed
            for _ in range(rng.choice(gaps)):
                time += 1
                condition = 3 if condition == 3 else int(np.searchsorted(cumulative[condition], rng.random()))
                if exact and condition == 3:
                    break
    return pd.DataFrame(log, columns=["machine", "time", "condition", "renewed"])


def test_even_inspections_give_the_shares_of_the_counts():
    fitted = wearlab.fit(inspections(3000, [1]), wear=True)
    counts = np.array(fitted.counts)
    assert np.array(fitted.wear) == pytest.approx(counts / counts.sum(axis=1, keepdims=True), abs=2e-6)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.slow
def test_uneven_inspections_give_back_the_matrix(exact):
    fitted = wearlab.fit(inspections(60_000, [1, 2, 3, 5], exact), wear=True)
    assert np.array(fitted.wear) == pytest.approx(WEAR, abs=0.012)
    assert ("logged when it happened" in str(fitted.notes)) == exact


@pytest.mark.slow
def test_a_dated_log_in_words_loads_as_a_scenarios_wear(tmp_path):
    log = inspections(3000, [1, 2])
    words = log.assign(
        time=pd.Timestamp("2031-01-06") + pd.to_timedelta(7 * log.time, "D"),
        condition=np.array(["good", "fair", "poor", "broken"])[log.condition],
        renewed=np.array(["look", "overhaul"])[log.renewed],
    )
    words.rename(columns={"time": "Date", "renewed": "Action"}).sample(frac=1, random_state=0).to_csv(
        tmp_path / "log.csv", index=False
    )
    arguments = ["fit", tmp_path / "log.csv", "--wear"]
    assert "--conditions" in cli(*arguments).stderr
    arguments += ["--conditions", "good,fair,poor,broken"]
    assert "--renewed 'Action=" in cli(*arguments).stderr
    output = cli(*arguments, "--renewed", "Action=overhaul").stdout
    keys = tomllib.loads(output.partition("For a scenario file:")[2])
    assert "A period is 7 days" in output
    assert wearlab.load("single-buffer-3", **keys).wear_matrix == pytest.approx(
        np.array(wearlab.fit(log, wear=True).wear)
    )


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ([3, 2, 1, 0, 3, 2, 1, 0], "mostly fall"),
        ([0, 1, 0, 0, 2, 0, 2], "run on from the condition 1"),
        ([0.5, 1.25], "bands"),
    ],
)
def test_what_cannot_give_a_matrix_is_refused(conditions, message):
    with pytest.raises(wearlab.WearlabError, match=message):
        wearlab.fit(pd.DataFrame({"time": range(len(conditions)), "condition": conditions}), wear=True)


def test_the_likelihood_and_its_gradient_over_long_gaps():
    rng = np.random.default_rng(0)
    counts = {gap: np.triu(rng.integers(3, size=(4, 4))) * [[1], [1], [1], [0]] for gap in (1, 6, 7, 45)}

    def by_powers(wear):
        matrix = np.vstack([wear.reshape(3, 4), [0, 0, 0, 1]])
        return sum(
            special.xlogy(seen, np.linalg.matrix_power(matrix, gap)).sum() for gap, seen in counts.items()
        )

    value, gradient = _log_likelihood(WEAR, counts, exact=False)
    slopes = optimize.approx_fprime(WEAR.ravel(), by_powers, 1e-8).reshape(3, 4)
    assert value == pytest.approx(by_powers(WEAR)) and np.triu(gradient) == pytest.approx(
        np.triu(slopes), rel=1e-4
    )


def test_each_part_has_its_own_matrix_and_missing_rows_are_skipped():
    logs = {part: inspections(400, [1], seed=seed) for seed, part in enumerate(["belt", "seal"])}
    both = pd.concat([log.assign(part=part) for part, log in logs.items()])
    both = pd.concat([both, pd.DataFrame([{"machine": "M0", "time": 7.5, "renewed": 0, "part": "belt"}])])
    with pytest.raises(wearlab.WearlabError, match="--by 'part'"):
        wearlab.fit(both, wear=True)
    fitted = wearlab.fit(both, wear=True, by="part")
    assert [each.wear for each in fitted.groups.values()] == [
        wearlab.fit(log, wear=True).wear for log in logs.values()
    ]
    assert "1 row has no condition" in fitted.notes[0]


def test_past_the_limits_the_refusal_offers_a_period_that_works():
    log = inspections(3000, [1, 2])
    log["time"] = log.time * 86_400 + np.random.default_rng(0).integers(3600, size=len(log))
    with pytest.raises(
        wearlab.WearlabError, match=r"the limits are 1,000 lengths and 100,000 periods"
    ) as refusal:
        wearlab.fit(log, wear=True, period=1)
    period = float(str(refusal.value).partition("--period ")[2].partition(",")[0])
    daily = np.linalg.matrix_power(
        [*wearlab.fit(log, wear=True, period=period).wear, [0, 0, 0, 1]], round(86_400 / period)
    )
    assert daily[:3] == pytest.approx(WEAR, abs=0.05)
    with pytest.raises(wearlab.WearlabError, match="the limit is 60"):
        wearlab.fit(log, wear=True, conditions=range(500))
