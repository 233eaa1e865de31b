"""Long tails: single pixels that are far noisier than a Gaussian allows, as an sCMOS has.

If log σ varies from pixel to pixel with the standard deviation τ, the kurtosis is 3·exp(4τ²). It is
read from each pixel's distance to its neighbours, where those lie flat, as around no real spot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub.arrays import averages
from clearhub.noise.description import LONGEST_TAILS

#: The fewest pixels that show tails.
_LEAST_PIXELS = 2000
#: Neighbours lie flat if their variance is under so many σ², and their mean within so many σ of the
#: ground.
_FLAT_VARIANCE = 1.6
_FLAT_MEAN = 0.7
#: A pixel counts as at most so many σ away. Beyond that it is a hot pixel.
_FARTHEST = 12.0
#: Tails count from this τ on, and from so many standard errors of the kurtosis.
_NOTABLE = 0.25
_SURE = 6.0


@dataclass(frozen=True)
class Tails:
    length: float
    #: The variance with them, over that of the flattest patches, which lack them.
    excess: float


def long_tails(planes: Sequence[np.ndarray]) -> Tails | None:
    """Measure planes whose noise is white, and has σ = 1 where it is flattest. NaN is left out."""
    here, beside = np.concatenate([_distances(plane) for plane in planes], axis=1) ** 2
    if len(here) < _LEAST_PIXELS or not here.any():
        return None
    # The mean of eight neighbours adds an eighth of a variance, and next to no fourth cumulant.
    variance = float(here.mean()) / (1 + 1 / 8)
    # κ₄ = E x⁴ − 3 (E x²)². Taking one factor from a pixel nearby cancels texture and uneven noise.
    excess = float(np.mean((here**2 + beside**2) / 2 - 3 * here * beside)) / variance**2
    if excess < _SURE * math.sqrt(48 / len(here)):
        return None
    length = min(math.sqrt(math.log1p(excess / 3) / 4), LONGEST_TAILS)
    if length < _NOTABLE:
        return None
    return Tails(length, min(max(variance, 1.0), math.exp(2 * length**2)))


def _distances(plane: np.ndarray) -> np.ndarray:
    """Give those of pixels on flat ground, and of others nearby, in the shape (2, pixels)."""
    if min(plane.shape) < 8:
        return np.zeros((2, 0))
    # Less its ground, or the squares would lose their precision.
    above = plane - averages.local_mean(plane, (4, 4))
    mean = (averages.gathered(above, (0, 1), 1, np.add) - above) / 8
    variance = (averages.gathered(above**2, (0, 1), 1, np.add) - above**2) / 8 - mean**2
    # The pixel itself has raised that ground, by 1/16 under it and 0.041 under its neighbours.
    distance = (above - mean) / (1 - 1 / 16 + 0.041)
    is_flat = (variance < _FLAT_VARIANCE) & (np.abs(mean + 0.041 * distance) < _FLAT_MEAN)
    distance = np.where(is_flat, np.clip(distance, -_FARTHEST, _FARTHEST), np.nan)[1:-1, 1:-1]
    pairs = np.array([distance[:-2, :-2].ravel(), distance[2:, 2:].ravel()], np.float64)
    return pairs[:, ~np.isnan(pairs).any(axis=0)]
