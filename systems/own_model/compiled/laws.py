"""A law as a record in memory, for a compiled step and for those who answer its `chance`."""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import get_cython_function_address, intrinsic

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined, pasted, simulating
from wearlab.core.laws import distributions
from wearlab.core.laws.distributions import TIE, Law
from wearlab.core.laws.hazard_tables import hazard_table
from wearlab.core.pointers import floats_at, native, record_at

WEIBULL, GAMMA, LOGNORMAL, UNIFORM, TRIANGULAR, TABULATED, GEOMETRIC, DISCRETE = range(8)
# `survival` is the address of that function, `gamma_tail` of SciPy's gammaincc, and `table` of `size`
# columns.
# A continuous law's rows are those named below. A discrete one has its values, and the chances from each on.
TIMES, HAZARDS, RESIDUAL, RESIDUAL_SQUARE = range(4)
VALUES, FROM_ON = range(2)
LAW = np.dtype(
    [
        ("mean", "f8"),
        ("survival", "i8"),
        ("kind", "i8"),
        ("gamma_tail", "i8"),
        ("table", "i8"),
        ("size", "i8"),
    ]
    + [(name, "f8") for name in ("first", "second", "third")]
)
law_at = record_at(LAW)
_THINNING = 3  # of the table's knots; it then stays within 0.01% of any chance, and 0.001% of the mean
_REACH = 1000  # in means, to which an unbounded law's table goes
_ENDLESS = 1e200  # a hazard that stands for infinity
_SERIES = 1e-3  # a rise of the hazard below which its series is the more accurate
_KEPT = 64  # laws


@pasted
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
def _across(known: Floats, sought: Floats, value: float, is_bounded: bool) -> float:
    """Along the table's broken line. An unbounded law's last piece goes on for ever."""
    after = min(count_up_to(known, value), len(known) - 1)
    if after == 0:
        return float(sought[0])
    share = (value - known[after - 1]) / (known[after] - known[after - 1])
    return float(
        sought[after - 1] + (min(share, 1.0) if is_bounded else share) * (sought[after] - sought[after - 1])
    )


@inlined
def hazard_at(law: Any, t: float) -> float:
    """Of a continuous law."""
    if t >= law.third:
        return math.inf
    return _across(row(law, TIMES), row(law, HAZARDS), t, law.third < math.inf)


@inlined
def time_at(law: Any, hazard: float) -> float:
    return _across(row(law, HAZARDS), row(law, TIMES), hazard, law.third < math.inf)


@inlined
def atoms_between(law: Any, above: float, below: float) -> tuple[int, int, float]:
    """Of a discrete law: the first, the one after the last, and what is to be added to their values."""
    shift = (
        float(math.floor(above * (1 + TIE))) if law.kind == GEOMETRIC and above > 0 else 0.0
    )  # it has no memory
    values = row(law, VALUES)[:-1]
    first = count_up_to(values, above * (1 + TIE) - shift) if above > 0 else 0
    return first, count_up_to(values, below * (1 + TIE) - shift), shift


def _gammaincc(_: Any, address: Any, shape: Any, x: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), ir.DoubleType(), ir.IntType(32)])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), [*given[1:], ir.IntType(32)(0)])

    return types.float64(types.int64, types.float64, types.float64), lower


_gamma_tail = intrinsic(_gammaincc)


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
        return float(_gamma_tail(law.gamma_tail, law.first, t / law.second))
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


def residual_within(rise: Any, width: Any) -> tuple[Any, Any]:
    """Two moments of min(Y, width), for an exponential Y whose hazard rises so much over the width."""
    if rise < _SERIES:
        return width * (1 - rise / 2 + rise * rise / 6), width * width * (1 - 2 * rise / 3 + rise * rise / 4)
    left, scale = math.exp(-rise), width / rise
    return scale * (1 - left), 2 * scale * scale * (1 - left * (1 + rise))


def _continuous_table(law: Law) -> Floats:
    """With the first two moments of what is left of a draw beyond each knot."""
    times, hazards = hazard_table(law, _REACH * law.mean, _THINNING)
    is_rising = np.append(np.diff(hazards) > 0, True) & (hazards < _ENDLESS)
    times, hazards = times[is_rising], hazards[is_rising]
    mean = 0.0 if law.upper < math.inf else float((times[-1] - times[-2]) / (hazards[-1] - hazards[-2]))
    moments = [(mean, 2 * mean * mean)]
    for rise, width in zip(np.diff(hazards)[::-1].tolist(), np.diff(times)[::-1].tolist(), strict=True):
        (first, second), (mean, square), left = residual_within(rise, width), moments[-1], math.exp(-rise)
        moments.append((first + left * mean, second + left * (square + 2 * width * mean)))
    return np.vstack([times, hazards, np.transpose(moments[::-1])])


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


@cache
def _gamma_tail_address() -> int:
    return int(get_cython_function_address("scipy.special.cython_special", "gammaincc"))


class PackedLaw:
    """Its `address` is valid while it lives. `third` is the end of the law's support."""

    def __init__(self, law: Law) -> None:
        if law.atoms is None:
            self._table = np.ascontiguousarray(_continuous_table(law))
        else:
            from_on = np.append(np.cumsum(law.atoms[1][::-1])[::-1], 0.0)
            self._table = np.array([np.append(law.atoms[0], np.inf), from_on / from_on[0]])
        kind, first, second = _parameters(law)
        functions = native(_survival, (int, float)), kind, _gamma_tail_address() if kind == GAMMA else 0
        table = self._table.ctypes.data, self._table.shape[1]
        self._record = np.array([(law.mean, *functions, *table, first, second, law.upper)], LAW)
        self.address = int(self._record.ctypes.data)


packed_law = lru_cache(maxsize=_KEPT)(PackedLaw)
