"""The optimum under a requirement, against linear programs over state-action frequencies."""

import re

import corner_shop
import numpy as np
import pytest
import support
from own_models import Tables, certain
from scipy import optimize, sparse

import wearlab
from wearlab.exact import scoring
from wearlab.exact.decision_process import PairWeights


class Program:
    """Of Derman (1970). It needs no multiplier, and no search."""

    def __init__(self, plant):
        model, self.plant = scoring.problem_of(plant).model, plant
        states, actions = (each.ravel() for each in np.indices(model.pairs.shape))
        self.costs, posts = model.pairs.at(states, actions)
        once = (PairWeights(states[[pair]], actions[[pair]], np.ones(1)) for pair in range(len(states)))
        self.by_pair, times = list(map(model.totals, once)), model.duration[posts]
        self.times, used, places = times, *np.unique(posts, return_inverse=True)
        balance = (sparse.eye_array(model.states, format="csr")[states] - model.rows(used)[places]).T
        if plant.discount_per_time:
            self.equations = {"A_eq": balance, "b_eq": model.start_chances}
        else:
            self.equations = {
                "A_eq": sparse.vstack([balance, times[None]]),
                "b_eq": np.eye(1, model.states + 1, model.states)[0],
            }

    def amounts(self, tally):
        return self.times if tally == "time" else np.array([each[tally] for each in self.by_pair])

    def extreme(self, metric, sign):
        """Under frequencies that make its top large, or small."""
        top, bottom = map(self.amounts, self.plant.metric_ratios[metric])
        found = optimize.linprog(-sign * top, **self.equations).x
        return top @ found / (bottom @ found)

    def cheapest(self, metric, sign, bound):
        top, bottom = map(self.amounts, self.plant.metric_ratios[metric])
        row = sign * (bound * bottom - top)
        size = abs(row).max()
        found = optimize.linprog(self.costs, [row / size], [0], **self.equations)
        assert found.success, found.message
        return found.fun


def text(metric, sign, bound):
    return f"{metric}{'>=' if sign > 0 else '<='}{bound}"


SMALL = {
    "single-buffer": lambda: support.single_buffer(0, grid_step=0.25),
    "feeder": lambda: support.multi_buffer(0, count=2, most=3),
    "consumer": lambda: support.multi_buffer(1, count=2, most=3),
    "repair-replace": lambda: support.repair_replace(2, grid_step=10),
    "hedging": lambda: support.hedging(1, grid_step=1),
    "discounted hedging": lambda: support.hedging(0, grid_step=1),
    "line": lambda: wearlab.load(support.line(4, count=1), may_idle=True),
    "replacement": lambda: wearlab.load(
        "replacement", decision_step=50, preventive_time=20, failure_time=100
    ),
    "minimal repair": lambda: wearlab.load(
        "replacement-minimal",
        decision_step=1000,
        failure_time=90,
        discount_rate=1e-3,
        **{"time_to_failure.shape": 1.5},
    ),
    "spares": lambda: wearlab.load("spares", units=2, needed=2, spares_max=1),
    "from outside": lambda: wearlab.load(corner_shop.FILE),
}


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_each_metric_in_each_direction_agrees_with_a_linear_program(name):
    from wearlab.exact.grids.mixing import just_meeting
    from wearlab.exact.grids.multipliers import MultiplierSearch

    plant, binding = SMALL[name](), 0
    program, free = Program(plant), wearlab.solve(plant)
    for metric in plant.metric_ratios:
        for sign in (1, -1):
            bound = float(f"{0.6 * free.metrics[metric] + 0.4 * program.extreme(metric, sign):.9g}")
            if sign * (bound - free.metrics[metric]) < 1e-5:
                continue
            # On the plant's own grid, which is the program's.
            search = MultiplierSearch(
                scoring.problem_of(plant).levels,
                plant.read_requirement(text(metric, sign, bound)),
                0,
                "policy-iteration",
            )
            found = just_meeting(search, search.narrowed(search.first_bracket(search.candidate(free.policy))))
            least = program.cheapest(metric, sign, bound)
            assert search.bound == pytest.approx(least, rel=2e-6), (metric, sign)
            assert sign * (found.metrics[metric] - bound) >= -1e-9 * abs(bound)
            if name != "spares":  # which may cost least if it is shut down for good, with some chance
                assert found.cost == pytest.approx(least, rel=2e-6), (metric, sign)
            binding += 1
    assert binding >= 3


