"""A law as a record in memory, for a compiled step and for those who answer its `chance`."""

import math
from functools import cache, lru_cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import get_cython_function_address, intrinsic

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined, inlined_early, not_inlined, simulating
from wearlab.core.laws import bent_tables, distributions
from wearlab.core.laws.distributions import TIE, Law
from wearlab.core.pointers import Callback, address_of, call, floats_at, native, record_at

WEIBULL, GAMMA, LOGNORMAL, UNIFORM, TRIANGULAR, TABULATED, GEOMETRIC, DISCRETE = range(8)
# `gamma_tail` is the address of SciPy's gammaincc, and `table` of `size`
# columns. A continuous law has the rows of its `bent_table`, and twice `pieces` of its `moment_blocks`.
# A discrete one has its values, the chances from each on, and the chance of each.
TIMES, HAZARDS, BENDS = range(3)
VALUES, FROM_ON, CHANCES = range(3)
LAW = np.dtype(
    [
        ("mean", "f8"),
        ("kind", "i8"),
        ("gamma_tail", "i8"),
        ("table", "i8"),
        ("size", "i8"),
        ("blocks", "i8"),
        ("pieces", "i8"),
    ]
    + [(name, "f8") for name in ("first", "second", "third")]
    + [(name, "i8") for name in ("last", "last_time", "tabulate")]
)
law_at = record_at(LAW)
_KEPT = 64  # laws


@inlined_early
def row(law: Any, which: int) -> Floats:
    return floats_at(law.table + 8 * which * law.size, law.size)  # type: ignore[no-any-return]


@inlined
def count_up_to(rising: Floats, value: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rising[middle] <= value else (low, middle)
    return low


@inlined
def _piece_of(rising: Floats, value: float) -> int:
    return min(max(count_up_to(rising, value), 1), len(rising) - 1) - 1


@inlined
def _hazard_within(law: Any, piece: int, t: float) -> float:
    """An unbounded law's last piece goes on for ever."""
    times, hazards = row(law, TIMES), row(law, HAZARDS)
    share = max(t - times[piece], 0.0) / (times[piece + 1] - times[piece])
    share += row(law, BENDS)[piece] * share * (1 - share)
    return float(hazards[piece] + share * (hazards[piece + 1] - hazards[piece]))


@not_inlined
def hazard_at(law: Any, t: float) -> float:
    """Of a continuous law."""
    return math.inf if t >= law.third else _hazard_within(law, _piece_of(row(law, TIMES), t), t)


@not_inlined
def time_at(law: Any, hazard: float) -> float:
    times, hazards = row(law, TIMES), row(law, HAZARDS)
    piece = _piece_of(hazards, hazard)
    risen = max(hazard - hazards[piece], 0.0) / (hazards[piece + 1] - hazards[piece])
    bend = row(law, BENDS)[piece]
    share = 2 * risen / (1 + bend + math.sqrt((1 + bend) * (1 + bend) - 4 * bend * risen))
    share = min(share, 1.0) if law.third < math.inf else share
    return float(times[piece] + share * (times[piece + 1] - times[piece]))


@inlined
def locate(law: Any, t: float) -> tuple[int, float]:
    """The piece of a continuous law's table in which this time lies, and the hazard."""
    piece = _piece_of(row(law, TIMES), t)
    return piece, _hazard_within(law, piece, t)


_piece_moments, _joined = inlined(bent_tables.piece_moments), inlined(bent_tables.joined)


@not_inlined
def _part_of_piece(law: Any, piece: int, width: float, rise: float) -> tuple[float, ...]:
    """As a block."""
    times = row(law, TIMES)
    bend = row(law, BENDS)[piece] * width / (times[piece + 1] - times[piece])
    within, first, second = _piece_moments(max(rise, 0.0), bend)
    return within, first * width, second * width * width, 1 - within, width


@inlined
def moments_between(law: Any, low: Any, high: Any) -> tuple[float, float]:
    """The mean, beyond `low`, and the variance of a draw between two places that have been `locate`d."""
    times, hazards, piece = row(law, TIMES), row(law, HAZARDS), low.piece + 1
    if high.piece == low.piece:
        whole = _part_of_piece(law, low.piece, high.value - low.value, high.hazard - low.hazard)
    else:
        whole = _part_of_piece(law, low.piece, times[piece] - low.value, hazards[piece] - low.hazard)
        while piece < high.piece:
            block, count = law.pieces + piece, 1
            while not block & 1 and piece + 2 * count <= high.piece:
                block, count = block >> 1, 2 * count
            whole, piece = _joined(whole, floats_at(law.blocks + 40 * block, 5)), piece + count
        last = _part_of_piece(law, piece, high.value - times[piece], high.hazard - hazards[piece])
        whole = _joined(whole, last)
    if not whole[0] > 0:
        return whole[4] / 2, whole[4] * whole[4] / 12
    mean = whole[1] / whole[0]
    return mean, whole[2] / whole[0] - mean * mean


@inlined
def atoms_between(law: Any, above: float, below: float) -> tuple[int, int, float]:
    """Of a discrete law: the first, the one after the last, and what is to be added to their values."""
    shift = (
        float(math.floor(above * (1 + TIE))) if law.kind == GEOMETRIC and above > 0 else 0.0
    )  # it has no memory
    values = row(law, VALUES)[:-1]
    first = count_up_to(values, above * (1 + TIE) - shift) if above > 0 else 0
    return first, count_up_to(values, below * (1 + TIE) - shift), shift


def _special_function(_: Any, address: Any, shape: Any, x: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), ir.DoubleType(), ir.IntType(32)])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), [*given[1:], ir.IntType(32)(0)])

    return types.float64(types.int64, types.float64, types.float64), lower


