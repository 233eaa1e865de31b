"""Where a result lies that has another grid than its data."""

from dataclasses import replace
from typing import Any

import numpy as np

from clearhub.data import Loader
from clearhub.io.image import AnyImage


def on_other_grid(image: AnyImage, data: Any, loader: Loader) -> AnyImage:
    """Describe a result of another shape. It has a pixel size only if it shows the same field."""
    before, after, operator = loader.plan.layout, loader.image, loader.plan.operator
    image = replace(image, data=data, native={})
    if not operator.pictorial or after.axes != before.axes:
        return replace(image, axes=after.axes, spacing={}, unit=None, origin={}, _placement={})
    finer = {a: before.lengths.get(a, 1) / after.lengths.get(a, 1) for a in "XYZ"}
    # The first new pixel, in old ones: a mean over a block lies at that block's centre.
    first = {a: (finer[a] - 1) / 2 * getattr(operator, "takes_means", True) for a in finer}
    steps = {a: -side if a in image._descending else side for a, side in image.spacing.items()}
    placement = dict(image._placement)
    if placement:
        to_old = np.diag([*finer.values(), 1.0])
        to_old[:3, 3] = list(first.values())
        placement["affine"] = placement["affine"] @ to_old
    return replace(
        image,
        spacing={a: side * finer[a] for a, side in image.spacing.items()},
        origin={a: at + first[a] * steps[a] for a, at in image.origin.items() if a in steps},
        _placement=placement,
    )
