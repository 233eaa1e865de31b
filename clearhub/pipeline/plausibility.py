"""Whether a denoiser's output can be an estimate of the data at all, judged on a crop.

A black box that is fed wrongly seldom fails. It returns a plausible, wrong image.
"""

import math

from clearhub import arrays
from clearhub.arrays import Array, averages
from clearhub.notices import Notice
from clearhub.pipeline.loading import Loader, Tile
from clearhub.pipeline.outputs import OutputArray, Outputs
from clearhub.pipeline.setup import Setup
from clearhub.pipeline.trials import Trials
from clearhub.registry.spec import Signature, is_prior, is_tuned_to_sigma
from clearhub.tiling.crops import middle_crop
from clearhub.tiling.layout import SPACE, Channel
from clearhub.tiling.windows import Window

_CELL, _FEW = 8, 1024


class _Crop:
    """The data and the estimate side by side. Their cell means are nearly free of noise."""

    def __init__(self, tile: Tile, estimate: Array) -> None:
        self.y, self.x, self.operator = tile.data, estimate, tile.operator
        self.cells = [_CELL if letter in SPACE else 1 for letter in tile.window.layout.block]
        self.noise = tile.noise.sigma or self.fine(self.y)

    def coarse(self, image: Array) -> Array:
        return averages.cell_means(image, self.cells)

    def fine(self, image: Array) -> float:
        """Give the rms of what differs from pixel to pixel."""
        axis = max(range(image.ndim), key=lambda axis: image.shape[axis] * self.cells[axis])
        return arrays.rms(arrays.namespace(image).diff(image, axis=axis, n=2)) / math.sqrt(6)