special_function = intrinsic(_special_function)  # one of SciPy's, of two numbers, by its address


@inlined
def _gamma_survival(law: Any, t: float) -> float:
    """It is slow, and a listing asks for the same again in each run of a row, so the last is kept.

    The time is kept mixed with its result, so that no thread can read a pair of which another wrote half.
    """
    last, bits = law.last, np.float64(t).view(np.int64)
    if law.last_time ^ last != bits:
        last = np.float64(special_function(law.gamma_tail, law.first, t / law.second)).view(np.int64)
        law.last, law.last_time = last, last ^ bits
    return float(np.int64(last).view(np.float64))


@simulating
def _survival(address: int, t: float) -> float:
    law = law_at(address)
    if t != t:
        raise ValueError
    if t < 0 or (t == 0 and law.kind != DISCRETE):
        return 1.0
    if law.kind == WEIBULL:
        return math.exp(-math.pow(t / law.second, law.first))
    if law.kind == GAMMA:
        return _gamma_survival(law, t)
    if law.kind == LOGNORMAL:
        return math.erfc((math.log(t) - law.first) / (law.second * math.sqrt(2))) / 2
    if law.kind == GEOMETRIC:
        return math.pow(1 - law.first, np.floor(t * (1 + TIE)))
    if law.kind == DISCRETE:
        return float(row(law, FROM_ON)[count_up_to(row(law, VALUES)[:-1], t * (1 + TIE))])
    if law.kind == TABULATED:
        return math.exp(-hazard_at(law, t))
    low, mode, high = law.first, law.second, law.third
    if t <= low or t >= high:
        return 1.0 if t <= low else 0.0
    if law.kind == UNIFORM:
        return float((high - t) / (high - low))
    if t < mode:
        return float(1 - (t - low) * (t - low) / ((high - low) * (mode - low)))
    return float((high - t) * (high - t) / ((high - low) * (high - mode)))


def _parameters(law: Law) -> tuple[int, float, float]:
    if isinstance(law, distributions.Weibull | distributions.Gamma):
        return GAMMA if isinstance(law, distributions.Gamma) else WEIBULL, law.shape, law.scale
    if isinstance(law, distributions.Lognormal):
        return LOGNORMAL, law.mu, law.sigma
    if isinstance(law, distributions.Uniform):
        return UNIFORM, law.low, 0.0
    if isinstance(law, distributions.Triangular):
        return TRIANGULAR, law.low, law.mode
    if isinstance(law, distributions.Geometric):
        return GEOMETRIC, law.p, 0.0
    return TABULATED if law.atoms is None else DISCRETE, 0.0, 0.0


def survival_address() -> int:
    """Of the function of a law's address and a time. Only a step that uses it waits for it to be compiled."""
    return native(_survival, (int, float))


_waiting: "WeakValueDictionary[int, PackedLaw]" = WeakValueDictionary()  # by address, for their tables


def _tabulate(address: int) -> float:
    _waiting[address].tabulate()
    return 0.0


_TABULATE = Callback(_tabulate, (int,))


@inlined
def need_table(law: Any) -> None:
    if law.tabulate and call(law.tabulate, (address_of(law),))[0]:
        raise ValueError


class PackedLaw:
    """Its `address` is valid while it lives. `third` is the end of the law's support.

    A table takes some hundredths of a second, and a simulation of a named law seldom reads it. So for one
    that `is_only_drawn`, on one thread, that waits for `need_table`.
    """

    def __init__(self, law: Law, is_only_drawn: bool = False) -> None:
        kind, first, second = _parameters(law)
        self._law, tail = law, _gamma_tail() if kind == GAMMA else 0
        self._record = np.array([(law.mean, kind, tail, 0, 0, 0, 0, first, second, law.upper, 0, 0, 0)], LAW)
        self.address = int(self._record.ctypes.data)
        if is_only_drawn and kind < TABULATED:
            _waiting[self.address], self._record["tabulate"] = self, _TABULATE.address
        else:
            self.tabulate()

    def tabulate(self) -> None:
        if (atoms := self._law.rare_atoms) is None:
            self._table = bent_tables.bent_table(self._law)
            self._blocks = bent_tables.moment_blocks(self._table)
        else:
            chances = np.append(atoms[1], 0.0) / atoms[1].sum()
            from_on = np.cumsum(chances[::-1])[::-1]
            self._table = np.array([np.append(atoms[0], np.inf), from_on / from_on[0], chances])
            self._blocks = np.zeros(0)
        own = self._record[0]
        own["table"], own["size"] = self._table.ctypes.data, self._table.shape[1]
        own["blocks"], own["pieces"], own["tabulate"] = self._blocks.ctypes.data, len(self._blocks) // 2, 0


@cache
def _gamma_tail() -> int:
    return int(get_cython_function_address("scipy.special.cython_special", "gammaincc"))


packed_law = lru_cache(maxsize=_KEPT)(PackedLaw)
