"""Write a Zarr store: OME-NGFF if the input or the name asks for it, or else a plain array."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub.errors import InputError
from clearhub.io import calibration
from clearhub.io.image import AnyImage
from clearhub.io.lazy import blocks, in_bands
from clearhub.io.views import arranged
from clearhub.io.zarr_read import import_zarr

_CHUNK_SIDE = 1024
_AXIS_TYPES = {"T": "time", "C": "channel"}


def write(path: Path, image: AnyImage, *, ome: bool) -> None:
    zarr = import_zarr()
    kind = image._flavour.kind
    our_attributes: dict[str, Any] = {}
    in_order = re.fullmatch("T?C?Z?YX", image.axes)
    ngff = ome or (kind.startswith("ngff") and in_order)
    if ome and not in_order:
        image, our_attributes = _in_ngff_order(image)
    names = list(image.axes.lower())
    options: dict[str, Any] = {"dimension_names": names}
    if not ngff:
        options["attributes"] = {"clearhub": calibration.to_record(image)}
    elif kind != "ngff-0.4":
        zarr.create_group(
            path, attributes={"ome": {"version": "0.5", **_ngff(image)}, **our_attributes}
        )
    else:
        zarr.create_group(
            path, zarr_format=2, attributes=_ngff(image, version="0.4") | our_attributes
        )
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


def _in_ngff_order(image: AnyImage) -> tuple[AnyImage, dict[str, Any]]:
    """Turn the axes, with colours as channels. Also give the attributes that undo that."""
    if {"C", "S"} <= {*image.axes}:
        raise InputError("OME-Zarr cannot hold both channels and colours. Write it as .ome.tif.")
    order = "".join(letter for letter in "TCSZYX" if letter in image.axes + "YX")
    attributes = {"clearhub": calibration.to_record(image, order)}
    turned = arranged(image, order)
    if "S" in order:
        is_rgb = image.data.shape[-1] == 3
        colours = ("FF0000", "00FF00", "0000FF") if is_rgb else None
        turned = replace(
            turned, axes=order.replace("S", "C"), channel_colours=colours, channel_names=None
        )
    return turned, attributes


def _ngff(image: AnyImage, **version: str) -> dict[str, Any]:
    length = calibration.length(image.unit)
    steps = {**image.spacing, "T": image.frame_interval}
    axes = []
    for axis in image.axes:
        entry = {"name": axis.lower(), "type": _AXIS_TYPES.get(axis, "space")}
        if axis == "T":
            unit: str | None = "second"
        else:
            unit = length.ngff if length else image.unit
        if unit and steps.get(axis):
            entry["unit"] = unit
        axes.append(entry)
    native = image.native.get("NGFF", {})
    steps["T"] = steps["T"] or native.get("step")  # It has no unit.
    scale = []
    for axis in image.axes:
        step = steps.get(axis) or 1.0
        scale.append(-step if axis in image._descending else step)
    transformations = [{"type": "scale", "scale": scale}]
    shift = [(image.origin | {"T": native.get("start")}).get(axis) or 0.0 for axis in image.axes]
    if any(shift):
        transformations.append({"type": "translation", "translation": shift})
    level = {"path": "0", "coordinateTransformations": transformations}
    pyramid = {**version, "name": native.get("name") or "image", "axes": axes, "datasets": [level]}
    attributes: dict[str, Any] = {"multiscales": [pyramid]}
    if image.channel_names or image.channel_colours:
        stated = native.get("omero", {})
        attributes["omero"] = stated | {"channels": _channels(image, stated.get("channels", ()))}
    return attributes


def _channels(image: AnyImage, stated: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    # The specification demands a colour and a display window beside the name.
    low = math.inf
    high = -math.inf
    for band in in_bands(image.data):
        finite = band[np.isfinite(band)]
        if finite.size:
            low = min(low, float(finite.min()))
            high = max(high, float(finite.max()))
    if low > high:
        low = 0.0
        high = 1.0
    window = {"min": low, "max": high, "start": low, "end": high}
    lists = {"label": image.channel_names, "color": image.channel_colours}
    return [
        {"color": "FFFFFF", "window": window}
        | (stated[c] if c < len(stated) else {})
        | {key: values[c] for key, values in lists.items() if values}
        for c in range(len(image.channel_names or image.channel_colours or ()))
    ]
