"""SURE in place of a reference, and when it is not to be believed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from clearhub import arrays
from clearhub.data import Channel
from clearhub.data.noise_choice import measure_noise
from clearhub.errors import InputError
from clearhub.noise.description import in_words, summarised
from clearhub.notices import Notice
from clearhub.pipeline import strength
from clearhub.tile import Tile

# The assumed σ over the measured one. Texture can only raise the latter, so less is allowed above.
_TOO_LOW = 0.82
_TOO_HIGH = 1.1
#: How wrong, as a share of the noise's variance, the wrong kind of noise leaves SURE.
_WRONG_KIND = 0.25
#: An error must exceed so many of its own standard errors.
_SURE = 1.5


@dataclass(frozen=True)
class Doubt:
    notice: Notice
    #: By how much the noise's variance may be overstated.
    excess: float


def doubt_noise(channel: Channel) -> Doubt | None:
    """Hold the noise that SURE assumes against what the data shows."""
    asked = channel.plan.noise
    assumed = channel.noise
    if not assumed.sigma or channel.camera_maps is not None or assumed.is_by_colour:
        return None
    try:
        shown = measure_noise(channel, "auto") if asked.is_stated else assumed
    except InputError:  # It is too small to tell.
        return None
    measured = shown.noises[0].sigma or 0.0
    excess = max(assumed.sigma**2 - measured**2, 0.0)
    cure = f"Leave `{asked.keyword}` out."
    if shown.correlation and not assumed.correlation:
        cause = "SURE assumes white noise, but the data's is correlated between pixels."
    elif shown.has_photons and not assumed.has_photons:
        photons = in_words(summarised(shown.noises[0]))
        cause = f"SURE assumes Gaussian noise, but the data shows {photons}."
    elif asked.given and not _TOO_LOW * measured <= assumed.sigma <= _TOO_HIGH * measured:
        cause = f"SURE assumes noise of σ = {assumed.sigma:.3g}, but the data shows {measured:.3g}."
        return Doubt(channel.named(Notice("sure", cause, cure)), excess)
    else:
        return None
    excess = max(excess, _WRONG_KIND * assumed.sigma**2)
    return Doubt(channel.named(Notice("sure", cause, cure)), excess)


def estimated_error(
    tiles: Sequence[Tile], x: Any, probes: Sequence[Tile], moved: Any, doubts: Sequence[Doubt]
) -> float | Notice:
    """Give the mean squared error of `x`, where the `probes` gave `moved`; or why there is none."""
    risk = sum(
        strength.risk(tile, x[tile.window.index], [(probe, moved[tile.window.index])])
        for tile, probe in zip(tiles, probes, strict=True)
    )
    pixels = sum(arrays.size(tile.data) for tile in tiles) - int((x != x).sum())
    # SURE is a small difference of sums as large as the noise's power, and has their chance error.
    noise = sum((tile.noise.sigma or 0) ** 2 for tile in tiles) / len(tiles)
    least = _SURE * math.sqrt(2 / pixels) * noise + 2 * max((d.excess for d in doubts), default=0)
    if risk / pixels > least:
        return risk / pixels
    cause = (
        f"SURE has broken down, so there is no PSNR: its estimate of the squared error, "
        f"{risk / pixels:.3g}, is within its own uncertainty of 0."
    )
    cure = "Give `references`, or a larger image."
    return Notice("sure", cause, doubts[0].notice.cure if doubts else cure)
