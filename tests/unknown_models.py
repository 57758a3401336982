"""Models in which something hidden never changes."""

import wearlab

SKIP, BUY, TEST = range(3)


class Kiosk(wearlab.Model):
    """Papers are stocked for a demand of unknown mean. Only sales are seen, so no stock teaches nothing."""

    means: list[float] = [0.6, 2.5]
    prior: list[float] = [0.7, 0.3]
    shortage: float = 3.0

    costs = ("waste", "lost")
    hidden = ("street",)

    def fields(self):
        return {"street": range(len(self.means)), "sold": range(6)}

    def actions(self):
        return range(6)

    def start(self, state, chance):
        state.street = chance.choice(self.prior)

    def step(self, state, action, chance, tally):
        demand = chance.poisson(self.means[state.street])
        state.sold = min(demand, action)
        tally.waste += action - state.sold
        tally.lost += self.shortage * (demand - state.sold)
        return 1


class Supplier(wearlab.Model):
    """Parts from a new supplier are cheap if it is good. Only a dear test tells, and not for sure."""

    bad_chance: float = 0.4
    test_cost: float = 20.0
    bad_cost: float = 5.0
    bad_time: float = 1.0

    costs = ("parts", "tests")
    hidden = ("bad",)

    def fields(self):
        return {"bad": range(2), "flawed": range(2)}

    def actions(self):
        return ("skip", "buy", "test")

    def start(self, state, chance):
        state.bad = chance.flip(self.bad_chance)

    def step(self, state, action, chance, tally):
        state.flawed = 0
        if action == TEST:
            state.flawed = chance.flip(0.75 if state.bad else 0.25)
            tally.tests += self.test_cost
        elif action == BUY:
            tally.parts += self.bad_cost if state.bad else 1
        else:
            tally.parts += 2
        return self.bad_time if state.bad else 1


class Drill(wearlab.Model):
    """The rock is soft or hard for good. The bit wears unseen, and sooner in hard rock."""

    hard_chance: float = 0.5
    penalty: float = 0.0  # for drilling with a bit that may be blunt

    costs = ("scrap", "bits")
    hidden = ("hard", "blunt")

    def fields(self):
        return {"hard": range(2), "blunt": range(2), "rough": range(2)}

    def actions(self):
        return ("drill", "change")

    def start(self, state, chance):
        state.hard = chance.flip(self.hard_chance)

    def step(self, state, action, chance, tally):
        state.rough = 0
        if action:
            state.blunt = 0
            tally.bits += 3
            return 1
        state.rough = chance.flip(0.7 if state.blunt else 0.1)
        tally.scrap += 4 * state.rough + self.penalty * state.blunt
        state.blunt = max(state.blunt, chance.flip(0.3 if state.hard else 0.05))
        return 1
