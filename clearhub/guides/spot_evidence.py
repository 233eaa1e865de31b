"""How strongly each pixel speaks for a Gaussian spot that the refit so far has dimmed.

Its numbers were tuned on the fields and photographs of `benchmarks/spots.py`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Map, averages, clipped, namespace, neighbours

#: A Gaussian is cut off at so many widths. A spot must stand above a ring at so many, which has so
#: many pairs of opposite points. In a pair's mean a slope cancels.
_CUT, _RING, _PAIRS = 2.5, 3.0, 6
#: The radius of the ground under a spot, and of the noise that it is compared with.
_SURROUNDINGS = 32
#: A denoiser spreads a little of a spot over the ring, and this much of that still counts.
_SPREAD = 0.7
#: A score is at most so many times the drop to the ring.
_MOST_OVER_DROP = 1 / 0.6
#: Surroundings with up to so many times the noise's variance may just be full of spots.
_CROWDED = 1.35
#: A photon count's deviance is its Gaussian score, with the noise taken this far up a blurred spot.
_DEVIANCE = 4 / 9
#: exp(−x) is of no account beyond this, and slow where it leaves single precision.
NEGLIGIBLE = 60.0


def _taps(width: float) -> list[float]:
    reach = round(_CUT * width)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (width or 1)) ** 2)
    return [float(tap) for tap in taps / taps.sum()]


@dataclass(frozen=True)
class Gaussian:
    """A blur along some axes, with its standard deviation in pixels."""

    width: float
    axes: Sequence[int]

    def __call__(self, x: Array) -> Array:
        return neighbours.convolved(x, self.axes, _taps(self.width))

    def energy(self, x: Array) -> Array:
        """Give the variance that it leaves of white noise. It is less at the edges of `x`."""
        shapes = ([n if a == axis else 1 for a, n in enumerate(x.shape)] for axis in self.axes)
        squares = [tap * tap for tap in _taps(self.width)]
        each = zip(shapes, self.axes, strict=True)
        lines = (neighbours.convolved(np.ones(shape), [axis], squares) for shape, axis in each)
        return math.prod(arrays.like(line, x) for line in lines)


@dataclass(frozen=True)
class Plane:
    """A plane or a signal as the sum of its `ground`, what the refit `kept`, and what it `left`."""

    ground: Array
    kept: Array
    left: Array
    #: Gives the noise's standard deviation at a level.
    noise_at: Map
    #: A score is at most so many times that of what is left alone.
    most: float

    @classmethod
    def of(
        cls, kept: Array, left: Array, axes: Sequence[int], noise_at: Map, most: float
    ) -> "Plane":
        under_kept, under_left = around(kept, axes), around(left, axes)
        return cls(under_kept + under_left, kept - under_kept, left - under_left, noise_at, most)

    def evidence(self, shape: Gaussian) -> tuple[Array, Array]:
        """Weigh a spot on each pixel. Give its log likelihood ratio, and the light it lacks."""
        if not shape.width:  # The hypothesis of a hot pixel is scored on the residual alone.
            noise = self.noise_at(self.ground + self.kept + _DEVIANCE * self.left)
            return (self.left / noise) ** 2 / 2, self.left
        energy, left = shape.energy(self.left), shape(self.left)
        return _squared_score(self, shape, energy, shape(self.kept), left) / 2, left / energy


def around(x: Array, axes: Sequence[int], radius: int = _SURROUNDINGS, flat: bool = False) -> Array:
    radii = [radius if axis in axes else 1 for axis in range(x.ndim)]
    return averages.local_mean(x, radii, flat=flat)


def _squared_score(plane: Plane, shape: Gaussian, energy: Array, kept: Array, left: Array) -> Array:
    """Score a matched filter's output: what the refit has `kept`, and what is `left` over.

    All that is left counts. What was kept counts only as far as it stands above its ring in every
    direction, so an edge or a line adds nothing.
    """
    xp, data = namespace(left), kept + left
    above, lowest, highest = _over_ring(data, shape)
    level = plane.ground + data - (1 - _DEVIANCE) * above
    noise = plane.noise_at(level) * xp.sqrt(energy)
    inverse_noise = 1 / noise
    unit = xp.where(left < 0, -inverse_noise, inverse_noise)  # A dark spot scores as a bright one.
    drop = xp.minimum(unit * lowest, unit * highest)
    _, lowest, highest = _over_ring(kept, shape)
    own, peak = unit * left, xp.minimum(unit * lowest, unit * highest)
    score = own + peak + clipped(unit * kept - peak, -_SPREAD, _SPREAD)
    score = xp.minimum(score, _MOST_OVER_DROP * drop)
    # Texture, or noise above its model, raises the bar. E exp(−z²/2) = (1 + var z)^(−1/2) gives a
    # variance that a few bright spots hardly move.
    bell = xp.exp(-clipped((above / noise) ** 2 / 2, None, NEGLIGIBLE))
    variance = 1 / (around(bell, shape.axes) ** 2 + 1e-12) - 1
    score = score / xp.sqrt(clipped(variance / _CROWDED, 1.0, None))
    return clipped(xp.minimum(score, plane.most * own), 0.0, None) ** 2


def _over_ring(x: Array, shape: Gaussian) -> tuple[Array, Array, Array]:
    """Give each pixel's mean, least and greatest height over pairs of opposite points around it."""
    xp, radius = namespace(x), _RING * shape.width
    angles = np.linspace(0, np.pi, _PAIRS if shape.axes[1:] else 1, endpoint=False)
    half = np.rint(radius * np.stack([np.cos(angles), np.sin(angles)], 1)[:, : len(shape.axes)])
    points = list(neighbours.shifted(x, shape.axes, np.r_[half, -half].astype(int).tolist()))
    pairs = (a + b for a, b in zip(points, points[len(half) :], strict=False))
    total = lowest = highest = next(pairs)
    for pair in pairs:
        total, lowest, highest = total + pair, xp.minimum(lowest, pair), xp.maximum(highest, pair)
    return x - total / (2 * len(half)), x - highest / 2, x - lowest / 2
