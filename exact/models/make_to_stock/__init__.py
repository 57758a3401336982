"""The make-to-stock model.

| File | Its job |
|---|---|
| `durations`, `demand`, `renewal_demand`, `phases` | The demand during a unit or a stop |
| `stops` | Repair, maintenance and idling |
| `clock`, `age_clock`, `count_clock` | How a unit moves the age or count, and the chance of surviving it |
| `passes`, `cycles`, `renewals` | A rule's cost and values, by passes over a machine's life |
| `rules`, `search` | From a policy to a rule; the best rules |
| `resolution`, `problem` | How fine a grid to use; the whole as a discretisation |
| `decision_model` | The same, for the general solvers |
"""

from wearlab.exact.models.make_to_stock.problem import MakeToStockProblem
from wearlab.exact.models.make_to_stock.resolution import resolve
from wearlab.systems.make_to_stock import MakeToStock


def build(plant: MakeToStock, level: int) -> MakeToStockProblem:
    return MakeToStockProblem(plant, resolve(plant, level))
