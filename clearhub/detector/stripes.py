"""Stripes: an offset for each row or column, as a sensor's readout or a scanner leaves."""

import math

from clearhub import arrays
from clearhub.arrays import Array, along
from clearhub.jacobian.pairs import robust_rms

_LEAST_LINES = 32
#: Set by trial, against `tests/detector`: stripes over the pixels' own noise, over what half lines
#: do not share, and their second differences over their first.
_NOTABLE, _SHARED, _WHITE = 0.35, 2.5, 1.2


def stripe_size(y: Array, across: int, lengthwise: int) -> float:
    """Give the rms of offsets that change from line to line along the axis `across`, if notable.

    An edge in the scene lifts few lines, or not their whole length, and a grating is smooth.
    """
    xp, length = arrays.namespace(y), y.shape[lengthwise]
    if min(y.shape[across], length) < _LEAST_LINES:
        return 0.0
    steps = xp.diff(y, axis=across)
    bends = xp.diff(steps, axis=across)
    limit = xp.full_like(bends, 3 * (spread := _bulk(bends)))
    bends = xp.maximum(xp.minimum(bends, limit), -limit)
    halves = [
        xp.mean(along(bends, lengthwise, *span), axis=lengthwise)
        for span in ((0, length // 2), (length // 2, None))
    ]
    shared, unshared = _bulk(halves[0] + halves[1]) / 2, _bulk(halves[0] - halves[1]) / 2
    own = math.sqrt(max(spread**2 - shared**2, 0.0))
    is_white = shared > _WHITE * _bulk(xp.mean(steps, axis=lengthwise))
    is_clear = shared > max(_NOTABLE * own, _SHARED * unshared)
    return shared / math.sqrt(6) if is_white and is_clear else 0.0


def _bulk(x: Array) -> float:
    return robust_rms(arrays.namespace(x).reshape(x, (-1,))[:: arrays.size(x) // 4096 | 1])
