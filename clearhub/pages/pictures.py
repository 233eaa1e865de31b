"""Pictures as the viewer takes them: their values packed, and their grey scales."""

import base64
import re
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

#: Bytes for the markup around a picture and its mention in the scene's data, with room to spare.
MARKUP = 150


@dataclass(frozen=True)
class Scene:
    """The data of which the viewer shows results.

    Pictures are float32 in the data's units, all of one shape: (X,), (Y, X) or (Y, X, 3). Several
    planes follow each other along the first axis. A pixel without data is NaN.
    """

    noisy: np.ndarray
    reference: np.ndarray | None
    #: What part of the data this is, such as "centre crop". Empty for all of it.
    part: str
    #: The names of the planes, such as "channel 0, slice 3", if there are several.
    planes: tuple[str, ...] = ()
    #: Where its first pixel lies in the image, as x and y.
    origin: tuple[int, ...] = (0, 0)
    #: The number of the plane that was asked for, if any.
    start: int | None = None


def described(name: str, scene: Scene) -> dict[str, Any]:
    """Give what the viewer needs of a scene. Its ``choices`` are pairs of a text and a picture."""
    source = scene.noisy if scene.reference is None else scene.reference
    # Channels have their own scales, and the slices of a channel share one.
    channels = [tuple(re.findall(r"channel \d+", plane)) for plane in scene.planes or [""]]
    planes = np.array(np.split(source, len(channels)))
    scales = {}
    for channel in dict.fromkeys(channels):
        channel_planes = planes[[other == channel for other in channels]]
        scales[channel] = grey_scale(channel_planes, noisy=scene.reference is None)
    return {
        "name": name,
        "part": scene.part,
        "shape": scene.noisy.shape,
        "origin": scene.origin,
        "reference": scene.reference is not None,
        "planes": scene.planes,
        "scales": [scales[channel] for channel in channels],
        "choices": [],
    }


def grey_scale(values: np.ndarray, *, noisy: bool) -> tuple[float, float]:
    """Give black and white: the extremes, unless a few of them would wash the rest out."""
    finite = values[np.isfinite(values)].astype(float)
    if finite.size == 0:
        return 0.0, 1.0
    tail = 0.5 if noisy else 0.2
    least, low, high, most = np.percentile(finite, [0, tail, 100 - tail, 100], method="nearest")
    if low == high:  # Sparse objects on a flat ground.
        objects = finite[finite != low]
        if objects.size:
            low, high = np.percentile([low, *objects], [25, 75], method="nearest")
        ground = np.median(finite)
        low = min(low, ground)
        high = max(high, ground)
    elif not noisy and most - least <= 2 * (high - low):
        low = least
        high = most
    if high <= low:
        high = low + max(1, abs(low))
    return float(low), float(high)


def most_bytes(shape: tuple[int, ...]) -> int:
    """Bound an encoded picture: four bytes a value, a third more in base64, and zlib's headers."""
    return int(5.4 * np.prod(shape)) + 2 * MARKUP


def encode(picture: np.ndarray, planes: int) -> str:
    """Pack float32 to 1/2000 of each plane's grey scale, which lets three times as many fit.

    Bytes of equal weight go together, since the high ones vary little.
    """
    parts = np.split(picture.copy(), planes or 1)
    for part in parts:
        span = float(np.ptp(grey_scale(part, noisy=False)))
        if 0 < span < np.inf and np.ptp(part):
            step = 2.0 ** np.floor(np.log2(span / 1000))
            part[...] = np.rint(part / step) * step
    picture = np.concatenate(parts)
    weights = np.ascontiguousarray(picture, "<f4").reshape(-1).view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(weights.tobytes(), 3)).decode()
