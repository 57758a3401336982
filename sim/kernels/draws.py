"""Draws from a scenario's laws inside kernels."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from wearlab.core.arrays import Array, Floats
from wearlab.core.compiling import INLINED, inlined, not_inlined, rarely_called
from wearlab.core.laws import distributions as laws
from wearlab.core.laws.hazard_tables import across, hazard_table
from wearlab.sim.kernels.gamma_layers import gamma_layers, layered_gamma
from wearlab.sim.kernels.variates import STREAM, exponential, normal, uniform

_LARGE_HAZARD = 1e4  # beyond it, a residual life as a difference of two ages loses too many digits
_BLOCK = 64  # draws; a longer block gains little more, and takes room in every copy of the plant
# A stream that serves one law alone can draw a block at a time. It gives the same values, but sooner.
BLOCK_STREAM = np.dtype([("source", STREAM), ("left", "u8"), ("block", "f8", (_BLOCK,))])
CONSTANT, EXPONENTIAL, GAMMA, WEIBULL, LOGNORMAL, UNIFORM, TRIANGULAR, GEOMETRIC, TABLE = range(9)
_SAMPLER = np.dtype(
    [
        ("kind", "i8"),
        *((name, "f8") for name in ("scale", "first", "second", "third")),
        ("start", "i8"),
        ("end", "i8"),
    ]
)


class Sampler(NamedTuple):
    """A law as numbers. `table` has two rows: rising times and their cumulative hazards; or layers."""

    kind: int
    scale: float = 0.0
    first: float = 0.0
    second: float = 0.0
    third: float = 0.0
    table: Floats = np.zeros((2, 0))


def sampler(law: laws.Law) -> Sampler:
    if isinstance(law, laws.Weibull):
        return Sampler(EXPONENTIAL if law.shape == 1 else WEIBULL, law.scale, 1 / law.shape, law.shape)
    if isinstance(law, laws.Gamma) and law.shape == 1:
        return Sampler(EXPONENTIAL, law.scale, 1.0, 1.0)
    if isinstance(law, laws.Gamma):  # a shape below 1 is raised by 1, which a power of a uniform undoes
        mode, power = (law.shape, 1 / law.shape) if law.shape < 1 else (law.shape - 1, 0.0)
        return Sampler(GAMMA, law.scale, mode, third=power, table=gamma_layers(mode))
    if isinstance(law, laws.Lognormal):
        return Sampler(LOGNORMAL, 1.0, law.mu, law.sigma)
    if isinstance(law, laws.Uniform):
        return Sampler(UNIFORM, law.high - law.low, law.low)
    if isinstance(law, laws.Triangular):
        return Sampler(TRIANGULAR, law.high - law.low, law.low, (law.mode - law.low) / (law.high - law.low))
    if isinstance(law, laws.Geometric):
        return Sampler(GEOMETRIC, -1 / math.log1p(-law.p))
    if isinstance(law, laws.Discrete) and len(law.values) == 1:
        return Sampler(CONSTANT, law.mean)
    return Sampler(TABLE, table=hazard_table(law))


class Samplers(NamedTuple):
    """Many laws. Each has its columns of `table`, from `start` to `end`."""

    laws: Array
    table: Floats


def samplers(listed: Sequence[laws.Law], each_as: Callable[[laws.Law], Sampler] = sampler) -> Samplers:
    singles = {law: each_as(law) for law in dict.fromkeys(listed)}  # a law that is repeated has one table
    edges = pairwise(np.cumsum([0, *(each.table.shape[1] for each in singles.values())]))
    rows = {law: (*each[:-1], *columns) for (law, each), columns in zip(singles.items(), edges, strict=True)}
    table = np.hstack([np.zeros((2, 0)), *(each.table for each in singles.values())])
    return Samplers(np.array([rows[law] for law in listed], _SAMPLER), table)


@not_inlined
def _draw_any_other(law: Sampler, stream: Any) -> float:
    if law.kind == GAMMA:
        value = law.scale * layered_gamma(law.table, law.first, stream)
        return value * math.pow(uniform(stream), law.third) if law.third else value
    if law.kind == CONSTANT:
        return law.scale
    if law.kind == LOGNORMAL:
        return math.exp(law.first + law.second * normal(stream))
    if law.kind == UNIFORM:
        return law.first + law.scale * uniform(stream)
    if law.kind == TRIANGULAR:
        u, peak = uniform(stream), law.second
        return law.first + law.scale * (
            math.sqrt(u * peak) if u < peak else 1 - math.sqrt((1 - u) * (1 - peak))
        )
    hazard = exponential(stream)
    if law.kind == WEIBULL:
        return law.scale * math.pow(hazard, law.first)
    if law.kind == GEOMETRIC:
        return float(np.ceil(law.scale * hazard))
    return across(law.table, 1, hazard)


@rarely_called
def _draw_block(law: Sampler, stream: Any) -> None:
    """The commonest laws get loops of their own, which have no other work."""
    block, source, kept = stream.block, stream.source, np.int64(stream.left)
    for place in range(kept):
        block[place] = block[_BLOCK - kept + place]
    places = range(stream.left, np.uint64(_BLOCK))  # unsigned, so that no index is tested for wrapping round
    if law.kind == EXPONENTIAL:
        for fresh in places:
            block[fresh] = law.scale * exponential(source)
    elif law.kind == GAMMA and not law.third:
        for fresh in places:
            block[fresh] = law.scale * layered_gamma(law.table, law.first, source)
    elif law.kind == UNIFORM:
        for fresh in places:
            block[fresh] = law.first + law.scale * uniform(source)
    else:
        for fresh in places:
            block[fresh] = _draw_any_other(law, source)
    stream.left = _BLOCK


@inlined
def look_ahead(law: Sampler, stream: Any, count: int) -> Any:
    """The place in the stream's `block` from which so many coming draws stand."""
    if stream.left < np.uint64(count):
        _draw_block(law, stream)
    return np.uint64(_BLOCK) - stream.left


