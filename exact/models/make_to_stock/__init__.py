"""The make-to-stock model (Das and Sarkar 1999), as a semi-Markov decision process.

A decision falls at the end of each unit. Its state is the machine's age a, and x: the stock and the phase of
the demand. Let R be the survival of the life, T a unit's time, L the time to the failure from age a, and g
the cost per unit of time. With C the cost of lost sales and stock over a span, less g times its length:

    v(a, x) = min(maintain(x), carry_on(a, x))
    carry_on(a, x) = E[C + v(a + T, x'); T < L] + E[C + repair(x'); T >= L],  P(L > t) = R(a + t) / R(a)
    maintain(x) = maintenance_cost + E[C + new(x')],  over the maintenance time
    repair(x) = repair_cost + E[C + new(x')],  over the repair time
    new(x) = carry_on(0, x)

Here x' is what the demand leaves of x, and one unit more if a unit was finished. After a full stock, the
span also holds the wait until the stock has fallen to the restart level.

The age only rises, so given `new`, one backward pass gives v. That leaves a linear system in `new` and g
alone. Where the count of units is observed and the age is not, these equations give only a lower bound, and
the best rule of the count is searched for.

| File | Its job |
|---|---|
| `renewal_demand`, `phases` | The demand during a unit or a stop, where it is not Poisson |
| `stops` | Repair, maintenance and idling |
| `count_clock` | How a unit moves the count, and the chance of surviving it |
| `passes`, `cycles` | A rule's cost and values, by passes over a machine's life |
| `search` | The best rules |
| `resolution`, `problem` | How fine a grid to use; the whole as a discretisation |
| `decision_model` | The same, for the general solvers |

What multi-product needs too is in `exact/models/production`.
"""

from wearlab.exact.models.make_to_stock.problem import MakeToStockProblem
from wearlab.exact.models.make_to_stock.resolution import resolve
from wearlab.systems.make_to_stock import MakeToStock


def build(plant: MakeToStock, level: int) -> MakeToStockProblem:
    return MakeToStockProblem(plant, resolve(plant, level), is_refined=bool(level))
