"""What a system's compiled kernel consists of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from wearlab.core.arrays import Floats

Fields = Sequence[tuple[Any, ...]]  # of a NumPy record: a name, a type, and perhaps a shape


@dataclass(frozen=True)
class Parts:
    """The many parts of one kind that a plant may have, such as machines or products.

    Their `state` and `sources` become arrays in the record, and their `tallies` the array `tally.parts`.
    """

    count: Callable[[Any], int]  # in a scenario
    state: Fields
    sources: tuple[str, ...]
    tallies: tuple[str, ...]


@dataclass(frozen=True)
class Kernel:
    """`reset`, `step` and `observe` are compiled. They take the packed parameters and one machine's record.

    Attributes:
        parameters: A named tuple's class that no other kernel has, with a field `discount_per_time`.
        pack: From a scenario to those parameters.
        reset: From the start state to the first decision.
        step: With an action, on to the next decision. Returns its cost, duration and discount factor. That
            factor is 0 if the plant has ended, and it must then be reset.
        observe: Writes the observation, in natural units.
        state: The fields of one machine.
        sources: The names of its random streams.
        block_sources: Those that are busy and serve one law each, and so can draw in blocks.
        parts: What it keeps for each of many parts.
        allows: Whether an action is allowed at the present decision, if the plant forbids any.
        fuse: From a scenario, its parameters, its record and a rule: to any `fused` loop, with an `address`.
        member_packer: A subclass of `MemberPacker` that is quicker for this system.
        tally_room: If the tallies' names vary: so many are kept as `tally.amounts`, in place of named ones.
    """

    parameters: type
    pack: Callable[[Any], Any]
    reset: Callable[[Any, Any], None]
    step: Callable[[Any, Any, Any], tuple[float, float, float]]
    observe: Callable[[Any, Any, Floats], None]
    state: Fields
    sources: tuple[str, ...]
    block_sources: tuple[str, ...] = ()
    parts: Parts | None = None
    allows: Callable[[Any, Any, Any], bool] | None = None
    fuse: Callable[[Any, Any, Any, Any], Any] | None = None
    member_packer: Callable[[Any, Callable[[Any], Any]], Any] | None = None
    tally_room: int = 0

    def __post_init__(self) -> None:
        BY_PARAMETERS[self.parameters] = self


BY_PARAMETERS: dict[type, Kernel] = {}  # compiled loops know a plant only by the class of its parameters
