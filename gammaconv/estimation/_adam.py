"""Adam (Kingma and Ba, 2015), in place on one array of parameters."""

import numpy as np

from gammaconv._support.types import FloatArray

# Keeps a parameter without a gradient still, and float32 squares out of the slow subnormal range.
_FLOOR = 1e-20


class Adam:
    """Steps of about ``rate`` in every parameter whose gradient keeps its sign."""

    def __init__(self, parameters: FloatArray, memory: float) -> None:
        self.parameters = parameters
        self.memory = memory
        self.steps = 0
        self.mean = np.zeros_like(parameters)
        self.square = np.zeros_like(parameters)

    def step(self, gradient: FloatArray, rate: float) -> None:
        """Move the parameters. The gradient is used as scratch space."""
        self.steps += 1
        # The averages are kept as plain discounted sums; their factors are folded into the rate.
        self.mean *= 0.9
        self.mean += gradient
        self.square *= self.memory
        self.square += np.square(gradient, out=gradient)
        self.square += _FLOOR
        weight, square_weight = ((1 - b**self.steps) / (1 - b) for b in (0.9, self.memory))
        move = np.divide(self.mean, np.sqrt(self.square, out=gradient), out=gradient)
        move *= rate * square_weight**0.5 / weight
        self.parameters -= move
