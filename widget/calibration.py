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
    axes, usual = image.axes.replace("S", ""), image.spacing.get("X", 1.0)
    unit = known.ngff if (known := length(image.unit)) else "pixel"  # Pint knows these names.
    return {
        "axis_labels": tuple(axes.lower()),
        "scale": tuple(image.spacing.get(a, usual) if a in "ZYX" else 1.0 for a in axes),
        "translate": tuple(image.origin.get(a, 0.0) for a in axes),
        "units": tuple(unit if a in "ZYX" else "pixel" for a in axes),
    }


def calibrated(
    image: clearhub.Image[Any],
    scale: tuple[float, ...],
    translate: tuple[float, ...],
    units: tuple[Any, ...],
) -> clearhub.Image[Any]:
    """Give `image` the layer's calibration. It stays itself if that says nothing new."""
    each = dict(zip(image.axes, zip(scale, translate, units, strict=True), strict=False))
    space = {a: own for a, own in each.items() if a in "ZYX"}
    if "T" in each and (time := each["T"])[2].is_compatible_with("s"):
        interval = float((time[0] * time[2]).m_as("s"))
        if not np.isclose(interval, image.frame_interval or 0):
            image = replace(image, frame_interval=interval, frame_times=None)
    is_metric = bool(space) and all(own[2].is_compatible_with("m") for own in space.values())
    if not is_metric and all((side, at) == (1, 0) for side, at, _ in space.values()):
        return image
    shown = placement(image)
    is_as_shown = np.allclose([scale, translate], [shown["scale"], shown["translate"]], 1e-9, 0)
    if is_as_shown and (not is_metric or all(map(_same, units, shown["units"]))):
        return image
    factors = {a: float((1 * own[2]).m_as("µm")) if is_metric else 1.0 for a, own in space.items()}
    return replace(
        image,
        spacing={a: abs(side) * factors[a] for a, (side, _, _) in space.items()},
        origin={a: at * factors[a] for a, (_, at, _) in space.items() if at},
        unit="µm" if is_metric else None,
        native={},
        _placement={},
    )


def _same(unit: Any, name: str) -> bool:
    return bool(unit == type(unit)(name))


def without_pixels(image: clearhub.Image[Any]) -> clearhub.Image[Any]:
    return replace(image, data=np.broadcast_to(np.zeros((), image.data.dtype), image.data.shape))
