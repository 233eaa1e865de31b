"""Where a result lies that has another grid than its data."""

from dataclasses import replace
from typing import Any

import numpy as np

from clearhub.io.image import AnyImage
from clearhub.plan import Plan
from clearhub.tiling import Layout


def on_other_grid(image: AnyImage, data: Any, plan: Plan, after: Layout) -> AnyImage:
    """Describe a result of another shape. It has a pixel size only if it shows the same field."""
    before = plan.layout
    operator = plan.operator
    image = replace(image, data=data, native={})
    if not operator.pictorial or after.axes != before.axes:
        return replace(image, axes=after.axes, spacing={}, unit=None, origin={}, _placement={})
    # The side of a new pixel, in old ones.
    sizes = {axis: before.lengths.get(axis, 1) / after.lengths.get(axis, 1) for axis in "XYZ"}
    # The position of the first new pixel, in old ones. A mean over a block lies at its centre.
    shifts = dict.fromkeys(sizes, 0.0)
    if getattr(operator, "takes_means", True):
        shifts = {axis: (size - 1) / 2 for axis, size in sizes.items()}

    spacing = {axis: side * sizes[axis] for axis, side in image.spacing.items()}
    origin = {}
    for axis, position in image.origin.items():
        if axis in image.spacing:
            direction = -1 if axis in image._descending else 1
            origin[axis] = position + shifts[axis] * direction * image.spacing[axis]
    placement = dict(image._placement)
    if placement:
        to_old = np.diag([*sizes.values(), 1.0])
        to_old[:3, 3] = list(shifts.values())
        placement["affine"] = placement["affine"] @ to_old
    return replace(image, spacing=spacing, origin=origin, _placement=placement)