def _from_block(law: Any, stream: Any) -> Any:
    if not stream.left:
        _draw_block(law, stream)
    place = np.uint64(_BLOCK) - stream.left
    stream.left -= np.uint64(1)
    return stream.block[place]


def _from_stream(law: Any, stream: Any) -> Any:
    return law.scale * exponential(stream) if law.kind == EXPONENTIAL else _draw_any_other(law, stream)


def draw(law: Sampler, stream: Any) -> float:
    return float((_from_block if "block" in stream.dtype.names else _from_stream)(law, stream))


@overload(draw, jit_options=INLINED)  # type: ignore[untyped-decorator]
def _compiled_draw(law: Any, stream: Any) -> Any:
    return _from_block if "block" in stream.fields else _from_stream


@inlined
def sampler_at(many: Samplers, index: int) -> Sampler:
    law = many.laws[index]
    return Sampler(law.kind, law.scale, law.first, law.second, law.third, many.table[:, law.start : law.end])


def residual(law: laws.Law, reach: float = 0.0) -> Sampler:
    """For a life beyond any age up to `reach`."""
    has_formula = isinstance(law, laws.Weibull | laws.Geometric)
    return sampler(law) if has_formula else Sampler(TABLE, table=hazard_table(law, reach))


@inlined
def time_to_rise(law: Sampler, age: float, rise: float) -> float:
    """From this age, until the cumulative hazard has risen by so much."""
    if law.kind == GEOMETRIC:  # which is new again at each whole number
        return float(math.floor(age * (1 + laws.TIE)) - age + np.ceil(law.scale * rise))
    if law.kind == TABLE:
        return max(across(law.table, 1, across(law.table, 0, age * (1 + laws.TIE)) + rise) - age, 0.0)
    hazard = math.pow(age / law.scale, law.second)
    if hazard < _LARGE_HAZARD:
        return max(law.scale * math.pow(hazard + rise, law.first) - age, 0.0)
    return float(age * math.expm1(law.first * math.log1p(rise / hazard)))


@inlined
def draw_residual(law: Sampler, age: float, stream: Any) -> float:
    return time_to_rise(law, age, exponential(stream))
