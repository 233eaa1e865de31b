"""Where an object's brightness changes, give its trace the raw data's course.

A denoiser that pools frames flattens events, by too little for any one frame to show. But the data
shows clearly that the object changes. As in CLEAR, that decides where, and least squares how much.
The numbers were tuned on `benchmarks/time_and_depth.py`.
"""

from collections.abc import Iterator, Sequence

from clearhub.arrays import Array, along, clipped, namespace
from clearhub.guides.guide import GuideView
from clearhub.tiling import Bins

#: The radius of an object's surroundings.
_SURROUNDINGS = 32
#: The radius within which its brightness is fitted.
_RADIUS = 8
#: The variance of that fit under white noise, for a shape whose local power is 1.
_NOISE = 1 / 100
#: An object changes where its trace varies more than noise does, by so many standard errors.
_CLEARLY = 2.0


def to_traces(
    mean: GuideView, view: GuideView, correction: Array, batches: Sequence[Bins]
) -> Iterator[tuple[Bins, Array]]:
    """Give what each batch of frames lacks, after this `correction`. Their `mean` shows objects."""
    xp = namespace(mean.estimate)
    axis = batches[0].axis
    frames = batches[-1].stop
    frame_noise = mean.noise_level * frames**0.5
    shape = (mean.estimate - mean.local_mean(mean.estimate, _SURROUNDINGS)) / frame_noise
    power = mean.local_mean(shape * shape, _RADIUS, colours=True) + _NOISE

    def brightness(x: Array) -> Array:
        """Fit `x` by a multiple of the shape: ⟨shape, x⟩ / ⟨shape, shape⟩ around each pixel."""
        return mean.local_mean(shape * x / frame_noise, _RADIUS, colours=True) / power

    mean_data = mean.estimate + mean.residual
    squares = 0.0
    lacking = []
    for bins in batches:
        [estimate] = bins.split(view.estimate)
        [residual] = bins.split(view.residual)
        [corrected] = bins.split(correction)
        change = brightness(estimate + residual - mean_data)
        squares += xp.sum(change**2, axis=axis, keepdims=True)
        lacking.append(brightness(residual - corrected))
    # A variance from n frames has a relative standard error of √(2 / (n − 1)).
    by_chance = _NOISE * (1 + _CLEARLY * (2 / (frames - 1)) ** 0.5)
    trace_variance = squares / (frames - 1) * power
    activity = 1 - clipped(by_chance / (trace_variance + 1e-20), None, 1.0) ** 4
    # Averaged in time by (1, 2, 1) / 4, or the trace would get all the raw one's noise back.
    weight = activity * frame_noise * shape / 4
    ends = along(lacking[0], axis, 0, 1), along(lacking[-1], axis, -1, None)
    padded = xp.concat([ends[0], *lacking, ends[1]], axis=axis)
    del lacking, ends
    for bins in batches:
        before, now, after = (along(padded, axis, bins.start + n, bins.stop + n) for n in range(3))
        yield bins, weight * (before + 2 * now + after)