@pytest.mark.parametrize("seed", range(8))
def test_random_models_agree_with_a_linear_program_on_their_own_tables(seed):
    rng, (size, actions) = np.random.default_rng(seed), (6, 3)
    moves = rng.dirichlet(np.full(size, 0.3), (size, actions))
    prices, times = rng.uniform(-3, 5, (size, actions)), rng.uniform(0.2, 2, (size, actions))
    rate, first = 0.1 * (seed % 2), rng.dirichlet(np.ones(size))
    plant = Tables(moves=moves, prices=prices, durations=times, first=first, discount_rate=rate)
    moved = 1 - moves[np.arange(size), :, np.arange(size)]
    bound = round(0.95 * wearlab.solve(plant).metrics["moves_per_time"], 6)
    balance = (np.eye(size)[:, None] - np.exp(-rate * times)[..., None] * moves).reshape(-1, size).T
    equations = (balance, first) if rate else (np.vstack([balance, times.ravel()]), np.eye(size + 1)[-1])
    program = optimize.linprog(prices.ravel(), [(moved - bound * times).ravel()], [0], *equations)
    if program.status:
        with pytest.raises(wearlab.ScenarioError, match="No policy has"):
            wearlab.solve(plant, require=f"moves_per_time<={bound}")
        return
    best = wearlab.solve(plant, require=f"moves_per_time<={bound}")
    assert best.certified and best.metrics["moves_per_time"] <= bound
    assert best.cost == pytest.approx(program.fun, abs=1e-6)
    assert best.form["price"] == pytest.approx(
        -program.ineqlin.marginals[0] * (times.ravel() @ program.x), rel=1e-5
    )


@pytest.mark.slow
def test_the_reference_line_is_saved_scored_and_simulated_like_any_policy(tmp_path):
    """The bound and the price were computed independently of wearlab."""
    plant, file = wearlab.load("line-two", may_idle=True, lost_sale_cost=2), tmp_path / "best.json"
    best = wearlab.solve(plant, require="service level >= 95%")
    assert best.certified and best.bound == pytest.approx(1.19088, abs=5e-6)
    assert best.form["price"] == pytest.approx(3.64, abs=5e-3)
    best.policy.save(file)
    scored = wearlab.evaluate(plant, file)
    assert scored.cost == pytest.approx(best.cost, rel=1e-9)
    assert 0.95 <= scored.metrics["service_level"] < 0.950001
    assert wearlab.breakdown(plant, file).excess.sum() == pytest.approx(
        best.cost - wearlab.solve(plant).cost, rel=1e-4
    )
    support.assert_agrees(wearlab.simulate(plant, file, decisions=2_000_000), best)


def test_a_coin_that_matters_is_tossed_by_both_engines_and_by_a_call():
    """Staying costs 1 and moving 3, so moving in 30% of the steps costs 1.6."""
    plant = certain([[0, 1], [1, 0]], [[1, 3], [1, 3]])
    best = wearlab.solve(plant, require="moved>=0.3")
    assert (best.cost, best.form["price"], best.certified) == (pytest.approx(1.6), pytest.approx(2), True)
    for engine in ("compiled", "simpy"):
        run = wearlab.simulate(plant, best.policy, engine=engine, decisions=60_000)
        assert (
            run.cost == pytest.approx(1.6, abs=run.ci_high - run.ci_low) and run.ci_high - run.ci_low < 0.04
        )
    answers = [best.policy(place=np.full(100_000, place)).mean() for place in (0, 1)]
    assert answers == pytest.approx(best.policy.probabilities(np.array([[0.0], [1.0]]))[:, 1], abs=0.01)
    assert any(0.01 < each < 0.99 for each in answers)


def test_a_mixture_of_two_closed_classes_is_tossed_for_once():
    """From 0, one action leads to a cheap state of rest, and the other to a dear cycle."""
    plant = certain([[1, 2], [1, 1], [3, 3], [2, 2]], [[0, 0], [1, 1], [5, 5], [5, 5]])
    best = wearlab.solve(plant, require="moved>=0.25")
    assert (best.cost, best.certified) == (pytest.approx(2), True)


