"""Zarr stores: plain arrays, and the full resolution of OME-NGFF images."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.arrays import Index
from clearhub.errors import InputError
from clearhub.io import limits
from clearhub.io.axes import LETTERS, UNNAMED
from clearhub.io.calibration import converted, from_record, in_one_unit, seconds, stored_shape
from clearhub.io.disk import scratch_array
from clearhub.io.image import Flavour, Header
from clearhub.io.lazy import BAND_BYTES, LazyArray, blocks
from clearhub.io.series import choose, label

NO_ZARR = 'Zarr stores need a package: pip install zarr  # or, in a clone: pip install ".[zarr]"'
_WORDS = {"TIME": "T", "CHANNEL": "C", "CHANNELS": "C", "RGB": "S", "RGBA": "S"}


def is_store(path: Path) -> bool:
    """Tell whether a folder is a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def import_zarr() -> Any:
    """Import the optional package, or say how to get it."""
    try:
        import zarr
    except ImportError as error:
        raise InputError(NO_ZARR) from error
    return zarr


def inspect(path: Path, series: int | None) -> Header:
    images = list(_images(path, path))
    if not images:
        raise InputError(f"{path} is a Zarr group without any array. Export it again.")
    names = [name for name, _, _ in images]
    if len(set(names)) < len(names):  # Some writers give every image of a plate the same name.
        names = [location for _, location, _ in images]
    headers = [header for _, _, header in images]
    labels = [
        label(header.shape, header.dtype, name) for header, name in zip(headers, names, strict=True)
    ]
    index = choose(path, labels, series)
    # A folder that is only numbered has no name.
    is_named = len(images) > 1 and not re.fullmatch(r"[\d./]+", names[index])
    return replace(headers[index], series_name=names[index] if is_named else None)


def _images(root: Path, folder: Path) -> Iterator[tuple[str, str, Header]]:
    """Give each image's name, its location in the store, and its header."""
    zarr = import_zarr()
    node = zarr.open(folder, mode="r")
    attributes = dict(node.attrs)
    location = folder.relative_to(root).as_posix()
    ome = attributes.get("ome", attributes)
    if isinstance(node, zarr.Array):
        yield location, location, _plain(root, folder)
    elif "multiscales" in ome:
        for pyramid in ome["multiscales"]:
            header = _ngff(root, folder, pyramid, ome.get("omero", {}))
            header = _as_recorded(
                header, attributes.get("clearhub"), folder / pyramid["datasets"][0]["path"]
            )
            flavour = Flavour("ngff-0.5" if "ome" in attributes else "ngff-0.4")
            yield pyramid.get("name") or location, location, replace(header, _flavour=flavour)
    else:
        # Shorter names first, so that "10" follows "9".
        for child in sorted(folder.iterdir(), key=lambda item: (len(item.name), item.name)):
            if is_store(child):
                yield from _images(root, child)


def _plain(root: Path, folder: Path) -> Header:
    array = import_zarr().open_array(folder, mode="r")
    attributes = dict(array.attrs)
    names = (
        getattr(array.metadata, "dimension_names", None)
        or attributes.get("_ARRAY_DIMENSIONS")
        or attributes.get("axes")
        or ()
    )
    axes = _letters(names) if len(names) == array.ndim else UNNAMED * array.ndim
    decode = partial(_decode, folder)
    stream = partial(_stream, folder)
    header = Header(root, array.shape, array.dtype, axes, decode, stream)
    record = attributes.get("clearhub")
    if record and tuple(record["shape"]) == array.shape:
        return replace(header, **from_record(record))
    return header


def _as_recorded(header: Header, record: Any, folder: Path) -> Header:
    """Give an image of ours its own axes back, where NGFF demanded others."""
    if not record:
        return header
    shape = stored_shape(record)
    if [n for n in shape if n > 1] != [n for n in header.shape if n > 1]:
        return header
    recorded = from_record(record)
    stream = header._stream if shape == header.shape else Header._stream
    turned = {
        key: recorded[key]
        for key in ("axes", "shape", "_order", "alpha", "channel_names", "channel_colours")
    }
    return replace(header, _decode=partial(_decode, folder, shape), _stream=stream, **turned)


