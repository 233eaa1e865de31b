"""Where an object's brightness changes, give its trace the raw data's course.

A denoiser that pools frames flattens events, by too little for any one frame to show. But the data
shows clearly that the object changes. As in CLEAR, that decides where, and least squares how much.
The numbers were tuned on `benchmarks/time_and_depth.py`.
"""

from collections.abc import Iterator, Sequence

from clearhub.arrays import Array, along, namespace
from clearhub.arrays.formulas import computed, deferred
from clearhub.linearization import Linearization
from clearhub.tiling import Bins

#: The radius of an object's surroundings, and that within which its brightness is fitted.
_SURROUNDINGS, _RADIUS = 32, 8
#: The variance of that fit under white noise, for a shape whose local power is 1.
_NOISE = 1 / 100
#: An object changes where its trace varies more than noise does, by so many standard errors.
_CLEARLY = 2.0


def to_traces(
    mean: Linearization, at: Linearization, correction: Array, batches: Sequence[Bins]
) -> Iterator[tuple[Bins, Array]]:
    """Give what each batch of frames lacks, after this `correction`. Their `mean` shows objects."""
    axis, frames, still = batches[0].axis, batches[-1].stop, deferred(mean.estimate)
    xp, level = namespace(still), mean.noise_level * frames**0.5
    shape = (still - mean.local_mean(still, _SURROUNDINGS)) / level
    power = mean.local_mean(shape * shape, _RADIUS, colours=True) + _NOISE

    def fitted(x: Array) -> Array:
        return mean.local_mean(shape * x / level, _RADIUS, colours=True) / power

    usual, squares, lacking = still + mean.residual, 0.0, []
    for bins in batches:
        x, residual, own = (
            deferred(*bins.split(a)) for a in (at.estimate, at.residual, correction)
        )
        squares += xp.sum(fitted(x + residual - usual) ** 2, axis=axis, keepdims=True)
        lacking.append(fitted(residual - own))
    chance = _NOISE * (1 + _CLEARLY * (2 / (frames - 1)) ** 0.5)
    active = 1 - xp.clip(chance / (squares / (frames - 1) * power + 1e-20), None, 1.0) ** 4
    # Averaged a little in time, or the trace would get all the raw one's noise back.
    ends = along(lacking[0], axis, 0, 1), along(lacking[-1], axis, -1, None)
    padded, weight = xp.concat([ends[0], *lacking, ends[1]], axis=axis), active * level * shape / 4
    del lacking, ends
    for bins in batches:
        before, own, after = (along(padded, axis, bins.start + n, bins.stop + n) for n in range(3))
        yield bins, computed(weight * (before + 2 * own + after))
