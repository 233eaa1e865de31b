"""Each channel's point spread function, from above and from the side."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from clearhub.operators import Operator, point_spread
from clearhub.pages.png import png
from clearhub.pages.words import capitalised, joined
from clearhub.plan import Plan

#: The powers of ten below the peak that a picture shows.
_DECADES = 4
_LONGEST_SIDE = 129
#: Each view's title, and the axes down and across it.
_VIEWS = {
    "From above": ("Y", "X"),
    "From the side, ZX": ("Z", "X"),
    "From the side, ZY": ("Z", "Y"),
}


def psf_pictures(plan: Plan, names: Sequence[str] | None) -> list[dict[str, Any]]:
    """Give a caption and pictures for each blur of a plan."""
    operators = plan.all_operators
    described = []
    for number, operator in enumerate(operators):
        if not operator.spreads_light or len(plan.layout.space) < 2:
            continue
        title = ""
        if len(operators) > 1:
            title = names[number] if names and names[number] else f"channel {number}"
        caption = capitalised(joined(title, _origin(operator), by=": "))
        described.append({"caption": f"{caption}.", "pictures": _views(plan, operator)})
    return described


def _origin(operator: Operator) -> str:
    if operator.preparation is None:
        return "computed from the optics" if operator._optics else "a Gaussian"
    return point_spread.in_words(operator.preparation.recorded())


def _views(plan: Plan, operator: Any) -> list[dict[str, Any]]:
    letters = "".join(plan.layout.block)[: operator.kernel.ndim]
    sides = dict(zip(letters, operator.kernel.shape, strict=True))
    pictures = []
    for title, (down, across) in _VIEWS.items():
        if min(sides.get(down, 1), sides.get(across, 1)) < 2:
            continue
        turned = np.moveaxis(operator.kernel, [letters.index(down), letters.index(across)], [0, 1])
        view = turned.reshape(*turned.shape[:2], -1).max(axis=2)
        step = math.ceil(max(view.shape) / _LONGEST_SIDE)
        view = view[len(view) // 2 % step :: step, view.shape[1] // 2 % step :: step]
        decades = np.log10(np.maximum(view / view.max(), 10.0**-_DECADES))
        stretch = plan.voxel[down] / plan.voxel[across] if {down, across} <= {*plan.voxel} else 1
        pictures.append(
            {
                "title": f"{title}: {sides[down]} × {sides[across]}",
                "png": png(decades[..., None], -_DECADES, 0),
                "ends": [f"{10.0**-_DECADES:g}", "1"],
                "aspect": float(np.clip(stretch * sides[down] / sides[across], 1 / 8, 2)),
                "is_coarse": True,
            }
        )
    return pictures
