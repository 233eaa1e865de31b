"""How noise of any kind is made to look white and uniform to a denoiser."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array


class NoiseModel(Protocol):
    """A change of values, after which the noise has the one standard deviation `sigma`."""

    @property
    def sigma(self) -> float | None:
        """The noise's rms in the data's units, if it is known."""

    def stabilise(self, y: Array) -> Array:
        """Give the image that the denoiser sees."""

    def restore(self, z: Array) -> Array:
        """Turn a denoised stabilised image back into the data's values."""

    def scale(self, x: Array) -> Array | None:
        """Give the noise's standard deviation at `x`, over `sigma`. None stands for 1."""


@dataclass(frozen=True)
class White:
    """The same Gaussian noise everywhere: nothing to change."""

    sigma: float | None

    def stabilise(self, y: Array) -> Array:
        return y

    def restore(self, z: Array) -> Array:
        return z

    def scale(self, x: Array) -> None:
        return None


@dataclass(frozen=True)
class PerColour:
    """Gaussian noise of its own size in each colour."""

    sigmas: tuple[float, ...]
    axis: int

    @property
    def sigma(self) -> float:
        return math.hypot(*self.sigmas) / math.sqrt(len(self.sigmas))

    def stabilise(self, y: Array) -> Array:
        return y / self.scale(y)

    def restore(self, z: Array) -> Array:
        return z * self.scale(z)

    def scale(self, x: Array) -> Array:
        shape = [-1 if axis == self.axis % x.ndim else 1 for axis in range(x.ndim)]
        return arrays.like(np.reshape(self.sigmas, shape) / self.sigma, x)
