"""A file's calibration as a layer's scale, position and units, and back."""

from dataclasses import replace
from typing import Any

import numpy as np

import clearhub
from clearhub.io.calibration import length

#: The key in a layer's metadata of the image, without pixels, that its file gave.
DESCRIPTION = "clearhub file"


def placement(image: clearhub.Image[Any]) -> dict[str, Any]:
    """Give a layer's keywords. An axis of space without a size is shown as X is."""
    axes = image.axes.replace("S", "")
    usual = image.spacing.get("X", 1.0)
    known_unit = length(image.unit)
    unit = known_unit.ngff if known_unit else "pixel"  # Pint knows these names.
    return {
        "axis_labels": tuple(axes.lower()),
        "scale": tuple(image.spacing.get(axis, usual) if axis in "ZYX" else 1.0 for axis in axes),
        "translate": tuple(image.origin.get(axis, 0.0) for axis in axes),
        "units": tuple(unit if axis in "ZYX" else "pixel" for axis in axes),
    }


def calibrated(
    image: clearhub.Image[Any],
    scale: tuple[float, ...],
    translate: tuple[float, ...],
    units: tuple[Any, ...],
) -> clearhub.Image[Any]:
    """Give `image` the layer's calibration. It stays itself if that says nothing new."""
    steps = dict(zip(image.axes, scale, strict=False))
    starts = dict(zip(image.axes, translate, strict=False))
    unit_of = dict(zip(image.axes, units, strict=False))
    if "T" in steps and unit_of["T"].is_compatible_with("s"):
        interval = float((steps["T"] * unit_of["T"]).m_as("s"))
        if not np.isclose(interval, image.frame_interval or 0):
            image = replace(image, frame_interval=interval, frame_times=None)
    space = [axis for axis in steps if axis in "ZYX"]
    is_metric = bool(space) and all(unit_of[axis].is_compatible_with("m") for axis in space)
    if not is_metric and all(steps[axis] == 1 and starts[axis] == 0 for axis in space):
        return image
    shown = placement(image)
    is_as_shown = np.allclose([scale, translate], [shown["scale"], shown["translate"]], 1e-9, 0)
    if is_as_shown and (not is_metric or all(map(_same, units, shown["units"]))):
        return image
    factors = dict.fromkeys(space, 1.0)
    if is_metric:
        factors = {axis: float((1 * unit_of[axis]).m_as("µm")) for axis in space}
    return replace(
        image,
        spacing={axis: abs(steps[axis]) * factors[axis] for axis in space},
        origin={axis: starts[axis] * factors[axis] for axis in space if starts[axis]},
        unit="µm" if is_metric else None,
        native={},
        _placement={},
    )


def _same(unit: Any, name: str) -> bool:
    return bool(unit == type(unit)(name))


def without_pixels(image: clearhub.Image[Any]) -> clearhub.Image[Any]:
    return replace(image, data=np.broadcast_to(np.zeros((), image.data.dtype), image.data.shape))
