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
    dims, coordinates = pixels.names, image.coords
    # A line scan's second axis may be time, which then has no unit of length.
    metric = {
        "XYZ"[int(d.get("DimID")) - 1]
        for d in described.iter("DimensionDescription")
        if d.get("DimID") in "123" and d.get("Unit") == "m"
    }
    places = {a: 1e6 * coordinates[a] for a in sorted(metric) if len(coordinates.get(a, ())) > 1}
    listed = [channel.get("LUTName", "") for channel in described.iter("ChannelDescription")]
    tables = [listed[n] for n in pixels.channels]
    spectrum = next((coordinates[a] for a in "λΛ" if a in coordinates and "C" not in dims), ())
    return clearhub.Image(
        pixels,
        "".join(_LETTERS.get(name, name if len(name) == 1 else "?") for name in dims),
        spacing={axis: abs(float(at[-1] - at[0])) / (len(at) - 1) for axis, at in places.items()},
        origin={axis: round(float(at[0]), 9) for axis, at in places.items() if at[1] != at[0]},
        _descending="".join(axis for axis, at in places.items() if at[1] < at[0]),
        unit="µm",
        frame_times=tuple(coordinates["T"].tolist()) if "T" in coordinates else None,
        channel_names=tuple(f"{1e9 * each:.4g} nm" for each in spectrum)
        or tuple(tables) * ("C" in dims),
        channel_colours=tuple(_COLOURS.get(name, "FFFFFF") for name in tables) * ("S" not in dims),
        native={"name": image.path} | stated_optics(image, dims, pixels.channels),
    )
