"""Checks of the data, and of the images that were given with it. See `tests/detector`."""

import numpy as np

from clearhub.data import Channel
from clearhub.data.sampling import dark_ground, rough_sigma
from clearhub.io.outlines import Outlines
from clearhub.measuring.labels import label_axes
from clearhub.notices import Notice
from clearhub.tiling import Layout


def estimate_units(channel: Channel) -> Notice | None:
    rescaling = channel.estimate.rescaling if channel.estimate else None
    if rescaling is None:
        return None
    how = "frame by frame"
    if rescaling.line:
        how = "as {:.5g} × estimate {:+.5g}".format(*rescaling.line)
    return Notice(
        "estimate-units",
        f"The estimate runs from {rescaling.low:.4g} to {rescaling.high:.4g}, which is not in the "
        f"data's units. It was rescaled to them, {how}.",
        "To have it used untouched, save it in the data's units.",
    )


def ambiguous_axes(channel: Channel) -> Notice | None:
    """Say whether a mask, a map or the labels would fit other axes of the data just as well."""
    plan = channel.plan
    images = []
    for name, shape in plan.given_shapes.items():
        images.append((name, plan.layout, plan.layout.spread_axes(shape) or ""))
    if not isinstance(plan.regions, Outlines | None):
        axes = label_axes(tuple(np.shape(plan.regions)), channel.image)
        images.append(("label image", channel.image, axes))
    for name, layout, taken in images:
        for other in layout.look_alikes(taken):
            return Notice(
                "ambiguous-axes",
                f"The {name} was taken as {taken}, but its shape also fits {other}.",
                f"Give it all the data's axes: the shape {_full_shape(layout, other)} for {other}, "
                f"or {_full_shape(layout, taken)} for {taken}.",
            )
    return None


def _full_shape(layout: Layout, axes: str) -> tuple[int, ...]:
    return tuple(length if letter in axes else 1 for letter, length in layout.lengths.items())


def missing(channel: Channel) -> Notice | None:
    count = channel.summary.missing
    if not count:
        return None
    fate = "come back as NaN" if channel.plan.operator.known is None else "are filled in"
    cause = f"{count} missing pixel(s) have no data. They are left out, and {fate}."
    return Notice("missing", cause)


def hot_pixels(channel: Channel) -> Notice | None:
    hot = channel.summary.hot
    if not hot or channel.plan.replaces_hot_pixels:
        return None
    return Notice(
        "hot-pixels",
        f"{hot.count} hot or dead pixel(s) stand far out from all their neighbours. "
        "A refit keeps them, as it keeps any spot.",
        "To replace them, use `hot_pixels=True`.",
    )


def saturated(channel: Channel) -> Notice | None:
    flat = channel.summary.flat
    if not flat or not flat.saturated:
        return None
    effect = "and means over them are too low"
    if channel.plan.operator.spreads_light:
        effect = "so the light of the objects there is only inferred from their surroundings"
    return Notice(
        "saturated",
        f"{flat.saturated} pixels are saturated, at {flat.high:g}. Their true values are unknown, "
        f"{effect}.",
        f"Record with less light or gain, or mark them with `missing={flat.high:.10g}`.",
    )


def no_noise(channel: Channel) -> Notice | None:
    if channel.noise.sigma != 0 or not channel.summary.pixels:
        return None
    cause = "No noise was found, so the data is returned unchanged."
    return Notice("no-noise", cause, "If it has some, give `sigma`.")


#: The data's dark parts may lie so many σ below the floor.
_BELOW = 0.5


def negative(channel: Channel) -> Notice | None:
    """Say whether the data's own ground lies below the floor that `nonnegative` sets."""
    floor = channel.setup.floor
    operator = channel.plan.operator
    if floor is None or not operator.pictorial or operator.gain <= 0:
        return None
    ground, chance = dark_ground(channel)
    sigma = channel.noise.sigma or rough_sigma(channel)
    if ground >= floor * operator.gain - max(_BELOW, chance) * sigma:
        return None
    return Notice(
        "negative",
        f"The data's dark parts lie at {ground:.4g}, but the result is held above {floor:g}. So "
        "they are cut off, and the objects beside them lose light. Was too much subtracted?",
        "Leave `nonnegative` out, or add the excess back.",
    )
