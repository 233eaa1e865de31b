"""Whether some images come from one camera: then one line runs through all of their levels."""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from clearhub.noise.estimation import Profile

#: Images come from two cameras if one has so many times the other's variance at a level. One
#: camera's stay under 1.5, in a real mosaic and on the scenes of `benchmarks/noise.py`, unless a
#: photograph's own grain exceeds the noise.
_OTHER_CAMERA = 1.8


def unlike_images(images: Sequence[Sequence[np.ndarray]]) -> tuple[int, int, float] | None:
    """Give the quietest image, the noisiest and the ratio of their σ, if no camera has both.

    Each image is some planes. They are compared in their finest detail, which no scene reaches.
    An image whose scene does reach it is left out.
    """
    profiles = [Profile(planes, white=True) for planes in images]
    levels = [profile.clean_levels for profile in profiles]
    readable = [
        number
        for number, own in enumerate(levels)
        if len(own) and own.variance.all() and not profiles[number].is_undecided
    ]
    if len(readable) < 2:
        return None
    together = functools.reduce(operator.add, (levels[number] for number in readable))
    line = together.fit()
    ratios = {}
    for number in readable:
        own = levels[number]
        expected = np.maximum(line(own.level), together.variance.min()) if line.gain > 0 else 1.0
        median = np.quantile(
            own.variance / expected, 0.5, weights=own.error**-2, method="inverted_cdf"
        )
        ratios[number] = float(median)
    quietest = min(ratios, key=ratios.__getitem__)
    noisiest = max(ratios, key=ratios.__getitem__)
    ratio = ratios[noisiest] / ratios[quietest]
    return (quietest, noisiest, ratio**0.5) if ratio > _OTHER_CAMERA else None
