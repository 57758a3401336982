import wearlab


class Kiln(wearlab.Model):
    relining_cost: float = 6
    loss: wearlab.Law = {"dist": "exponential", "mean": 0.4}

    costs = ("fuel", "relining")

    def fields(self):
        return {"wear": wearlab.Real(0, 4)}

    def actions(self):
        return ("fire", "reline")

    def step(self, state, action, chance, tally):
        if action == 1:
            state.wear = 0.0
            tally.relining += self.relining_cost
        tally.fuel += state.wear
        state.wear = min(state.wear + chance.draw(self.loss), 4.0)
        return 1
