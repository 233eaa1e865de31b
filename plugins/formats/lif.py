"""Leica's LIF, through liffile."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import clearhub

from .frames import Frames
from .optics import CONFOCAL, WIDEFIELD, Light, number, optics

_LETTERS = {"λ": "W", "Λ": "W", "M": "P"}
_COLOURS = {"Red": "FF0000", "Green": "00FF00", "Blue": "0000FF", "Cyan": "00FFFF"}
_COLOURS |= {"Magenta": "FF00FF", "Yellow": "FFFF00"}


@contextlib.contextmanager
def read(path: Path) -> Iterator[list[clearhub.Image[Any]]]:
    import liffile

    with liffile.LifFile(path) as file:
        # Lifetime data is a list of photons, and no image.
        images = [image for image in file.images if not image.is_flim]
        for image in images:
            block = image.memory_block
            if block.size < image.nbytes or block.offset + block.size > path.stat().st_size:
                raise ValueError(f"the pixels of {image.name!r} are cut off")
        yield [_image(image) for image in images]


def _image(image: Any) -> clearhub.Image[Any]:
    dims, coordinates = list(image.dims), image.coords
    outer = dims[: max(len(dims) - 2 - ("S" in dims), 0)]

    def frame(place: tuple[int, ...]) -> np.ndarray:
        return image.frame(**dict(zip(outer, place, strict=True)))

    # A line scan's second axis may be time, which then has no unit of length.
    described = image.xml_element.find("./Data/Image/ImageDescription")
    metric = {
        "XYZ"[int(d.get("DimID")) - 1]
        for d in described.iter("DimensionDescription")
        if d.get("DimID") in "123" and d.get("Unit") == "m"
    }
    places = {a: 1e6 * coordinates[a] for a in sorted(metric) if len(coordinates.get(a, ())) > 1}
    tables = [channel.get("LUTName", "") for channel in described.iter("ChannelDescription")]
    spectrum = next((coordinates[a] for a in "λΛ" if a in coordinates and "C" not in dims), ())
    return clearhub.Image(
        Frames(image.shape, image.dtype, len(outer), frame),
        "".join(_LETTERS.get(name, name if len(name) == 1 else "?") for name in dims),
        spacing={axis: abs(float(at[-1] - at[0])) / (len(at) - 1) for axis, at in places.items()},
        origin={axis: round(float(at[0]), 9) for axis, at in places.items() if at[1] > at[0]},
        unit="µm",
        frame_times=tuple(coordinates["T"].tolist()) if "T" in coordinates else None,
        channel_names=tuple(f"{1e9 * each:.4g} nm" for each in spectrum)
        or tuple(tables) * ("C" in dims),
        channel_colours=tuple(_COLOURS.get(name, "FFFFFF") for name in tables) * ("S" not in dims),
        native={"name": image.path} | _optics(image, len(spectrum) or len(tables)),
    )


def _optics(image: Any, channels: int) -> dict[str, Any]:
    hardware = "./Data/Image/Attachment[@Name='HardwareSetting']"
    own = image.xml_element.find(f"{hardware}/ATLConfocalSettingDefinition")
    if own is not None:
        scans = image.xml_element.findall(f"{hardware}//LDM_Block_Sequential_List/{own.tag}")
        emissions = [middle for scan in scans or [own] for middle in _detected(scan, own)]
        mode, pinhole = CONFOCAL, own.get("PinholeAiry")
    elif (own := image.xml_element.find(f"{hardware}/ATLCameraSettingDefinition")) is not None:
        emissions = [each.get("EmissionWavelength") for each in own.iter("WideFieldChannelInfo")]
        mode, pinhole = WIDEFIELD, None
    else:
        return {}
    if "λ" in image.dims:
        emissions = [] if "C" in image.dims else (1e9 * image.coords["λ"]).tolist()
    # Where they do not pair with the channels, a wrong wavelength would be worse than none.
    emissions = emissions if len(emissions) == channels else [None] * channels
    lights = [Light(None, emission, mode, pinhole) for emission in emissions]
    return optics(lights, own.get("NumericalAperture"), own.get("RefractionIndex"))


def _detected(scan: Any, whole: Any) -> Iterator[float | None]:
    """Give the middle of each active detector's band, in nm."""
    bands = {
        band.get("Channel"): [number(band.get(end)) or 0 for end in ("LeftWorld", "RightWorld")]
        for each in (whole, scan)
        for band in each.iterfind("Spectro/MultiBand")
    }
    for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
        yield sum(bands.get(detector.get("Channel"), ())) / 2
