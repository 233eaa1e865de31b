"""Nikon's ND2, through nd2."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import clearhub

from .frames import Frames
from .optics import CONFOCAL, MULTIPHOTON, TRANSMITTED, WIDEFIELD, Light, optics

#: The modality flags of transmitted light, with OME's contrast method. The first that fits counts.
_CONTRASTS = {
    "diContrast": "DIC",
    "phaseContrast": "Phase",
    "brightfield": "Brightfield",
    "transmitDetector": None,
}
_CONFOCALS = {"laserScanConfocal": CONFOCAL, "spinningDiskConfocal": "SpinningDiskConfocal"}
#: The flags that leave the PSF as it is: of any microscope, and of a confocal's detectors.
_PLAIN_FLAGS = ("fluorescence", "camera", "aux", *_CONTRASTS)
_CONFOCAL_FLAGS = (*_CONFOCALS, "pmt", "gaasp", "spectral", "virtualFilter", "remainder")
#: Any other flag is a mode of its own. OME has a name for these.
_OME_MODES = {
    "multiphoton": MULTIPHOTON,
    "nonDescannedDetector": MULTIPHOTON,
    "SIM": "StructuredIllumination",
    "sweptFieldConfocalPinhole": "SweptFieldConfocal",
    "sweptFieldConfocalSlit": "SweptFieldConfocal",
}


@contextlib.contextmanager
def read(path: Path) -> Iterator[clearhub.Image[Any]]:
    import nd2

    with nd2.ND2File(path) as file:
        sizes = dict(file.sizes)
        outer = [n for letter, n in sizes.items() if letter not in "CYXS"]
        stored = file.attributes.sequenceCount
        if stored < math.prod(outer):
            raise ValueError(f"it holds {stored} of its {math.prod(outer)} frames")

        def number(place: Any) -> int:
            return int(np.ravel_multi_index(place, outer)) if outer else 0

        def frame(place: Any) -> np.ndarray:
            stored = file.read_frame(number(place))
            return stored[..., ::-1] if sizes.get("S") == 3 else stored  # Blue is stored first.

        data = Frames(file.shape, file.dtype, len(outer), frame)
        firsts = [
            [t if letter == "T" else 0 for letter in sizes if letter not in "CYXS"]
            for t in range(sizes.get("T", 0))
        ]
        described = _described(file, list(map(number, firsts)))
        described["native"] = described.get("native", {}) | {"position_names": _positions(file)}
        yield clearhub.Image(data, "".join(sizes), **described)


def _positions(file: Any) -> list[str | None]:
    """Give the name of each stage position, or None where it has none."""
    for loop in getattr(file, "experiment", ()):
        if loop.type == "XYPosLoop":
            return [point.name for point in loop.parameters.points]
    return []


def _light(channel: Any) -> Light:
    # The pinhole is stated in µm, and the scanner's own magnification is not.
    flags = getattr(getattr(channel, "microscope", None), "modalityFlags", None) or ()
    contrasts = [contrast for flag, contrast in _CONTRASTS.items() if flag in flags]
    return Light(
        excitation=channel.channel.excitationLambdaNm,
        emission=channel.channel.emissionLambdaNm,
        mode=_mode(flags),
        illumination=TRANSMITTED if contrasts else None,
        contrast=contrasts[0] if contrasts else None,
    )


def _mode(flags: Sequence[str]) -> str | None:
    confocal = next((mode for flag, mode in _CONFOCALS.items() if flag in flags), None)
    telling = [flag for flag in flags if flag not in _PLAIN_FLAGS]
    special = [flag for flag in telling if flag not in _CONFOCAL_FLAGS]
    if special:
        return _OME_MODES.get(special[0], special[0])
    if confocal:
        return confocal
    if telling:  # A point detector is no widefield camera.
        return telling[0]
    if "brightfield" in flags:
        return "BrightField"
    return WIDEFIELD if "fluorescence" in flags else None


def _described(file: Any, firsts: list[int]) -> dict[str, Any]:
    """Give the metadata, where `firsts` are the numbers of the first frame of each time."""
    channels = getattr(file.metadata, "channels", None)
    if not channels:  # The oldest files have none.
        return {}
    colours = [entry.channel.color for entry in channels]
    volume = channels[0].volume
    lens = getattr(channels[0], "microscope", None)
    sides = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    metadata: dict[str, Any] = {
        "spacing": {axis: side for axis, side, known in sides if known and axis in file.sizes},
        "unit": "µm",
        "channel_names": tuple(entry.channel.name for entry in channels),
        "channel_colours": tuple(f"{rgb.r:02X}{rgb.g:02X}{rgb.b:02X}" for rgb in colours),
        "native": optics(
            [*map(_light, channels)],
            getattr(lens, "objectiveNumericalAperture", None),
            getattr(lens, "immersionRefractiveIndex", None),
        ),
    }
    with contextlib.suppress(AttributeError, IndexError, KeyError):  # Not every file has times.
        times = (file.frame_metadata(n).channels[0].time.relativeTimeMs / 1000 for n in firsts)
        metadata["frame_times"] = tuple(times) or None
    return metadata
