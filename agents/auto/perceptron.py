"""A small perceptron in NumPy, trained by Adam (Kingma and Ba 2015). So `auto` needs no PyTorch."""

from itertools import pairwise

import numpy as np

from wearlab.core.arrays import Array

_MOMENTUM, _MEMORY = 0.9, 0.995  # of the gradient's mean, and of its square's
_TINY = 1e-8
_FLUSH_EVERY = 100  # updates; the means of a dead unit would sink to numbers on which arithmetic is slow
_FIRST_OUTPUT = 0.05  # the scale of the last layer's first weights


class Perceptron:
    def __init__(self, sizes: list[int], rng: np.random.Generator) -> None:
        shapes = [shape for inputs, outputs in pairwise(sizes) for shape in ((inputs, outputs), (outputs,))]
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        self._flat, self._gradient, self._mean, self._square = np.zeros((4, ends[-1]), dtype=np.float32)

        def layers_of(flat: Array) -> list[tuple[Array, Array]]:
            parts = [
                part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)
            ]
            return list(zip(parts[::2], parts[1::2], strict=True))

        self.layers, self._slopes = layers_of(self._flat), layers_of(self._gradient)
        for weights, _ in self.layers:
            weights[:] = rng.normal(0, np.sqrt(2 / len(weights)), weights.shape)
        self.layers[-1][0][:] *= _FIRST_OUTPUT
        self._inputs: list[Array] = []
        self._updates = 0

    def __call__(self, signal: Array) -> Array:
        self._inputs = []
        for depth, (weights, biases) in enumerate(self.layers):
            self._inputs.append(np.maximum(signal, 0, out=signal) if depth else signal)
            signal = signal @ weights
            signal += biases
        return signal

    def descend(self, slopes: Array, rate: float) -> None:
        """`slopes` are those of the loss in the outputs of the last call."""
        slopes = slopes.astype(np.float32) / np.float32(len(slopes))
        for depth in reversed(range(len(self.layers))):
            np.matmul(self._inputs[depth].T, slopes, out=self._slopes[depth][0])
            slopes.sum(axis=0, out=self._slopes[depth][1])
            if depth:
                slopes = slopes @ self.layers[depth][0].T
                slopes *= self._inputs[depth] > 0
        self._updates += 1
        self._mean += (1 - _MOMENTUM) * (self._gradient - self._mean)
        self._square += (1 - _MEMORY) * (self._gradient**2 - self._square)
        if self._updates % _FLUSH_EVERY == 0:
            self._mean[abs(self._mean) < _TINY**2] = self._square[self._square < _TINY**3] = 0
        rate *= (1 - _MEMORY**self._updates) ** 0.5 / (1 - _MOMENTUM**self._updates)
        self._flat -= rate * self._mean / (np.sqrt(self._square) + _TINY)
