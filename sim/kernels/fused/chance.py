"""The draws within a fused loop: `variates.uniform`, a flip, and a count or a choice that has a guide."""

from wearlab.core.steps.chance import BINOMIAL, CHOICE, FLIP, NEGATIVE_BINOMIAL, POISSON
from wearlab.core.steps.compiler.flow import when
from wearlab.core.steps.compiler.handwritten import Memory, bits_of, give, pointer, shifted, small_at
from wearlab.core.steps.compiler.words import FLOAT, WHOLE, Word, call_address, real, select, whole
from wearlab.sim.kernels.guides import GUIDE, GUIDE_BITS, KINDS, MIXER, SEVERAL, SLICE_BITS
from wearlab.sim.kernels.own_chance import DRAWING


def _coming_bits(stream: Memory) -> Word:
    return stream["a"].read() + stream["b"].read() + stream["counter"].read()


def next_bits(stream: Memory) -> Word:
    bits, b, c = _coming_bits(stream), stream["b"].read(), stream["c"].read()
    stream["counter"].add(1)
    stream["a"].write(b ^ shifted(b, -11))
    stream["b"].write(c + shifted(c, 3))
    stream["c"].write((shifted(c, 24) | shifted(c, -40)) + bits)
    return bits


def uniform(stream: Memory) -> Word:
    return (shifted(next_bits(stream), -12).to(FLOAT) + 0.5) * 2.0**-52


def branch(stream: Memory, other: Memory) -> None:
    for name in "abc":
        other[name].write(next_bits(stream))
    other["counter"].write(whole(1))


def _from_guide(guides: Memory, stream: Memory, tag: Word, first: Word, second: Word) -> None:
    """It goes on only if the guide does not have the answer."""
    mixed, mixer = tag, MIXER - 2**64
    for number in (first, second):
        mixed = (mixed ^ bits_of(number)) * mixer
        mixed ^= shifted(mixed, -32)
    guide = guides[shifted(mixed * mixer, GUIDE_BITS - 64)]
    is_own = guide["tag"].read().equals(tag)
    is_own &= guide["first"].read().equals(first) & guide["second"].read().equals(second)

    def look_up() -> None:
        held = small_at(guide["slices"].address, "i8", shifted(_coming_bits(stream), SLICE_BITS - 64))

        def take() -> None:
            next_bits(stream)
            give((held - 1).to(FLOAT))

        when((held > 0) & (held < SEVERAL), take)

    when(is_own, look_up)


def _ask(drawing: Memory, *question: Word) -> None:
    """On a copy. The loop's own can stay in registers, as long as no other code has its address."""
    copy = Memory.new(DRAWING)
    for name in ("draw", "guides"):
        copy[name].write(drawing[name].read())
    copy["stream"].assign(drawing["stream"])
    answer = call_address(pointer(drawing["ask"].read()), copy.address, *question)
    drawing["stream"].assign(copy["stream"])
    give(answer)


def write_answer(chance: Word, kind: Word, subject: Word, first: Word, second: Word) -> None:
    """All else is left to `own_chance.ask`."""
    drawing = Memory(chance, DRAWING)
    stream, guides = drawing["stream"], Memory(pointer(drawing["guides"].read()), GUIDE)
    when(
        kind.equals(FLIP) & (first >= 0) & (first <= 1),
        lambda: give(select(uniform(stream) < first, real(1), real(0))),
    )
    tag = kind + subject.to(WHOLE) * KINDS
    when(
        kind.equals(CHOICE) | kind.equals(POISSON) | kind.equals(BINOMIAL) | kind.equals(NEGATIVE_BINOMIAL),
        lambda: _from_guide(guides, stream, tag, first, second),
    )
    _ask(drawing, kind, subject, first, second)
