"""Stripes: an offset for each row or column, as a sensor's readout or a scanner leaves."""

import math

from clearhub import arrays
from clearhub.arrays import Array, along

#: The fewest lines, and the least length of each, that can show stripes.
_LEAST_LINES = 32

# Those below were set by trial, against `tests/detector`.
#: Stripes count from this share of the pixels' own noise.
_NOTABLE = 0.35
#: They must be so many times what the two halves of a line do not share.
_SHARED = 2.5
#: Their second differences must be so many times their first. Independent offsets have √3.
_WHITE = 1.2


def stripe_size(y: Array, across: int, lengthwise: int) -> float:
    """Give the rms of offsets that change from line to line along the axis `across`, if notable.

    It is in the data's units, and else 0. An edge in the scene lifts few lines, or not their whole
    length, and a grating is smooth.
    """
    xp = arrays.namespace(y)
    length = y.shape[lengthwise]
    if min(y.shape[across], length) < _LEAST_LINES:
        return 0.0
    steps = xp.diff(y, axis=across)
    bends = xp.diff(steps, axis=across)
    total = _bulk_rms(bends)
    limit = xp.full_like(bends, 3 * total)
    bends = xp.maximum(xp.minimum(bends, limit), -limit)

    # An offset is the same in both halves of its line. The pixels' own noise is not.
    first_half = xp.mean(along(bends, lengthwise, 0, length // 2), axis=lengthwise)
    second_half = xp.mean(along(bends, lengthwise, length // 2, None), axis=lengthwise)
    shared = _bulk_rms(first_half + second_half) / 2
    unshared = _bulk_rms(first_half - second_half) / 2
    pixel_noise = math.sqrt(max(total**2 - shared**2, 0.0))

    is_white = shared > _WHITE * _bulk_rms(xp.mean(steps, axis=lengthwise))
    is_clear = shared > max(_NOTABLE * pixel_noise, _SHARED * unshared)
    # The second differences of independent offsets have √6 times their rms.
    return shared / math.sqrt(6) if is_white and is_clear else 0.0


def _bulk_rms(x: Array) -> float:
    stride = (arrays.size(x) // 4096) | 1
    return arrays.robust_rms(arrays.namespace(x).reshape(x, (-1,))[::stride])
