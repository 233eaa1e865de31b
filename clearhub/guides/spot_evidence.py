"""How strongly each pixel speaks for a Gaussian spot that the refit so far has dimmed.

The evidence is a matched filter's *score* z: its output over the noise in that. The log likelihood
ratio of a spot against none is z² / 2.

Its numbers were tuned on the fields and photographs of `benchmarks/spots.py`.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Map, averages, clipped, namespace
from clearhub.guides.guide import GuideView
from clearhub.guides.lone_pixels import LonePixels

#: A Gaussian is cut off at so many widths.
_CUT_OFF = 2.5
#: A spot must stand above a ring whose radius is so many widths.
_RING_RADIUS = 3.0
#: The ring has so many pairs of opposite points. In a pair's mean a slope cancels.
_RING_PAIRS = 6
#: The radius in pixels of the ground under a spot, and of the noise that it is compared with.
_SURROUNDINGS = 32
#: A denoiser spreads a little of a spot over the ring. That still adds up to this much to a score.
_SPREAD = 0.7
#: On a line or an edge the ground is unsure. A score loses half of the ring's range, up to this.
_ON_A_LINE = 1.2
#: A score is at most so many times that of the drop to the ring.
_MOST_OVER_DROP = 1 / 0.6
#: Surroundings with up to so many times the noise's variance may just be full of spots.
_CROWDED = 1.35
#: A photon count's deviance is its Gaussian score, with the noise taken this far up a blurred spot.
_DEVIANCE = 4 / 9
#: exp(−x) is of no account beyond this, and slow where it leaves single precision.
NEGLIGIBLE = 60.0


@dataclass(frozen=True)
class Gaussian:
    """A blur along some axes, with its standard deviation in pixels. Its weights add up to 1."""

    width: float
    axes: Sequence[int]
    #: The noise that it meets, over that of the white noise which stands for a correlated one.
    noise_share: float = 1.0

    def __call__(self, x: Array) -> Array:
        return averages.convolved(x, self.axes, self._taps())

    def energy(self, x: Array) -> Array:
        """Give Σ weight², the variance that it leaves of white noise: less at the edges of `x`."""
        factors = []
        for axis in self.axes:
            shape = [1] * x.ndim
            shape[axis] = x.shape[axis]
            along_axis = _energy(tuple(self._taps()), x.shape[axis])
            factors.append(arrays.like(along_axis.reshape(shape), x))
        return math.prod(factors)

    def _taps(self) -> list[float]:
        reach = round(_CUT_OFF * self.width)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / self.width) ** 2)
        return [float(tap) for tap in taps / taps.sum()]


@functools.lru_cache(64)
def _energy(taps: tuple[float, ...], length: int) -> np.ndarray:
    return averages.convolved(np.ones(length), [0], [tap * tap for tap in taps])


@dataclass(frozen=True)
class Plane:
    """A plane or a signal as the sum of its `ground`, what the refit `kept`, and what it `left`.

    All have the data's shape and units.
    """

    ground: Array
    kept: Array
    left: Array
    #: What is left, with any lone pixels. The other two have none.
    all_left: Array
    #: Gives the noise's standard deviation at a level.
    noise_at: Map
    #: A score is at most so many times that of what is left alone.
    most: float

    @classmethod
    def of(cls, view: GuideView, correction: Array, lone: LonePixels, most: float) -> "Plane":
        """Take the lone pixels and the local mean out of a refit and of its residual."""
        xp = namespace(correction)
        axes = view.plane_axes
        all_left = view.residual - correction
        left = lone.taken_off(all_left)
        kept = view.estimate + correction + (all_left - lone.excess - left)
        # A few warm pixels that lie together must not add up to a spot either.
        limit = lone.farthest * view.noise_at(kept + _DEVIANCE * left)
        left = xp.minimum(xp.maximum(left, -limit), limit)
        under_kept, under_left, under_all = (
            averages.around(x, axes, _SURROUNDINGS) for x in (kept, left, all_left)
        )
        return cls(
            ground=under_kept + under_left,
            kept=kept - under_kept,
            left=left - under_left,
            all_left=all_left - under_all,
            noise_at=view.noise_at,
            most=most,
        )

    def evidence(self, shape: Gaussian) -> tuple[Array, Array]:
        """Weigh a spot on each pixel. Give its log likelihood ratio, and the light it lacks.

        That light is the least-squares fit to the residual: (shape ∗ left) / Σ shape².
        """
        energy = shape.energy(self.left)
        squared_score = _squared_score(self, shape, energy, shape(self.kept), shape(self.left))
        return squared_score / 2, shape(self.all_left) / energy


def _squared_score(plane: Plane, shape: Gaussian, energy: Array, kept: Array, left: Array) -> Array:
    """Give z² for a matched filter's outputs: of what the refit has `kept`, and of what is `left`.

    All that is left counts. What was kept counts only as far as it stands above its ring in every
    direction, so an edge or a line adds nothing.
    """
    xp = namespace(left)
    data = kept + left
    height, *of_data = _heights_over_ring(data, shape)
    _, *of_kept = _heights_over_ring(kept, shape)
    level = plane.ground + data - (1 - _DEVIANCE) * height
    noise = plane.noise_at(level) * xp.sqrt(energy * shape.noise_share**2)
    score = _score_of_peak(left, kept, noise, of_data, of_kept)

    # Texture, or noise above its model, lowers the score. E exp(−z²/2) = (1 + var z)^(−1/2) gives a
    # variance that a few bright spots hardly move.
    bell = xp.exp(-clipped((height / noise) ** 2 / 2, None, NEGLIGIBLE))
    variance = 1 / (averages.around(bell, shape.axes, _SURROUNDINGS) ** 2 + 1e-12) - 1
    score = score / xp.sqrt(clipped(variance / _CROWDED, 1.0, None))
    return clipped(xp.minimum(score, plane.most * xp.abs(left) / noise), 0.0, None) ** 2


def _score_of_peak(
    left: Array, kept: Array, noise: Array, of_data: list[Array], of_kept: list[Array]
) -> Array:
    """Give z, from the least and greatest heights over the ring: of the data and of the kept."""
    if averages.is_worth_compiling(left):
        from clearhub.guides.spot_kernels import score_of_peak

        limits = (_SPREAD, _ON_A_LINE, _MOST_OVER_DROP)
        return score_of_peak(left, [kept, noise, *of_data, *of_kept], limits)
    xp = namespace(left)
    inverse_noise = 1 / noise
    # This turns an output into its score. A dark spot scores as a bright one.
    to_score = xp.where(left < 0, -inverse_noise, inverse_noise)
    least, greatest = of_data
    drop_score = xp.minimum(to_score * least, to_score * greatest)
    least, greatest = of_kept
    peak_score = xp.minimum(to_score * least, to_score * greatest)
    score = to_score * left + peak_score + clipped(to_score * kept - peak_score, -_SPREAD, _SPREAD)
    score = score - clipped((greatest - least) * inverse_noise / 2, None, _ON_A_LINE)
    return xp.minimum(score, _MOST_OVER_DROP * drop_score)


def _heights_over_ring(x: Array, shape: Gaussian) -> tuple[Array, Array, Array]:
    """Give each pixel's mean, least and greatest height over pairs of opposite points around it."""
    xp = namespace(x)
    half_ring = _half_ring(shape)
    if len(shape.axes) == 2 and averages.is_worth_compiling(x):
        from clearhub.guides.spot_kernels import heights_over_ring

        return heights_over_ring(x, shape.axes, half_ring)
    pairs = len(half_ring)
    points = list(
        averages.shifted(x, shape.axes, np.vstack([half_ring, -half_ring]).tolist(), mirror=True)
    )
    total = points[0] + points[pairs]
    lowest = total
    highest = total
    for number in range(1, pairs):
        pair = points[number] + points[pairs + number]
        total = total + pair
        lowest = xp.minimum(lowest, pair)
        highest = xp.maximum(highest, pair)
    return x - total / (2 * pairs), x - highest / 2, x - lowest / 2


def _half_ring(shape: Gaussian) -> np.ndarray:
    """Give the offset of one point of each pair, in whole pixels, of the shape (pairs, axes)."""
    radius = _RING_RADIUS * shape.width
    if len(shape.axes) == 1:
        return np.array([[round(radius)]])
    angles = np.linspace(0, np.pi, _RING_PAIRS, endpoint=False)
    return np.rint(radius * np.stack([np.cos(angles), np.sin(angles)], 1)).astype(int)
