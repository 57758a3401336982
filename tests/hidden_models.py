"""Models with hidden fields, whose optima are known from outside."""

import wearlab

IDLE, PRODUCE, INSPECT, MAINTAIN = range(4)


class Tool(wearlab.Model):
    """A tool wears unseen, and spoils parts. A `gauge` also reads it after every period, for nothing."""

    gauge: list[float] = [0.0, 0.0]  # the chance that it rings, if the tool is sharp or worn

    costs = ("scrap", "upkeep", "holding", "lost_sales")
    counts = ("inspections",)
    hidden = ("worn",)

    def fields(self):
        return {"worn": range(2), "stock": range(6), "signal": range(2), "ring": range(2)}

    def actions(self):
        return ("idle", "produce", "inspect", "maintain")

    def step(self, state, action, chance, tally):
        was_worn, state.signal = state.worn, 0
        if action == MAINTAIN:
            tally.upkeep += 7
            state.worn = 0
        if action == INSPECT:
            tally.upkeep += 0.4
            tally.inspections += 1
            state.signal = chance.flip(0.9 if was_worn else 0.05)
        if action == PRODUCE and state.stock < 5:
            if chance.flip(0.4 if was_worn else 0.05):
                state.signal = 1
                tally.scrap += 3
            else:
                state.stock += 1
            if chance.flip(0.04):
                state.worn = 1
        if chance.flip(0.6):
            if state.stock:
                state.stock -= 1
            else:
                tally.lost_sales += 8
        tally.holding += state.stock / 10
        state.ring = chance.flip(self.gauge[state.worn])
        return 1


class Tiger(wearlab.Model):
    """Kaelbling, Littman and Cassandra (1998). It has rewards, and a random start."""

    costs = ("loss",)
    hidden = ("side",)

    def fields(self):
        return {"side": range(2), "heard": range(2)}

    def actions(self):
        return ("listen", "open left", "open right")

    def start(self, state, chance):
        state.side = chance.flip(0.5)

    def step(self, state, action, chance, tally):
        if action:
            tally.loss += 100 if action - 1 == state.side else -10
            state.side, state.heard = chance.flip(0.5), 0
        else:
            tally.loss += 1
            state.heard = state.side if chance.flip(0.85) else 1 - state.side
        return 1


class Bearing(wearlab.Model):
    """In hours. A crack begins unseen, and is only known by the failure. So the belief drifts slowly."""

    onset: float = 0.001
    failure: float = 0.002

    costs = ("upkeep",)
    hidden = ("cracked",)

    def fields(self):
        return {"cracked": range(2), "down": range(2)}

    def actions(self):
        return ("run", "replace")

    def step(self, state, action, chance, tally):
        if state.down or action:
            time = 24 if state.down else 4
            tally.upkeep += 50_000 if state.down else 3000
            state.cracked, state.down = 0, 0
            return time
        if state.cracked:
            state.down = chance.flip(self.failure)
        else:
            state.cracked = chance.flip(self.onset)
        return 1


class Batch(wearlab.Model):
    """All parts come from one batch, which is good or bad for ever."""

    bad_chance: float = 0.3

    costs = ("upkeep",)
    hidden = ("bad",)

    def fields(self):
        return {"bad": range(2), "age": range(8), "broke": range(2)}

    def actions(self):
        return ("run", "replace")

    def start(self, state, chance):
        state.bad = chance.flip(self.bad_chance)

    def step(self, state, action, chance, tally):
        is_replaced = action == 1 or state.age == 7
        state.broke = 0 if is_replaced else chance.flip(state.age * (0.01 + 0.05 * state.bad))
        tally.upkeep += is_replaced + 6 * state.broke
        state.age = 0 if is_replaced or state.broke else state.age + 1
        return 1


class Pair(wearlab.Model):
    """Two machines, in stages, with a vector action. A step lasts longer if the first is worn."""

    costs = ("upkeep", "waste")
    hidden = ("wear",)

    def fields(self):
        return {"wear": [range(2), range(1, 4, 2)], "alarm": [range(2)] * 2}

    def actions(self):
        return [("run", "fix")] * 2

    def stages(self):
        return 2

    def step(self, state, action, chance, tally):
        time = 1 + 2 * state.wear[0]
        for machine in range(2):
            if action[machine]:
                state.wear[machine] = machine
                tally.upkeep += 6
        return time

    def advance(self, state, stage, chance, tally):
        is_worn = state.wear[stage] > stage
        tally.waste += 5 * is_worn
        state.alarm[stage] = chance.flip(0.7 if is_worn else 0.2)
        if chance.flip(0.1):
            state.wear[stage] = 1 + 2 * stage
