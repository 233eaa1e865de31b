"""Give a faint change that lasts its size back, also where no object shows in the mean frame.

At each place, the data less its mean frame and a little blurred is a *course*. What lasts is in the
neighbouring frames' course too, and noise is not. So those say whether the place changes, and how
much of the course the refit lacks:

    share = ⟨neighbours, left⟩ / ⟨neighbours, course⟩,    over all frames.

That is one number for each pixel, so it brings little noise back. The numbers were tuned on
`benchmarks/time_and_depth.py`.
"""

import math
from collections.abc import Iterator, Sequence

from clearhub.arrays import Array, along, averages, clipped, namespace
from clearhub.guides.guide import GuideView
from clearhub.guides.spot_evidence import Gaussian
from clearhub.tiling import Bins

#: The blur of a course, and that of the share, in pixels.
_WIDTH = 1.6
_OF_SHARE = 0.45
#: A place changes, and the refit lacks some of that, from so many standard errors on.
_CHANGES = 4.0
_LACKS = 2.0
#: It must also lack this share of the largest change nearby. A better estimate is left alone.
_LEAST_LOSS = 0.2
#: Both then hold within so many pixels.
_RIM = 2
#: The share is fitted as if the change had at least this power, over the noise's in a course.
_LEAST_POWER = 0.7
#: The fewest frames that show a change to last.
_LEAST_FRAMES = 6


def lasting_changes(
    mean: GuideView, view: GuideView, correction: Array, batches: Sequence[Bins]
) -> Iterator[tuple[Bins, Array]]:
    """Give what each batch of frames lacks, after this `correction`. Their `mean` is the ground."""
    xp = namespace(correction)
    axis = batches[0].axis
    frames = batches[-1].stop
    axes = mean.plane_axes
    # Frames that share their noise cannot vouch for each other.
    if frames < _LEAST_FRAMES or len(axes) < 2 or view.tile.noise.correlation_along("T"):
        return
    blur = Gaussian(_WIDTH, axes)
    frame_noise = mean.noise_level * math.sqrt(frames)
    mean_data = mean.estimate + mean.residual

    def course(start: int, stop: int) -> Array:
        """Give that of these frames. Beyond the run's ends it is 0."""
        first = max(start, 0)
        data = along(view.estimate, axis, first, stop) + along(view.residual, axis, first, stop)
        padded = averages.padded(blur((data - mean_data) / frame_noise), axis, 1)
        return along(padded, axis, start - first + 1, stop - first + 1)

    def mean_of(x: Array) -> Array:
        return xp.sum(x, axis=axis, keepdims=True) / frames

    lasting = 0.0
    lacking = 0.0
    power = 0.0
    for bins in batches:
        wider = course(bins.start - 1, bins.stop + 1)
        neighbours = (along(wider, axis, 0, -2) + along(wider, axis, 2, None)) / 2
        [residual] = bins.split(view.residual)
        [corrected] = bins.split(correction)
        lasting += mean_of(neighbours * along(wider, axis, 1, -1))
        lacking += mean_of(neighbours * (residual - corrected)) / frame_noise
        power += mean_of(neighbours**2)

    def beyond(evidence: Array, least: Array) -> Array:
        nearby = averages.gathered(evidence, axes, _RIM, xp.maximum)
        return 1 - clipped(least / clipped(nearby, 1e-9, None), None, 1.0) ** 4

    noise_power = blur.energy(mean_data) * mean.share_at(_WIDTH) ** 2
    # What comes and goes within a frame is no better than noise.
    unshared = xp.maximum(noise_power, blur(2 * (power - lasting)))
    changes = beyond(lasting, _CHANGES * unshared / math.sqrt(frames))
    error = xp.sqrt(blur(power) * noise_power / frames)
    largest = averages.gathered(lasting, axes, 2 * _RIM, xp.maximum)
    lacks = beyond(blur(lacking), xp.maximum(_LACKS * error, _LEAST_LOSS * largest))
    slightly = Gaussian(_OF_SHARE, axes)
    share = slightly(lacking) / xp.maximum(slightly(lasting), _LEAST_POWER * unshared)
    weight = changes * lacks * share * frame_noise
    for bins in batches:
        yield bins, weight * course(bins.start, bins.stop)
