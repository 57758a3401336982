"""Models whose long-run cost depends on the start or on early chance, against closed forms."""

import wearlab
from wearlab.sim.processes.own_model import Plant


class Supplier(wearlab.Model):
    """A bad supplier, drawn once, costs `loss` a step where a good one costs 1. Its steps take `time`."""

    bad: float = 0.01
    loss: float = 100.0
    time: float = 1.0
    switch: float = 0.0
    costs = ("scrap",)

    def fields(self):
        return {"is_bad": range(2)}

    def actions(self):
        return range(2)

    def start(self, state, chance):
        state.is_bad = chance.flip(self.bad)

    def step(self, state, action, chance, tally):
        if chance.flip(self.switch):
            state.is_bad = 1 - state.is_bad
        tally.scrap += 2 * chance.flip(0.5) * (self.loss if state.is_bad else 1.0)
        return self.time if state.is_bad else 1.0


class Ruin(wearlab.Model):
    """A slow fair walk from 1 ends at 4 with a chance of a quarter, and else at 0."""

    costs = ("rent",)

    def fields(self):
        return {"place": range(5)}

    def actions(self):
        return range(2)

    def start(self, state, chance):
        state.place = 1

    def step(self, state, action, chance, tally):
        if 0 < state.place < 4 and chance.flip(0.05):
            state.place += 2 * chance.flip(0.5) - 1
        tally.rent += 10 + (state.place == 4) * 4 + (0 < state.place < 4) * 50
        return 1


def idle():
    return 0


def assert_covers(run, cost, width):
    half = (run.ci_high - run.ci_low) / 2
    assert abs(run.cost - cost) < 2 * half < 2 * width * cost


def test_a_rare_costly_start_is_seen():
    assert_covers(wearlab.simulate(Supplier(), idle, precision=0.1), 0.99 + 0.01 * 100, 0.11)


def test_classes_count_by_their_chance_and_not_by_their_time():
    run = wearlab.simulate(Supplier(bad=0.5, loss=20, time=10), idle)
    assert_covers(run, (1 + 20 / 10) / 2, 0.011)
    assert not run.warnings and run.decisions < 10**8


def test_runs_wait_for_an_early_choice():
    assert_covers(wearlab.simulate(Ruin(), idle, precision=0.02), 11, 0.021)


def test_simpy_adds_runs_too_and_says_if_they_are_few():
    run = wearlab.simulate(Supplier(bad=0.5, loss=3), idle, engine="simpy", decisions=64_000)
    assert_covers(run, 2, 0.2)
    assert run.decisions == 64_000 and "too few" in run.warnings[0]


def test_one_class_that_mixes_slowly_is_simulated_as_ever(monkeypatch):
    plant = Supplier(bad=0.5, loss=2, switch=1e-4)
    probed = wearlab.simulate(plant, idle, decisions=2_000_000)
    monkeypatch.setattr(Plant, "may_split", False)
    assert probed.cost == wearlab.simulate(plant, idle, decisions=2_000_000).cost
