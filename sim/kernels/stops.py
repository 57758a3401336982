"""A stop's whole periods, inside kernels. `systems/stops.py` gives the rule."""

from typing import Any

import numpy as np

from wearlab.core.compiling import inlined
from wearlab.core.laws.distributions import TIE
from wearlab.sim.kernels.draws import Sampler, draw
from wearlab.sim.kernels.variates import uniform


@inlined
def draw_periods(law: Sampler, is_ceiling: bool, uncut: float, stream: Any) -> float:
    time = draw(law, stream)
    if is_ceiling:
        return max(float(np.ceil(time * (1 - TIE))), 1.0)
    if uniform(stream) >= uncut:
        return 1.0
    return max(float(np.floor(time + uniform(stream))), 1.0)
