"""What the perceptrons see: for each field, how far it has come through each of some stretches."""

from itertools import pairwise

import numpy as np

from wearlab.agents.auto.bins import FieldReach
from wearlab.core.arrays import Array
from wearlab.core.spaces.observations import Grid

_SHORT_AXIS = 7  # points, up to which each step is a stretch
_STRETCHES = 4  # of a longer axis


class Features:
    def __init__(self, grid: Grid, reach: FieldReach) -> None:
        """`grid` is the plant's, which scales the observations."""
        stretches: list[tuple[int, float, float]] = []
        lowest = grid.scale(np.array([axis.low for axis in reach.grid.axes]))
        for place, (axis, high) in enumerate(
            zip(reach.grid.axes, grid.scale(np.array(reach.highest)), strict=True)
        ):
            start = 0 if axis.low == grid.axes[place].low else lowest[place]
            knots = np.linspace(start, high, axis.size if axis.size <= _SHORT_AXIS else _STRETCHES + 1)
            stretches += [(place, low, high - low) for low, high in pairwise(knots)]
        places, lows, widths = map(np.array, zip(*stretches, strict=True))
        self.size = len(places)
        self._weights = np.zeros((len(grid.axes), self.size), dtype=np.float32)
        self._weights[places, np.arange(self.size)] = 1 / widths
        self._biases = (-lows / widths).astype(np.float32)
        self._centre = np.zeros(self.size, dtype=np.float32)

    def centre_on(self, observations: Array) -> None:
        """Scaled ones, that are typical."""
        self._centre += self(observations).mean(axis=0)

    def __call__(self, observations: Array) -> Array:
        features = observations @ self._weights
        features += self._biases
        np.clip(features, 0, 1, out=features)
        features -= self._centre
        return np.asarray(features)

    def as_layers(self, layers: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        """A perceptron of the features as one of the observations. A stretch is made of two ramps."""
        (weights, biases), *later = layers
        ramps = (np.hstack([self._weights] * 2), np.append(self._biases, self._biases - 1))
        return [ramps, (np.vstack([weights, -weights]), biases - self._centre @ weights), *later]
