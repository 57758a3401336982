"""Where the compiler is wrong, Python's answer stands. These tests make it wrong: // then rounds up."""

import operator

import pytest

import wearlab
from wearlab.core.errors import SlowModelWarning
from wearlab.core.steps.compiler import numbers

SEVEN = 7  # Python itself would divide a literal


@pytest.fixture(autouse=True)
def wrong_division(monkeypatch):
    divide, negate = numbers.BINARY[operator.floordiv], numbers.UNARY[operator.neg]
    monkeypatch.setitem(
        numbers.BINARY, operator.floordiv, lambda top, bottom: negate(divide(negate(top), bottom))
    )


class Year(wearlab.Model):
    """The last days lie beyond any episode of the trial."""

    place: str = "tally"
    costs = ("cost",)

    def fields(self):
        return {"day": range(300)}

    def actions(self):
        return ("go",)

    def share(self, place, day):
        return SEVEN // 2 / 10 if self.place == place and day >= 290 else 0

    def step(self, state, action, chance, tally):
        tally.cost += 30 * (self.share("tally", state.day) + chance.flip(self.share("chance", state.day)))
        if chance.flip(1e-6):
            tally.cost += 30e6 * self.share("rare branch", state.day)
        state.day = (state.day + 1) % 300
        return 1

    def stages(self):
        return 1

    def advance(self, state, stage, chance, tally):
        tally.cost += 30 * self.share("stage", state.day)


@pytest.mark.parametrize("place", ["tally", "chance", "rare branch", "stage"])
def test_a_difference_in_late_states(place):
    with pytest.warns(SlowModelWarning, match="gives other results"):
        best = wearlab.solve(Year(place=place))
    assert best.cost == pytest.approx(0.3) and "gives other results" in best.warnings[0]


class Needle(wearlab.Model):
    """Of 40,000 states and actions one is wrong, and there the best policy stays for ever."""

    costs = ("cost",)

    def fields(self):
        return {"place": range(20_000)}

    def actions(self):
        return ("move", "stay")

    def step(self, state, action, chance, tally):
        is_special = action and state.place == 12_345
        tally.cost += SEVEN // 2 if is_special else 10
        state.place = state.place if is_special else (state.place + 1) % 20_000
        return 1


def test_a_difference_in_the_one_state_that_the_optimum_visits():
    with pytest.warns(SlowModelWarning, match="gives other results"):
        assert wearlab.solve(Needle()).cost == pytest.approx(3)
