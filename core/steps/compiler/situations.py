"""The **situation** in which a step first looks at its action: all that the rest of the step can depend on.

That is the place in its code, the values on the stack, the variables that it may still read, the fields and
the tallies. Paths of chance that lead to one situation go on alike under every action. A situation is known
by a hash of 64 bits, and a state has some thousands at most, so two are confused once in 1e11 states.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NoReturn

from wearlab.core.steps.compiler import arrays, draws
from wearlab.core.steps.compiler.handwritten import Memory, bits_of, give, shifted
from wearlab.core.steps.compiler.values import Array, Handle, Known, List, Native, Opaque, Value
from wearlab.core.steps.compiler.words import FLOAT, WHOLE, Word, hand_over, real, store, whole

_MIXER = 0x2545F4914F6CDD1D  # odd, with well spread bits


def _parts(thing: Any) -> Iterator[Word | Array]:
    """Its words, and the arrays whose entries count too. What a list or a closure holds is not followed."""
    if isinstance(thing, Word):
        yield thing
    elif isinstance(thing, tuple):
        for each in thing:
            yield from _parts(each)
    elif isinstance(thing, Known | Handle) or (isinstance(thing, Native) and draws.is_question(thing)):
        return
    elif isinstance(thing, List | Opaque):
        hand_over()
    elif isinstance(thing, Value):
        yield from _parts(tuple(vars(thing).values()))
        if isinstance(thing, Array):
            yield thing


def end_with_hash(place: int, values: Iterable[Value], room: Word) -> NoReturn:
    """Write the situation's hash to this address, and return."""
    key = Memory.new(int)
    key.write(whole(place))

    def mix(word: Word) -> None:
        mixed = (key.read() ^ (bits_of(word) if word.kind == FLOAT else word.to(WHOLE))) * _MIXER
        mixed = (mixed ^ shifted(mixed, -32)) * _MIXER
        key.write(mixed ^ shifted(mixed, -32))

    def mix_entry(array: Array, places: tuple[Word, ...]) -> None:
        mix(arrays.element(array, places).value)

    for part in _parts(tuple(values)):
        if isinstance(part, Array):
            arrays.each_place(part.shape, partial(mix_entry, part))
        elif part.known is None:
            mix(part)
    store(key.read(), room)
    give(real(0))
