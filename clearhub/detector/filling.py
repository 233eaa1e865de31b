"""Values for pixels that a denoiser must not see, such that they leave no edge."""

from clearhub.arrays import Array, averages, namespace

#: How far a filled pixel is affected by the data, along each axis.
REACH = {"X": 32, "Y": 32, "Z": 8, "T": 8}
#: How much the wider neighbourhood counts, where a whole one of known pixels is 1.
_FALLBACK = 0.01


def filled(y: Array, usable: Array, axes: str, level: float) -> Array:
    """Replace what is not `usable` by the mean of the nearest that is, or else by `level`."""
    xp = namespace(y)
    values, weights = xp.where(usable, y - level, xp.zeros_like(y)), xp.astype(usable, y.dtype)
    smooth = xp.zeros_like(y)
    for radius in (32, 8, 2):
        radii = [min(radius, REACH.get(letter, 1)) for letter in axes]
        total, weight = (averages.local_mean(x, radii) for x in (values, weights))
        smooth = (total + _FALLBACK * smooth) / (weight + _FALLBACK)
    return xp.where(usable, y, smooth + level)
