"""Models for the tests. Each is compiled once, so tests vary their keys."""

import numpy as np

import wearlab
from wearlab.systems import catalog

WORKSHOP = catalog.SYSTEMS["model"]


class Tables(wearlab.Model):
    """Any semi-Markov decision process, from its tables by state and action. Stage 0 then moves it again."""

    moves: list[list[list[float]]] = [[[1.0]]]
    prices: list[list[float]] = [[1.0]]
    durations: list[list[float]] = [[1.0]]
    first: list[float] = [1.0]
    shocks: list[list[float]] = [[1.0]]
    shock_cost: float = 0
    has_shocks: bool = False

    costs = ("cost",)
    counts = ("moved", "time")
    count_ratios = {"moves_per_time": ("moved", "time")}

    def fields(self):
        return {"place": range(len(self.moves))}

    def actions(self):
        return range(self.moves.shape[1])

    def start(self, state, chance):
        state.place = chance.choice(self.first)

    def step(self, state, action, chance, tally):
        place, state.place = state.place, chance.choice(self.moves[state.place, action])
        tally.cost += self.prices[place, action]
        tally.moved += place != state.place
        tally.time += self.durations[place, action]
        return self.durations[place, action]

    def stages(self):
        return int(self.has_shocks)

    def advance(self, state, stage, chance, tally):
        tally.cost += self.shock_cost * state.place
        state.place = chance.choice(self.shocks[state.place])


def certain(following, prices, durations=None, first=0, **keys):
    """A deterministic one: the next state, by state and action."""
    eye = np.eye(len(following))
    durations = np.ones(np.shape(following)) if durations is None else durations
    return Tables(moves=eye[following], prices=prices, durations=durations, first=eye[first], **keys)


class AgeReplacement(wearlab.Model):
    """A unit may be replaced after each interval, or after a random one if that is zero."""

    life: wearlab.Law = {"dist": "weibull", "shape": 2.5, "scale": 1000}
    gap: wearlab.Law = {"dist": "exponential", "mean": 100}
    interval: float = 50
    oldest: float = 2000

    costs = ("upkeep",)

    def fields(self):
        return {"age": wearlab.Real(0, self.oldest)}

    def actions(self):
        return ("keep", "replace")

    def step(self, state, action, chance, tally):
        age = state.age
        if action or age >= self.oldest:
            age = 0.0
            tally.upkeep += 1
        following = min(age + (self.interval or chance.draw(self.gap)), self.oldest)
        life = chance.draw(self.life, above=age)
        tally.upkeep += 5 * (life <= following)
        state.age = following * (life > following)
        return min(life, following) - age


class Bank(wearlab.Model):
    """Independent units that fail, in stages. Its states and its actions both grow as 2 to the units."""

    units: int = 3
    K: float = 2

    costs = ("setup", "down")

    def fields(self):
        return {"failed": [range(2)] * self.units, "unused": range(0, 10**9, 5)}

    def actions(self):
        return [("leave", "mend")] * min(self.units, 3)

    def step(self, state, action, chance, tally):
        tally.setup += self.K * (action.sum() > 0) + 0.1 * action.sum()
        for unit in range(self.units):
            if action[unit % len(action)]:
                state.failed[unit] = False
        tally.down += (state.failed[0] == 1) + (state.failed[1] == 1) + state.failed[2:].sum()
        return 1

    def stages(self):
        return self.units

    def advance(self, state, stage, chance, tally):
        state.failed[stage] = max(state.failed[stage], chance.flip(0.1))

    def heuristics(self):
        def mend_from(failed, count):
            return np.repeat(failed.sum(axis=-1, keepdims=True) >= count, min(self.units, 3), axis=-1)

        return {"Mend_all": (mend_from, {"count": range(1, 4)})}
