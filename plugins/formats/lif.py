"""Leica's LIF, through liffile."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import clearhub

from .lif_optics import stated_optics
from .lif_pixels import Pixels, Unreadable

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
            if block.offset + block.size > path.stat().st_size:
                raise ValueError(f"the pixels of {image.name!r} are cut off")
        yield [_image(image, path) for image in images]


def _image(image: Any, path: Path) -> clearhub.Image[Any]:
    described = image.xml_element.find("./Data/Image/ImageDescription")
    try:
        pixels = Pixels(path, image, described)
    except ValueError as error:  # The other images keep their numbers, and can be read.
        return clearhub.Image(
            Unreadable(f"{image.name!r}: {error}"), "YX", native={"name": image.path}
        )
    dims = pixels.names
    coordinates = image.coords
    # A line scan's second axis may be time, which then has no unit of length.
    metric = {
        "XYZ"[int(dimension.get("DimID")) - 1]
        for dimension in described.iter("DimensionDescription")
        if dimension.get("DimID") in "123" and dimension.get("Unit") == "m"
    }
    places = {
        axis: 1e6 * coordinates[axis]
        for axis in sorted(metric)
        if len(coordinates.get(axis, ())) > 1
    }
    listed = [channel.get("LUTName", "") for channel in described.iter("ChannelDescription")]
    tables = [listed[n] for n in pixels.channels]
    spectrum = next(
        (coordinates[axis] for axis in "λΛ" if axis in coordinates and "C" not in dims), ()
    )
    names = tuple(f"{1e9 * wavelength:.4g} nm" for wavelength in spectrum)
    if "C" in dims:
        names = tuple(tables)
    colours = tuple(_COLOURS.get(name, "FFFFFF") for name in tables)
    return clearhub.Image(
        pixels,
        "".join(_LETTERS.get(name, name if len(name) == 1 else "?") for name in dims),
        spacing={
            axis: abs(float(along[-1] - along[0])) / (len(along) - 1)
            for axis, along in places.items()
        },
        origin={
            axis: round(float(along[0]), 9)
            for axis, along in places.items()
            if along[1] != along[0]
        },
        _descending="".join(axis for axis, along in places.items() if along[1] < along[0]),
        unit="µm",
        frame_times=tuple(coordinates["T"].tolist()) if "T" in coordinates else None,
        channel_names=names,
        channel_colours=() if "S" in dims else colours,
        native={"name": image.path} | stated_optics(image, dims, pixels.channels),
    )
