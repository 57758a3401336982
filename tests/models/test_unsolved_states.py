"""A solved policy is scored only in states for which it was solved; and an action is its index."""

import gymnasium
import pytest

import wearlab

NEVER_SOLVED = "never solved for the state jammed = 1"


class Feeder(wearlab.Model):
    """Oil lasts three periods. Only a dry run can jam it, unless there is dust."""

    dust: float = 0.0
    dry_jam: float = 0.0
    first_jam: float = 0.0
    oil_cost: float = 3
    costs = ("upkeep",)

    def fields(self):
        return {"jammed": range(2), "age": range(4)}

    def actions(self):
        return ("run", "oil")

    def start(self, state, chance):
        state.jammed = chance.flip(self.first_jam)

    def step(self, state, action, chance, tally):
        is_dry = state.age == 3 and not action
        tally.upkeep += self.oil_cost * action + 10 * is_dry + 50 * state.jammed
        state.jammed = chance.flip(self.dry_jam if is_dry else self.dust)
        state.age = 0 if action else min(state.age + 1, 3)
        return 1


class RealFeeder(Feeder):
    rate: float = 1.0
    load: wearlab.Law = {"dist": "uniform", "low": 0.5, "high": 1.5}

    def fields(self):
        return {"jammed": range(2), "age": wearlab.Real(0, 4)}

    def step(self, state, action, chance, tally):
        tally.upkeep += self.oil_cost * action + state.age + 50 * state.jammed
        state.jammed = chance.flip(self.dust)
        state.age = 0.0 if action else min(state.age + self.rate * chance.draw(self.load), 4.0)
        return 1


class HiddenFeeder(Feeder):
    """Grit gets in unseen, and stays until the next oiling."""

    grit: float = 0.0
    hidden = ("worn",)

    def fields(self):
        return {"jammed": range(2), "worn": range(3)}

    def step(self, state, action, chance, tally):
        tally.upkeep += self.oil_cost * action + 4 * state.worn + 50 * state.jammed
        worn = max(state.worn, chance.flip(0.2), 2 * chance.flip(self.grit))
        state.worn, state.jammed = 0 if action else worn, chance.flip(self.dust)
        return 1


def scorers(plant, policy):
    yield lambda: wearlab.evaluate(plant, policy)
    for engine in ("compiled", "simpy"):
        yield lambda engine=engine: wearlab.simulate(plant, policy, engine=engine, decisions=20_000)


def saved_again(policy, folder):
    policy.save(folder / "policy.json")
    return wearlab.load_policy(folder / "policy.json")


@pytest.mark.parametrize(
    "kind", [Feeder, *(pytest.param(each, marks=pytest.mark.slow) for each in (RealFeeder, HiddenFeeder))]
)
def test_it_is_refused_where_it_reaches_a_new_state(kind, tmp_path):
    best = wearlab.solve(kind())
    for policy in (best.policy, saved_again(best.policy, tmp_path)):
        for score in scorers(kind(dust=0.02), policy):
            with pytest.raises(wearlab.PolicyError, match=NEVER_SOLVED):
                score()
        for score in scorers(kind(oil_cost=3.001), policy):
            assert score().cost == pytest.approx(best.cost, rel=0.05)


def test_a_new_state_that_it_avoids_does_not_count():
    policy = wearlab.solve(Feeder()).policy
    for score in scorers(Feeder(dry_jam=0.5), policy):
        assert score().cost == pytest.approx(3 / 4, rel=1e-2)


def test_a_new_state_at_the_start_counts_and_so_does_a_rare_one_that_is_dear():
    policy = wearlab.solve(Feeder()).policy
    for plant in (Feeder(first_jam=0.5), Feeder(dust=1e-7)):
        with pytest.raises(wearlab.PolicyError, match=NEVER_SOLVED):
            wearlab.evaluate(plant, policy)


def test_a_longer_tail_of_a_count_does_not_count():
    class Inbox(wearlab.Model):
        mean: float = 1.0
        costs = ("waiting",)

        def fields(self):
            return {"jobs": range(60)}

        def actions(self):
            return ("clear",)

        def step(self, state, action, chance, tally):
            tally.waiting += state.jobs
            state.jobs = chance.poisson(self.mean, 59)
            return 1

    few, more = wearlab.solve(Inbox()), wearlab.solve(Inbox(mean=1.3))
    assert more.states > few.states
    assert wearlab.evaluate(Inbox(mean=1.3), few.policy).cost == pytest.approx(1.3)
    with pytest.raises(wearlab.PolicyError, match="never solved for the state jobs"):
        wearlab.evaluate(Inbox(mean=12), few.policy)


@pytest.mark.slow
def test_real_values_between_its_points_are_fine_but_a_new_hidden_value_is_not():
    exact, *simulated = (
        score().cost for score in scorers(RealFeeder(rate=1.07), wearlab.solve(RealFeeder()).policy)
    )
    assert simulated == pytest.approx([exact] * 2, rel=0.03)
    for score in scorers(HiddenFeeder(grit=0.1), wearlab.solve(HiddenFeeder()).policy):
        with pytest.raises(wearlab.PolicyError, match="never solved for the state jammed = 0, belief"):
            score()


@pytest.mark.slow
def test_studies_advice_and_spans_refuse_it_too(tmp_path):
    policy, dusty = wearlab.solve(Feeder()).policy, Feeder(dust=0.02)
    table = wearlab.sweep(Feeder(), {"dust": [0, 0.02]}, policies={"old": policy}, decisions=20_000)
    fine, refused = table[table.policy == "old"].to_dict("records")
    assert fine["cost"] == pytest.approx(3 / 4) and NEVER_SOLVED in refused["error"]
    with pytest.raises(wearlab.PolicyError, match=NEVER_SOLVED):
        wearlab.advise(dusty, current=policy, out=tmp_path / "advice")
    with pytest.raises(wearlab.WearlabError, match="never reaches the state jammed = 1"):
        wearlab.advise(Feeder(), at={"jammed": 1, "age": 0}, out=tmp_path / "now")
    with pytest.raises(wearlab.PolicyError, match=NEVER_SOLVED):
        wearlab.simulate(Feeder(dust=1e-4), policy, decisions=10, horizon=1000, runs=200)
    with pytest.raises(wearlab.PolicyError, match=NEVER_SOLVED):
        wearlab.simulate(gymnasium.make_vec("wearlab:Model-v1", 8, scenario=dusty), policy)
    with pytest.warns(UserWarning, match="never solved"):
        policy.predict([1.0, 0.0])


@pytest.mark.parametrize(
    ("actions", "mend"),
    [
        (range(1, 4), r"range\(3\), and use 1 \+ action"),
        (range(0, 30, 10), r"range\(3\), and use 10 \* action"),
        ([range(2), range(5, 3, -1)], r"range\(2\), and use 5 \+ -1 \* action\[1\]"),
        ((0, 5, 10), r"range\(3\), or a name for each"),
    ],
)
def test_actions_that_are_not_their_indices_are_refused(actions, mend):
    with pytest.raises(wearlab.ScenarioError, match=mend):
        type("Batches", (Feeder,), {"actions": lambda self: actions})()
