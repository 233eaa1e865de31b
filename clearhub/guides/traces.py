"""Where an object's brightness changes, give its trace the raw data's course.

A denoiser that pools frames flattens events, by too little for any one frame to show. But the data
shows clearly that the object changes. As in CLEAR, that decides where, and least squares how much.
The numbers were tuned on `benchmarks/time_and_depth.py`.
"""

from collections.abc import Callable, Iterator

from clearhub.arrays import Array, namespace
from clearhub.linearization import Linearization

#: The radius of an object's surroundings, and that within which its brightness is fitted.
_SURROUNDINGS, _RADIUS = 32, 8
#: The variance of that fit under white noise, for a shape whose local power is 1.
_NOISE = 1 / 100
#: An object changes where its trace varies more than noise does, by so many standard errors.
_CLEARLY = 2.0


def to_traces(
    mean: Linearization, frames: range, image: Callable[[int], Array], left: Callable[[int], Array]
) -> Iterator[Array]:
    """Correct each frame's `image`, given what it has `left` out. The `mean` shows objects."""
    xp, level = namespace(mean.estimate), mean.noise_level * len(frames) ** 0.5
    shape = (mean.estimate - mean.local_mean(mean.estimate, _SURROUNDINGS)) / level
    power = mean.local_mean(shape * shape, _RADIUS, colours=True) + _NOISE

    def fitted(x: Array) -> Array:
        return mean.local_mean(shape * x / level, _RADIUS, colours=True) / power

    usual = mean.estimate + mean.residual
    variance = sum(fitted(image(n) + left(n) - usual) ** 2 for n in frames) / (len(frames) - 1)
    chance = _NOISE * (1 + _CLEARLY * (2 / (len(frames) - 1)) ** 0.5)
    active = 1 - xp.clip(chance / (variance * power + 1e-20), None, 1.0) ** 4
    lacking = [fitted(left(n)) for n in frames]
    # Averaged a little in time, or the trace would get all the raw one's noise back.
    around = zip([lacking[0], *lacking], lacking, [*lacking[1:], lacking[-1]], strict=False)
    weight = active * level * shape / 4
    return (weight * (before + 2 * own + after) for before, own, after in around)
