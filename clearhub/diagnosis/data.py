"""Checks of the data, and of the images that were given with it. See `tests/detector`."""

import numpy as np

from clearhub.data.sampling import dark_ground, rough_sigma
from clearhub.detector.stripes import stripe_size
from clearhub.io.outlines import Outlines
from clearhub.measuring.labels import label_axes
from clearhub.notices import Notice
from clearhub.pipeline import Prepared


def estimate_units(prepared: Prepared) -> Notice | None:
    if (found := prepared.rescaling) is None:
        return None
    how = "as {:.5g} × estimate {:+.5g}".format(*found.line) if found.line else "frame by frame"
    cause = (
        f"The estimate runs from {found.low:.4g} to {found.high:.4g}, which is not in the data's "
        f"units. It was rescaled to them, {how}."
    )
    return Notice(
        "estimate-units", cause, "To have it used untouched, save it in the data's units."
    )


def ambiguous_axes(prepared: Prepared) -> Notice | None:
    """Say whether a mask, a map or the labels would fit other axes of the data just as well."""
    data, given = prepared.data, []
    for name, shape in data.plan.given_shapes.items():
        given.append((name, data.plan.layout, data.plan.layout.spread_axes(shape) or ""))
    if not isinstance(labels := data.plan.settings.regions, Outlines | None):
        given.append(("label image", data.image, label_axes(tuple(np.shape(labels)), data.image)))
    for name, layout, taken in given:
        for other in layout.look_alikes(taken):
            cures = (
                f"{tuple(n if a in own else 1 for a, n in layout.lengths.items())} for {own}"
                for own in (other, taken)
            )
            cause = f"The {name} was taken as {taken}, but its shape also fits {other}."
            cure = f"Give it all the data's axes: the shape {', or '.join(cures)}."
            return Notice("ambiguous-axes", cause, cure)
    return None


def missing(prepared: Prepared) -> Notice | None:
    count, has_mask = prepared.data.summary.missing, prepared.data.plan.operator.known is not None
    fate = "are filled in" if has_mask else "come back as NaN"
    cause = f"{count} missing pixel(s) have no data. They are left out, and {fate}."
    return Notice("missing", cause) if count else None


def hot_pixels(prepared: Prepared) -> Notice | None:
    if not (hot := prepared.data.summary.hot) or prepared.data.plan.settings.hot_pixels:
        return None
    return Notice(
        "hot-pixels",
        f"{hot.count} hot or dead pixel(s) stand far out from all their neighbours. "
        "A refit keeps them, as it keeps any spot.",
        "To replace them, use `hot_pixels=True`.",
    )


def saturated(prepared: Prepared) -> Notice | None:
    if not (flat := prepared.data.summary.flat) or not flat.saturated:
        return None
    return Notice(
        "saturated",
        f"{flat.saturated} pixels are saturated, at {flat.high:g}. Their true values are unknown, "
        "and means over them are too low.",
        f"Record with less light or gain, or mark them with `missing={flat.high:.10g}`.",
    )


#: The data's dark parts may lie so many σ below the floor.
_BELOW = 0.5


def negative(prepared: Prepared) -> Notice | None:
    """Say whether the data's own ground lies below the floor that `nonnegative` sets."""
    data, floor, operator = prepared.data, prepared.setup.floor, prepared.data.plan.operator
    if floor is None or not operator.pictorial or operator.gain <= 0:
        return None
    ground, chance = dark_ground(data)
    sigma = prepared.setup.noise.sigma or rough_sigma(data)
    if ground >= floor * operator.gain - max(_BELOW, chance) * sigma:
        return None
    return Notice(
        "negative",
        f"The data's dark parts lie at {ground:.4g}, but the result is held above {floor:g}. So "
        "they are cut off, and the objects beside them lose light. Was too much subtracted?",
        "Leave `nonnegative` out, or add the excess back.",
    )


def stripes(prepared: Prepared) -> Notice | None:
    """Say whether rows or columns have offsets of their own, which pass for structure."""
    data, operator = prepared.data, prepared.data.plan.operator
    plane = data.plan.layout.plane(data.channel.blocks[0])
    if len(plane) < 2 or operator.known is not None or not data.summary.is_noisy:
        return None
    crop = data.on_host.tile(data.crop(256**2), prepared.setup.noise).data
    for line, axes in (("row", plane), ("column", plane[::-1])):
        if size := stripe_size(crop, *axes):
            cause = (
                f"The data has stripes: each {line} has an offset of its own, of {size:.2g} rms. "
                "A denoiser takes them for structure, and a refit brings them back."
            )
            cure = f"Subtract each {line}'s offset first, such as its median over the background."
            return Notice("stripes", cause, cure)
    return None
