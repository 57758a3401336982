"""Small random decision models with huge costs, and their costs in rational arithmetic."""

import math
from fractions import Fraction

import numpy as np

import wearlab

STATES, ACTIONS = 6, 3
UNIT = 2.0**300
METHODS = ("policy-iteration", "value-iteration", "linear-program")
# The average cost is the limit of rate x discounted cost. This rate is far below any cost's reciprocal.
VANISHING_RATE = Fraction(1, 10**260)


class Tabled(wearlab.Model):
    """The weather changes nothing, but it makes the model large, and gives it a stage."""

    prices: list[list[float]] = [[1.0]]  # in the unit, since no key may reach 1e30
    times: list[list[float]] = [[1.0]]
    moves: list[list[list[float]]] = [[[1.0]]]
    climates: int = 1
    costs = ("paid",)

    def fields(self):
        return {"place": range(len(self.prices)), "weather": range(self.climates)}

    def actions(self):
        return range(len(self.prices[0]))

    def step(self, state, action, chance, tally):
        place = state.place
        tally.paid += UNIT * self.prices[place, action]
        state.place = chance.choice(self.moves[place, action])
        return self.times[place, action]

    def stages(self):
        return 1

    def advance(self, state, stage, chance, tally):
        state.weather = (7 * state.weather + chance.binomial(3, 0.4) + state.place) % self.climates


def random_plant(seed, climates=1):
    """Its chances are binary fractions, so each row sums to one exactly."""
    rng = np.random.default_rng(seed)
    prices = rng.integers(0, 20, (STATES, ACTIONS)) / 2
    times = rng.choice([0.5, 1, 2], (STATES, ACTIONS))
    moves = np.zeros((STATES, ACTIONS, STATES))
    for place, action in np.ndindex(STATES, ACTIONS):
        targets = rng.choice(STATES, rng.integers(1, 3))
        if rng.random() < 0.4:  # onward, so that there are transient states and several closed classes
            targets = np.maximum(targets, place)
        np.add.at(moves[place, action], targets, 1 / len(targets))
        if targets.min() > place and rng.random() < 0.3:
            times[place, action] = 0
    huge = 10.0 ** rng.choice([9, 12, 15, 18, 30, 100], 2)
    for _ in range(rng.integers(1, 5)):
        place, price = rng.integers(STATES), rng.choice(huge)
        kind = rng.choice(["action", "state", "reward", "rare", "dead end"], p=[0.3, 0.3, 0.1, 0.2, 0.1])
        if kind in ("action", "reward"):
            prices[place, rng.integers(ACTIONS)] = price if kind == "action" else -price / 3
        else:
            prices[place] = price
        if kind == "dead end" and place:
            moves[place], times[place] = np.eye(STATES)[place], 1
        if kind == "rare" and place and moves[moves > 0].min() > 0.1:  # every way there has a tiny chance
            kept = moves[:, :, place] * 2.0 ** -int(rng.choice([20, 30, 40]))
            moves[:, :, 0] += moves[:, :, place] - kept
            moves[:, :, place], times[times == 0] = kept, 1
    keys = {"prices": (prices / UNIT).tolist(), "times": times.tolist(), "moves": moves.tolist()}
    return Tabled(**keys, climates=climates, discount_rate=float(rng.choice([0, 0, 0.01, 0.2])))


def _ahead(plant, place, action):
    time = plant.times[place][action]
    discount = Fraction(math.exp(-plant.discount_rate * time))
    discount = discount if plant.discount_rate else 1 / (1 + VANISHING_RATE * Fraction(time))
    chances = [Fraction(chance) for chance in plant.moves[place][action]]
    return [discount * chance / sum(chances) for chance in chances]


def _values(plant, actions):
    rows = [
        [(other == place) - chance for other, chance in enumerate(_ahead(plant, place, action))]
        + [Fraction(UNIT * plant.prices[place][action])]
        for place, action in enumerate(actions)
    ]
    for place in range(STATES):
        pivot = rows[place] = [entry / rows[place][place] for entry in rows[place]]
        for other, row in enumerate(rows):
            if other != place and row[place]:
                rows[other] = [entry - row[place] * each for entry, each in zip(row, pivot, strict=True)]
    return [row[-1] for row in rows]


def exact_cost(plant, actions):
    return float(_values(plant, actions)[0] * (1 if plant.discount_rate else VANISHING_RATE))


def exact_optimum(plant):
    def q(place, action):
        ahead = zip(_ahead(plant, place, action), values, strict=True)
        return Fraction(UNIT * plant.prices[place][action]) + sum(chance * value for chance, value in ahead)

    actions, better = None, [0] * STATES
    while actions != better:
        actions, values = better, _values(plant, better)
        better = [min(range(ACTIONS), key=lambda action: q(place, action)) for place in range(STATES)]
    return exact_cost(plant, actions)


def faults(seed, climates=1, methods=METHODS):
    """Each way in which wearlab differs from rational arithmetic on this seed's plant."""
    plant, found = random_plant(seed, climates), []
    least = exact_optimum(plant)

    def check(what, cost, right):
        if not math.isclose(cost, right, rel_tol=1e-6, abs_tol=1e-9):
            found.append(f"{what} is {cost:.9g}, and not {right:.9g}")

    for method in methods:
        best = wearlab.solve(plant, method)
        check(f"{method}'s cost", best.cost, least)
        check(f"{method}'s bound", best.bound, least)
        check(f"{method}'s certificate", best.certified, True)
    for actions in np.random.default_rng(seed).integers(ACTIONS, size=(2, STATES)):
        scored = wearlab.evaluate(plant, lambda place, actions=actions: actions[place])
        check(f"the cost of {actions}", scored.cost, exact_cost(plant, actions))
    return found
