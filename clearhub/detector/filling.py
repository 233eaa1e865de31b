"""Values for pixels that a denoiser must not see, such that they leave no edge."""

from clearhub.arrays import Array, averages, namespace

#: How far a filled pixel is affected by the data, along each axis.
REACH = {"X": 32, "Y": 32, "Z": 8, "T": 8}
#: The radii of the neighbourhoods, from wide to narrow.
_RADII = (32, 8, 2)
#: How much the wider neighbourhood counts, where a whole one of known pixels is 1.
_FALLBACK = 0.01


def filled(y: Array, usable: Array, axes: str, level: float) -> Array:
    """Replace what is not `usable` by the mean of the nearest that is, or else by `level`.

    Each neighbourhood's mean is (Σ weight·value + 0.01·the wider mean) / (Σ weight + 0.01).
    """
    xp = namespace(y)
    values = xp.where(usable, y - level, xp.zeros_like(y))
    weights = xp.astype(usable, y.dtype)
    mean = xp.zeros_like(y)
    for radius in _RADII:
        radii = [min(radius, REACH.get(letter, 1)) for letter in axes]
        total = averages.local_mean(values, radii)
        weight = averages.local_mean(weights, radii)
        mean = (total + _FALLBACK * mean) / (weight + _FALLBACK)
    return xp.where(usable, y, mean + level)
