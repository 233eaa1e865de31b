"""Regions as the user gives them: a label image or Fiji's outlines, in memory or in a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import io
from clearhub.errors import InputError
from clearhub.io import outlines
from clearhub.io.axes import by_letter, named_axes
from clearhub.io.outlines import Outline, Outlines
from clearhub.operators.description import ARRAY_SUFFIXES, read_array
from clearhub.tiling import SPACE, Layout


def regions_of(given: Any, axes: str) -> Any:
    """Read them for an image of these axes. A label image that names its own goes by letter."""
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        if path.suffix.lower() in outlines.SUFFIXES:
            return outlines.read(path)
        if path.suffix.lower() in ARRAY_SUFFIXES:
            return read_array(str(path))
        given = io.load(io.inspect(path))
    return _matched(given, axes) if isinstance(given, io.Image) else given


def _matched(labels: io.Image, axes: str) -> Any:
    sides = dict(zip(named_axes(labels), labels.data.shape, strict=False))
    own = [letter for letter in sides if letter in axes]
    if any(n > 1 for a, n in sides.items() if a not in own) or {*axes} & {*SPACE} - {*own}:
        return labels.data  # Fiji calls any stack's planes slices.
    return by_letter(np.asarray(labels.data), labels.axes, axes)


def layers_of(given: Outlines, image: Layout) -> list[np.ndarray]:
    """Draw outlines into as few label images as keep them apart, each with all the image's axes."""
    lengths = image.lengths
    if not {"Y", "X"} <= lengths.keys():
        raise InputError(f"Outlines need an image with Y and X, and its axes are {image.axes}.")
    slices = [_slice_of(each, given, lengths.get("Z", 1)) for each in given.each]
    shape = (
        lengths.get("Z", 1) if any(z is not None for z in slices) else 1,
        lengths["Y"],
        lengths["X"],
    )
    layers: list[np.ndarray] = []
    for label, (outline, z) in enumerate(zip(given.each, slices, strict=True), 1):
        rows, columns, marks = outline.pixels(*shape[1:])
        if not marks.any():
            size = f"{lengths['X']} × {lengths['Y']}"
            raise given.error(outline.name, f"is outside the image of {size}, or encloses no pixel")
        box = slice(None) if z is None else slice(z, z + 1), rows, columns
        layer = next((each for each in layers if not each[box][:, marks].any()), None)
        if layer is None:
            layer = np.zeros(shape, np.min_scalar_type(len(slices)))
            layers.append(layer)
        layer[box][:, marks] = label
    return [by_letter(each, SPACE, image.axes) for each in layers]


def _slice_of(outline: Outline, given: Outlines, slices: int) -> int | None:
    """Give the index of the slice on which an outline was drawn, or None for the whole stack."""
    if slices == 1:
        return None
    if outline.stated_slice > slices:
        raise given.error(outline.name, f"is outside the image, which has {slices} slices")
    if outline.stated_slice:
        return outline.stated_slice - 1
    # As in the ROI Manager, a name whose number is no slice of this image is only a name.
    if 1 <= outline.named_slice <= slices:
        return outline.named_slice - 1
    return None
