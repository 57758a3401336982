"""Evenly spread random numbers, so that a rare event is counted almost as often as it should be.

At the k-th try of a cell and action, the first number of each stream is the fraction of a random start plus k
times an irrational. A chance of p is then seen n p times in n tries, give or take about one, where
independent numbers would miss by the root of n p.
"""

import itertools
import math
from typing import Any

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.compiling import inlined
from wearlab.sim.kernels.variates import STREAM, fix_next_bits

STRATUM = np.dtype([("word", "i8"), ("stride", "u8"), ("start", "u8")])
_MIXING = 0x9E3779B97F4A7C15


def strata_of(record: np.dtype[Any], rng: np.random.Generator) -> Array:
    """One for each stream of the plant that does not draw in blocks. The irrationals are roots of primes."""
    assert record.fields
    offsets = [
        first
        for name, (kind, offset, *_) in record.fields.items()
        if kind.base == STREAM and name != "auxiliary"
        for first in range(offset, offset + kind.itemsize, STREAM.itemsize)
    ]
    primes = (
        each for each in itertools.count(2) if all(each % low for low in range(2, math.isqrt(each) + 1))
    )
    rows = [
        (offset // 8, math.isqrt(prime << 128) % 2**64, int(rng.integers(2**64, dtype=np.uint64)) | 1)
        for offset, prime in zip(offsets, primes, strict=False)
    ]
    return np.array(rows, STRATUM)


@inlined
def spread_evenly(strata: Array, words: Array, pair: int, tries: float) -> None:
    """`words` is one machine's record."""
    mixed = np.uint64(pair + 1) * np.uint64(_MIXING)
    mixed ^= mixed >> np.uint64(29)
    for place in range(len(strata)):
        own = strata[place]
        fix_next_bits(words, own.word, mixed * own.start + np.uint64(tries) * own.stride)
