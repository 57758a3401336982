"""Draws from a law that the step names, with parameters that may differ in every run.

A table for each would take too long. So the quadrature sums over one of three **standard laws**, and the step
is given the value of its own law that has the same quantile. That map is smooth and rising, so the
quadrature's breaks and checks work as they do for any other function of a draw.
"""

import math
from functools import cache
from typing import Any

import numpy as np
import scipy
from numba.extending import get_cython_function_address

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined, not_inlined, simulating
from wearlab.core.laws.distributions import Law, Uniform, Weibull
from wearlab.core.steps.chance import DRAW, EXPONENTIAL, GAMMA, LOGNORMAL, NORMAL, UNIFORM, WEIBULL
from wearlab.core.steps.compiled.laws import PackedLaw, special_function
from wearlab.core.steps.listing.walk import walk_at

_SHIFT = (
    25.0  # of the standard normal law, since a law lies above 0. What that cuts off has a chance of 1e-138
)


class _ShiftedNormal(Law):
    @property
    def mean(self) -> float:
        return _SHIFT

    def _log_survival(self, t: Floats) -> Floats:
        return np.asarray(scipy.special.log_ndtr(_SHIFT - t))

    def _at_hazard(self, hazard: Floats) -> Floats:
        return np.asarray(np.maximum(_SHIFT - scipy.special.ndtri_exp(-hazard), 0.0))


@cache
def _standard_laws() -> list[PackedLaw]:
    """For the exponential law, the uniform one, and all others."""
    return [PackedLaw(Weibull(1.0, 1.0)), PackedLaw(Uniform(0.0, 1.0)), PackedLaw(_ShiftedNormal())]


def prepare(walk: Any) -> None:
    walk["standard_laws"] = [each.address for each in _standard_laws()]
    walk["gamma_quantiles"] = [
        get_cython_function_address("scipy.special.cython_special", name)
        for name in ("gammaincinv", "gammainccinv")
    ]


@inlined
def standard_law(walk: Any, kind: int) -> int:
    return int(walk.standard_laws[min(kind, NORMAL) - EXPONENTIAL])


@inlined
def is_certain(question: Any) -> bool:
    """Whether its law has only one value."""
    kind, first, second = question.kind, question.first, question.second
    if kind == EXPONENTIAL:
        return bool(first == 0)
    return bool(second == first if kind == UNIFORM else second == 0 or (kind == GAMMA and first == 0))


@not_inlined
def answer_at(walk: Any, question: Any, standard: float) -> float:
    """The value of the question's law at the quantile of this value of its standard law."""
    kind, first, second, z = question.kind, question.first, question.second, standard - _SHIFT
    if kind == DRAW:
        return standard
    if kind == EXPONENTIAL:
        return float(first * standard)
    if kind == UNIFORM:
        return float(first + (second - first) * standard)
    if kind == NORMAL:
        return float(first + second * z)
    if kind == LOGNORMAL:
        return math.exp(first + second * z)
    tail = math.erfc(abs(z) / math.sqrt(2)) / 2  # the nearer one, which keeps its digits
    if kind == WEIBULL:
        return float(second * math.pow(-math.log(tail) if z > 0 else -math.log1p(-tail), 1 / first))
    return float(second * special_function(walk.gamma_quantiles[int(z > 0)], first, tail)) if first else 0.0


@simulating
def named_answer(address: int, question: int, standard: float) -> float:
    walk = walk_at(address)
    return answer_at(walk, walk.questions[question], standard)
