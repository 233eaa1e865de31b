"""Opening files as layers, and saving a layer with its calibration."""

import functools
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import clearhub
from clearhub import io

from .calibration import DESCRIPTION, placement, without_pixels

Layers = list[tuple[Any, dict[str, Any], str]]

_MOST_SERIES = 50
#: Once so many bytes of a file are in memory, the rest is read as it is viewed.
_IN_MEMORY = 2**29
#: The side of the squares that are then read, in pixels.
_SIDE = 2048
#: A spectrum's many channels stay on a slider.
_MOST_CHANNELS = 8
_COLOURS = "00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF", "FF8000", "FFFFFF"


def reader(path: str | list[str]) -> Callable[[Any], Layers] | None:
    """Offer to read one file. A list is a stack of files, which napari's own reader makes."""
    if isinstance(path, str) and io.formats.is_readable(Path(path)):
        return read
    return None


def read(path: str) -> Layers:
    """Give a layer for each channel of each series. Only the first series is visible."""
    from napari.utils.notifications import show_warning

    layers: Layers = []
    with clearhub.watch() as notes:
        for name, image in _series(Path(path)):
            for note in image.notes:
                clearhub.warn(note)
            is_first = not layers
            layers += [
                (data, keywords | {"visible": is_first}, "image")
                for data, keywords in _layers(name, image)
            ]
    for note in dict.fromkeys(notes):
        show_warning(note)
    return layers


def _series(path: Path) -> Iterator[tuple[str, clearhub.Image[Any]]]:
    count = io.count_series(path)
    name = io.formats.stem(path)
    if count > _MOST_SERIES:
        clearhub.warn(
            f"Only {_MOST_SERIES} of the {count} series of {path.name} were opened. "
            "clearhub.read(FILE, series=N) gives any of them."
        )
    shown = min(count, _MOST_SERIES)
    total_bytes = 0
    errors = []
    for number in range(shown):
        try:
            header = io.inspect(path, series=number)
            total_bytes += int(np.prod(header.shape)) * np.dtype(header.dtype).itemsize
            image = io.load(header) if total_bytes <= _IN_MEMORY else _lazy(header)
        except clearhub.InputError as error:
            errors.append(error)
            if len(errors) == shown:
                raise
            clearhub.warn(f"Series {number}: {error}")
        else:
            yield (f"{name} series {number}" if count > 1 else name), image


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="clearhub-")


def _lazy(header: io.Header) -> clearhub.Image[Any]:
    import dask.array

    image = io.stream(header, Path(tempfile.mkdtemp(dir=_scratch().name)))
    chunks = [_SIDE if letter in "YXS" else 1 for letter in image.axes]
    empty = np.zeros([0] * len(chunks), header.dtype)
    data = dask.array.from_array(image.data, chunks, name=False, lock=True, meta=empty)
    return replace(image, data=data)


def _layers(name: str, image: clearhub.Image[Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    sizes = dict(zip(image.axes, image.data.shape, strict=True))
    if sizes.get("S", 3) not in (3, 4) and "C" not in sizes:  # napari has no other colour.
        image = replace(image, axes=image.axes.replace("S", "C"), alpha=False)
    # napari shows the last two axes.
    axes = "".join(letter for letter in "CTZYXS" if letter in image.axes)
    axes = image.axes if image.axes.rstrip("S").endswith("YX") else axes
    image = replace(image, data=image.data.transpose([*map(image.axes.index, axes)]), axes=axes)
    count = image.data.shape[axes.index("C")] if "C" in axes else 1
    if not 1 < count <= _MOST_CHANNELS:
        yield _layer(image, name=name)
        return
    for n in range(count):
        title = image.channel_names and image.channel_names[n]
        colour = image.channel_colours[n] if image.channel_colours else _COLOURS[n]
        looks = {"colormap": f"#{colour}", "blending": "additive"}
        yield _layer(io.one_channel(image, n), name=f"{name} {title or f'channel {n}'}", **looks)


def _layer(image: clearhub.Image[Any], **looks: Any) -> tuple[Any, dict[str, Any]]:
    keywords = {"rgb": "S" in image.axes, "metadata": {DESCRIPTION: without_pixels(image)}}
    return image.data, keywords | looks | placement(image)


def write(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save an image layer with its axes, pixel size, unit and position."""
    from napari.layers import Layer

    from .request import Request

    image = Request.of(Layer.create(data, attributes, "image"), "", {}, None, None).image
    clearhub.write(path, image.data, like=image)
    return [path]