def judge_estimate(
    loader: Loader, channel: Channel, setup: Setup, out: OutputArray, trials: Trials
) -> Notice | None:
    """Say what went wrong, if the denoiser's output does not look like denoised data."""
    operator, layout = loader.plan.operator, channel.layout
    signature = Signature.of(setup.spec.function)
    aware = operator.for_denoiser is not None and (
        signature.wants("operator") or is_prior(setup.spec, setup.settings.prior)
    )
    if (
        aware
        or loader.image != layout
        or not operator.pictorial
        or math.prod(layout.block_shape) < _FEW
    ):
        return None
    window = middle_crop(channel, 128**2)
    if operator.reach is None:
        window = Window.without_halo(layout, channel.blocks[len(channel.blocks) // 2])
    tile = loader.tile(window, setup.noise)
    crop, name = _Crop(tile, tile.working(out[window])), setup.spec.name
    if crop.fine(crop.y) == 0:
        return None
    if operator.for_denoiser is not None:
        return _ignores_operator(crop, name)
    if notice := _unlike_data(crop, setup):
        return notice
    if (
        layout.channel_axis is not None
        and "channel_axis" not in signature.defaults
        and setup.spec.margin != 0
    ):
        mixed = _loses_colour(
            crop.coarse(crop.y), crop.coarse(crop.x), layout.channel_axis, crop.noise
        )
        return (
            mixes_colours(name, layout.axes)
            if mixed and trials.mixes_colours(layout.channel_axis)
            else None
        )
    return None


def _unlike_data(crop: _Crop, setup: Setup) -> Notice | None:
    y, x, name = crop.y, crop.x, setup.spec.name
    xp, data, estimate = arrays.namespace(y), crop.coarse(y), crop.coarse(x)
    noise, spread = crop.fine(y), arrays.rms(y - xp.mean(y))
    stated = f"The output of {name!r} does not resemble the data"
    # What predicts the noise leaves the data smooth when it is subtracted, and holds no picture.
    spreads = [arrays.rms(each - xp.mean(each)) for each in (estimate, data)]
    empty = (
        arrays.rms(estimate) < 0.4 * arrays.rms(data)
        and spreads[0] < 0.5 * spreads[1] + noise / _CELL
    )
    if empty and crop.fine(y - x) < 0.75 * noise and crop.fine(x) > 0.65 * noise:
        cause = f"{stated}: it looks like the noise. Many networks predict that, not the image."
        return Notice("resemblance", cause, "Have the denoiser return its input minus that output.")
    # A small multiple of the data, such as a ridge's, has been shrunk and not misread.
    multiple = arrays.dot(x, y) / arrays.dot(y, y)
    is_multiple = 0.1 < abs(multiple) < 10 and arrays.rms(x - multiple * y) < 1e-3 * noise
    if is_multiple or arrays.rms(y - x) <= max(1.25 * spread, 4.5 * noise):
        return None
    ranges = [f"{low:.4g} to {high:.4g}" for low, high in map(arrays.value_range, (x, y))]
    cure = "Have it return values in the units of its input, and check the type of any file."
    if may_lack_scale(setup) and arrays.rms(x) < 100 * arrays.rms(y):
        cure = f"{scale_cure(setup)} Otherwise have it return values in the units of its input."
    return Notice(
        "resemblance", f"{stated}: it runs from {ranges[0]}, and the data from {ranges[1]}.", cure
    )


def may_lack_scale(setup: Setup) -> bool:
    """Say whether a denoiser that expects 0–1 would have seen far larger values."""
    return (
        not is_tuned_to_sigma(setup.spec)
        and _peak(setup) / (setup.settings.scale or setup.spec.scale or 1) > 4
    )


def scale_cure(setup: Setup) -> str:
    peak = _peak(setup)
    scale = 255 if 128 < peak < 400 else float(f"{peak:.2g}")
    return f"If it expects values from 0 to 1, as most networks do, give `scale={scale:g}`."


def _peak(setup: Setup) -> float:
    return max(map(abs, setup.value_range or (0,)))


def _loses_colour(data: Array, estimate: Array, axis: int, noise: float) -> bool:
    """Say whether cell means have come closer to grey, as when colours are averaged together."""
    xp, space = arrays.namespace(data), tuple({*range(data.ndim)} - {axis % data.ndim})

    def parts(x: Array) -> list[Array]:
        grey = xp.mean(x, axis=axis, keepdims=True)
        tint = xp.mean(x - grey, axis=space, keepdims=True)
        return [tint, x - grey - tint, grey - xp.mean(grey)]

    tint, hues, shades = (
        1 - arrays.dot(kept, given) / arrays.dot(given, given)
        if arrays.rms(given) > 0.3 * noise
        else 0.0
        for given, kept in zip(parts(data), parts(estimate), strict=True)
    )
    # A denoiser may smooth small coloured things away, but then it does so to grey ones too.
    return tint > 0.15 or (shades != 0 and hues > shades + 0.3)


def mixes_colours(name: str, axes: str) -> Notice:
    return Notice(
        "colour",
        f"{name!r} mixes the colours: it seems to filter them as one more axis of space.",
        f'To go plane by plane, give `axes="{axes.replace("S", "C")}"` in place of `channel_axis`.'
        if "C" not in axes
        else "Have its function take channel_axis, and leave that axis alone.",
    )


def _ignores_operator(crop: _Crop, name: str) -> Notice | None:
    y, x, operator = crop.y, crop.x, crop.operator
    if operator.known is not None:
        xp = arrays.namespace(y)
        share, data = crop.coarse(operator.forward(xp.ones_like(y))), crop.coarse(y)
        level = xp.where(share > 0.2, data / (share + 1e-6), 0 * data)
        # The light that the holes lack in the data, and that which they still lack in the estimate.
        holes, lacking = (arrays.dot(level, level - each) for each in (data, crop.coarse(x)))
        chance = crop.noise / _CELL * math.sqrt(abs(holes))
        blind = holes > 30 * chance and lacking > 0.4 * holes
        effect = "takes the missing pixels for black ones"
    else:
        # A reconstructor sharpens, and so moves from the data against the blur.
        blurring, residual = operator.forward(x) - x, y - x
        undone = arrays.dot(residual, blurring) > 0.05 * arrays.dot(blurring, blurring)
        matters = arrays.rms(blurring) > 0.2 * crop.noise
        blind = matters and not undone and arrays.rms(residual) < 1.5 * crop.noise
        effect = "leaves the image as blurred as the data"
    cause = f"{name!r} seems to be a plain denoiser, and no reconstructor: it {effect}."
    cure = (
        "If it takes sigma, give `prior=True`. Otherwise use a reconstructor, such as 'tv', or "
        "leave `operator` out"
        + ("." if operator.known is None else " and give those pixels as `missing`.")
    )
    return Notice("no-reconstructor", cause, cure) if blind else None


def overshoot(loader: Loader, channel: Channel, setup: Setup, out: Outputs) -> float:
    """Give by how much the refit's contrast exceeds the data's, over the estimate's objects.

    Each counts with its area, and not with its height: a denoiser leaves objects peaked, and
    their middles alone would overshoot in a sound refit too.
    """
    window = middle_crop(channel, 256**2)
    tile = loader.tile(window, setup.noise)
    y, x, refit = tile.data, tile.working(out.estimate[window]), tile.working(out.image[window])
    xp = arrays.namespace(y)
    fine, wide = ([r if a in SPACE else 1 for a in channel.layout.block] for r in (2, 32))
    limit = xp.full_like(y, 0.3 * arrays.rms(y - x))
    objects = averages.local_mean(x, fine) - averages.local_mean(x, wide)
    objects = xp.maximum(xp.minimum(objects, limit), -limit)
    objects = objects - averages.local_mean(objects, wide)
    height = arrays.dot(objects, y - xp.mean(y))
    return arrays.dot(objects, refit - y) / height if height > 0 else 0.0
