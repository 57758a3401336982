"""From a scenario to a kernel's named tuple of parameters."""

from typing import Any, TypeVar

from wearlab.core.laws.distributions import Law
from wearlab.sim.kernels.draws import sampler
from wearlab.systems.scenario import Scenario

Packed = TypeVar("Packed", bound=tuple[Any, ...])


def packed(kind: type[Packed], plant: Scenario, **others: Any) -> Packed:
    """A field not among `others` is the scenario's attribute of that name. A law becomes a sampler."""
    values = {name: others[name] if name in others else getattr(plant, name) for name in kind.__annotations__}
    return kind(
        **{name: sampler(value) if isinstance(value, Law) else value for name, value in values.items()}
    )
