"""Nikon's ND2, through nd2."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import clearhub

from .frames import Frames
from .optics import CONFOCAL, WIDEFIELD, Light, optics

#: The first of these flags that a channel has names its mode.
_MODES = {
    "multiPhoton": "MultiPhotonMicroscopy",
    "brightfield": "BrightField",
    "TIRF": "TIRF",
    "laserScanConfocal": CONFOCAL,
    "spinningDiskConfocal": "SpinningDiskConfocal",
    "fluorescence": WIDEFIELD,
}


@contextlib.contextmanager
def read(path: Path) -> Iterator[clearhub.Image[Any]]:
    import nd2

    with nd2.ND2File(path) as file:
        sizes = dict(file.sizes)
        outer = [n for letter, n in sizes.items() if letter not in "CYXS"]
        if (stored := file.attributes.sequenceCount) < math.prod(outer):
            raise ValueError(f"it holds {stored} of its {math.prod(outer)} frames")

        def number(place: Any) -> int:
            return int(np.ravel_multi_index(place, outer)) if outer else 0

        def frame(place: Any) -> np.ndarray:
            stored = file.read_frame(number(place))
            return stored[..., ::-1] if sizes.get("S") == 3 else stored  # Blue is stored first.

        data = Frames(file.shape, file.dtype, len(outer), frame)
        firsts = [
            [t * (a == "T") for a in sizes if a not in "CYXS"] for t in range(sizes.get("T", 0))
        ]
        yield clearhub.Image(data, "".join(sizes), **_described(file, list(map(number, firsts))))


def _light(channel: Any) -> Light:
    # The pinhole is stated in µm, and the scanner's own magnification is not.
    flags = getattr(getattr(channel, "microscope", None), "modalityFlags", None) or ()
    own = channel.channel
    mode = next((mode for flag, mode in _MODES.items() if flag in flags), None)
    return Light(own.excitationLambdaNm, own.emissionLambdaNm, mode)


def _described(file: Any, firsts: list[int]) -> dict[str, Any]:
    """Give the metadata, where `firsts` are the numbers of the first frame of each time."""
    if not (channels := getattr(file.metadata, "channels", None)):  # The oldest files have none.
        return {}
    own, volume = [each.channel for each in channels], channels[0].volume
    lens = getattr(channels[0], "microscope", None)
    sides = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    found: dict[str, Any] = {
        "spacing": {axis: side for axis, side, known in sides if known and axis in file.sizes},
        "unit": "µm",
        "channel_names": tuple(each.name for each in own),
        "channel_colours": tuple(f"{c.color.r:02X}{c.color.g:02X}{c.color.b:02X}" for c in own),
        "native": optics(
            [*map(_light, channels)],
            getattr(lens, "objectiveNumericalAperture", None),
            getattr(lens, "immersionRefractiveIndex", None),
        ),
    }
    with contextlib.suppress(AttributeError, IndexError, KeyError):  # Not every file has times.
        times = (file.frame_metadata(n).channels[0].time.relativeTimeMs / 1000 for n in firsts)
        found["frame_times"] = tuple(times) or None
    return found