def _ngff(root: Path, group: Path, pyramid: dict[str, Any], omero: dict[str, Any]) -> Header:
    level = pyramid["datasets"][0]
    header = _plain(root, group / level["path"])
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in _axes(pyramid, level)]
    if len(axes) != len(header.shape):
        raise ValueError(f"it names {len(axes)} axes for the shape {header.shape}")
    # From 0.6 on, the pyramid's own transformations lead to further coordinate systems.
    owners = (level,) if "coordinateSystems" in pyramid else (level, pyramid)
    scale = np.ones(len(axes))
    shift = np.zeros(len(axes))
    for step in _steps([s for owner in owners for s in owner.get("coordinateTransformations", ())]):
        factor = np.array(step.get("scale", 1))
        scale = scale * factor
        shift = shift * factor + np.array(step.get("translation", 0))
    letters = _letters(axes)
    units = [axis.get("unit") for axis in axes]
    sizes = dict(zip(letters, zip(scale.tolist(), units, strict=True), strict=True))
    starts = dict(zip(letters, zip(shift.tolist(), units, strict=True), strict=True))
    space = {axis: sizes[axis] for axis in "XYZ" if axis in sizes}
    calibration = in_one_unit({axis: (abs(size), unit) for axis, (size, unit) in space.items()})
    origin = {
        axis: converted(*starts[axis], calibration["unit"])
        for axis in "XYZ"
        if axis in starts and starts[axis][0]
    }
    interval, time_unit = sizes.get("T", (None, None))
    names = tuple(str(channel.get("label", "")) for channel in omero.get("channels", ()))
    colours = tuple(str(channel.get("color")).upper() for channel in omero.get("channels", ()))
    has_colours = all(re.fullmatch("[0-9A-F]{6}", colour) for colour in colours)
    start: float = 0
    if "T" in starts:
        start = starts["T"][0] * (seconds(1, time_unit or "") or 1)
    return replace(
        header,
        axes=letters,
        frame_interval=seconds(interval, time_unit or ""),
        channel_names=names if any(names) else None,
        channel_colours=colours if has_colours else None,
        origin={axis: position for axis, position in origin.items() if position is not None},
        native={
            "NGFF": {"omero": omero, "start": start, "step": interval, "name": pyramid.get("name")}
        },
        _descending="".join(axis for axis, (size, _) in space.items() if size < 0),
        **calibration,
    )


def _axes(pyramid: dict[str, Any], level: dict[str, Any]) -> Any:
    if "coordinateSystems" not in pyramid:
        return pyramid.get("axes", "tczyx")
    systems = pyramid["coordinateSystems"]
    steps = level.get("coordinateTransformations") or [{}]
    output = steps[-1].get("output")
    name = output.get("name") if isinstance(output, dict) else output
    return next((system for system in systems if system.get("name") == name), systems[0])["axes"]


def _steps(transformations: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for step in transformations:
        if "transformations" in step:
            yield from _steps(step["transformations"])
        else:
            yield step


def _letters(names: Sequence[Any]) -> str:
    letters = []
    for name in names:
        words = (name.get("type"), name.get("name")) if isinstance(name, dict) else (name,)
        known = [_WORDS.get(str(word).upper(), str(word).upper()) for word in words]
        letters.append(next((word for word in known if word in set(LETTERS)), UNNAMED))
    return "".join(letter if letters.count(letter) == 1 else UNNAMED for letter in letters)


def _decode(folder: Path, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    data = import_zarr().open_array(folder, mode="r")[...]
    return data if shape is None else data.reshape(shape)


def _stream(folder: Path, scratch: Path) -> LazyArray:
    array = import_zarr().open_array(folder.absolute(), mode="r")
    if math.prod(array.chunks) * array.dtype.itemsize <= BAND_BYTES:
        return _InPlace(array)
    # Zarr decodes a whole chunk for any part of it, and several chunks at once.
    limits.check_memory(folder, array.chunks, array.dtype)
    copy = scratch_array(scratch, array.shape, array.dtype)
    for block in blocks(array.shape, array.chunks):
        copy[block] = array[block]
    return copy


class _InPlace(LazyArray):
    def __init__(self, array: Any) -> None:
        super().__init__(array.shape, array.dtype)
        self._array = array

    def __getitem__(self, index: Index) -> NDArray[Any]:
        return np.require(self._array[index], self.dtype, ["C_CONTIGUOUS", "WRITEABLE"])