def test_a_bound_that_no_policy_of_the_state_reaches_is_not_certified():
    """The cycle passes the only door to rest again and again, so any chance of taking it ends there."""
    plant = certain([[1, 2], [1, 1], [0, 0]], [[5, 5], [1, 1], [5, 5]])
    best = wearlab.solve(plant, require="moved>=0.25")
    assert (best.cost, best.bound, best.certified) == (pytest.approx(5), pytest.approx(2), False)
    assert "one choice at the start" in best.warnings[0]


def test_an_age_under_a_bound_on_failures_against_the_renewal_formula():
    ages = np.linspace(0, 1000, 200_001)
    survival = np.exp(-((ages / 1000) ** 2.5))
    cycle = np.cumsum(survival[1:] + survival[:-1]) / 2 * ages[1]
    failures, costs = (1 - survival[1:]) / cycle, (5 - 4 * survival[1:]) / cycle
    best = wearlab.solve("replacement", require="failure_rate<=0.0002")
    assert best.cost == pytest.approx(costs[failures <= 0.0002].min(), rel=1e-4)
    assert best.warnings == []


@pytest.mark.parametrize(
    ("scenario", "metric", "sign"),
    [
        ("repair-replace", "mean_life", 1),
        ("multi-buffer-feeder", "service_level", 1),
        ("hedging", "mean_backlog", -1),
    ],
)
@pytest.mark.slow
def test_the_best_value_that_a_refusal_gives_can_be_had_and_no_better(scenario, metric, sign):
    with pytest.raises(wearlab.ScenarioError, match="No policy has") as refusal:
        wearlab.solve(scenario, require=text(metric, sign, 1e5 * sign))
    value = float(re.search(r"can be had is (\S+)\. ", str(refusal.value))[1])
    assert (
        sign * (wearlab.solve(scenario, require=text(metric, sign, value)).metrics[metric] - value) >= -1e-9
    )
    with pytest.raises(wearlab.ScenarioError, match="No policy has"):
        wearlab.solve(scenario, require=text(metric, sign, value * (1 + sign * 1e-4)))


@pytest.mark.slow
def test_a_search_is_not_certified_and_its_bound_is_the_informed_optimum():
    required = "failure_rate<=0.0003"
    by_count = wearlab.solve("das-sarkar-1", require=required)
    by_age = wearlab.solve(wearlab.load("das-sarkar-1", observe="age"), require=required)
    assert by_age.certified and not by_count.certified
    assert by_count.bound == pytest.approx(by_age.cost, rel=1e-3) and by_age.cost < by_count.cost
    support.assert_agrees(
        wearlab.simulate("das-sarkar-1", by_count.policy, decisions=3_000_000), by_count, 1e-4
    )


@pytest.mark.slow
def test_one_product_has_the_optimum_of_make_to_stock():
    single = wearlab.load("das-sarkar-1", observe="age")
    keys = single.keys_and_values()
    product = {
        key: keys.pop(key)
        for key in (
            "stock_max",
            "restart_level",
            "lost_sale_cost",
            "holding_cost",
            "demand_interval",
            "production_time",
        )
    }
    several = {
        **{key: keys[key] for key in keys if key != "observe"},
        "system": "multi-product",
        "products": [product],
    }
    for required in ("mean_stock<=0.95", "maintenance_share<=0.05"):
        first, second = (wearlab.solve(each, require=required) for each in (single, several))
        assert first.form["price"] > 0 and second.cost == pytest.approx(first.cost, rel=1e-3)


def test_a_requirement_that_the_optimum_meets_costs_nothing():
    best = wearlab.solve("replacement", require="failure_rate<=1")
    assert (best.form["price"], best.cost) == (0, wearlab.solve("replacement").cost)


@pytest.mark.parametrize(
    ("required", "cause"),
    [
        ("service_level", "in quotes"),
        ("service_level>0.9", ">= or <="),
        ("service_level>=0.9,mean_stock<=2", "one metric"),
        ("servce_level>=0.9", "Did you mean 'service_level'"),
        ("benefit>=0", "no rate or share"),
        ("service_level>=high", "must be a number"),
        (0.95, "one metric"),
    ],
)
def test_bad_requirements_are_refused(required, cause):
    with pytest.raises(wearlab.WearlabError, match=cause):
        wearlab.solve("das-sarkar-1", require=required)
