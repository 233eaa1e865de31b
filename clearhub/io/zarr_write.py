"""Write a Zarr store: an OME-NGFF image if the input was one, otherwise a plain array."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from clearhub.io import calibration
from clearhub.io.image import AnyImage
from clearhub.io.lazy import LazyArray, blocks, in_bands
from clearhub.io.zarr_read import import_zarr

_CHUNK_SIDE = 1024
_AXIS_TYPES = {"T": "time", "C": "channel"}


def write(path: Path, image: AnyImage) -> None:
    zarr = import_zarr()
    kind = image._flavour.kind
    ngff = kind.startswith("ngff") and re.fullmatch("T?C?Z?YX", image.axes)
    names = list(image.axes.lower())
    options: dict[str, Any] = {"dimension_names": names}
    if not ngff:
        options["attributes"] = {"clearhub": calibration.to_record(image)}
    elif kind == "ngff-0.5":
        zarr.create_group(path, attributes={"ome": {"version": "0.5", **_ngff(image)}})
    else:
        zarr.create_group(path, zarr_format=2, attributes=_ngff(image, version="0.4"))
        options = {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}}
    sides = {"Y": _CHUNK_SIDE, "X": _CHUNK_SIDE**2 if len(names) == 1 else _CHUNK_SIDE, "S": 4}
    sizes = zip(image.axes, image.data.shape, strict=True)
    array = zarr.create_array(
        path / "0" if ngff else path,
        shape=image.data.shape,
        dtype=image.data.dtype,
        chunks=tuple(min(size, sides.get(axis, 1)) for axis, size in sizes),
        config={"write_empty_chunks": True},
        **options,
    )
    # One chunk at a time: after a failure, writes still in flight would recreate the folder.
    for block in blocks(array.shape, array.chunks):
        array[block] = image.data[block]


def _ngff(image: AnyImage, **version: str) -> dict[str, Any]:
    length = calibration.length(image.unit)
    steps = {**image.spacing, "T": image.frame_interval}
    axes = []
    for axis in image.axes:
        entry = {"name": axis.lower(), "type": _AXIS_TYPES.get(axis, "space")}
        unit = "second" if axis == "T" else length.ngff if length else image.unit
        axes.append({**entry, "unit": unit} if unit and steps.get(axis) else entry)
    scale = {"type": "scale", "scale": [steps.get(axis) or 1.0 for axis in image.axes]}
    level = {"path": "0", "coordinateTransformations": [scale]}
    attributes: dict[str, Any] = {"multiscales": [{**version, "axes": axes, "datasets": [level]}]}
    if image.channel_names:
        attributes["omero"] = {"channels": _channels(image.data, image.channel_names)}
    return attributes


def _channels(data: np.ndarray | LazyArray, names: tuple[str, ...]) -> list[dict[str, Any]]:
    # The specification demands a colour and a display window beside the name.
    low, high = math.inf, -math.inf
    for band in in_bands(data):
        finite = band[np.isfinite(band)]
        if finite.size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    if low > high:
        low, high = 0.0, 1.0
    window = {"min": low, "max": high, "start": low, "end": high}
    return [{"label": name, "color": "FFFFFF", "window": window} for name in names]
