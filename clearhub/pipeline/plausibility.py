"""Whether a denoiser's output can be an estimate of the data at all, judged on a crop.

A black box that is fed wrongly seldom fails. It returns a plausible, wrong image.
"""

import math
from dataclasses import replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, averages
from clearhub.errors import DenoiserError
from clearhub.notices import Notice, collect_warnings
from clearhub.pipeline.loading import Loader, Tile
from clearhub.pipeline.outputs import OutputArray
from clearhub.pipeline.setup import Setup
from clearhub.registry.spec import Signature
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

    def coarse(self, image: Array) -> np.ndarray:
        return arrays.to_numpy(averages.cell_means(image, self.cells)).astype(np.float64)

    def fine(self, image: Array) -> float:
        """Give the rms of what differs from pixel to pixel."""
        axis = max(range(image.ndim), key=lambda axis: image.shape[axis] * self.cells[axis])
        return arrays.rms(arrays.namespace(image).diff(image, axis=axis, n=2)) / math.sqrt(6)


def judge_estimate(
    loader: Loader, channel: Channel, setup: Setup, out: OutputArray
) -> Notice | None:
    """Say what went wrong, if the denoiser's output does not look like denoised data."""
    operator, layout = loader.plan.operator, channel.layout
    signature = Signature.of(setup.spec.function)
    aware = operator.for_denoiser is not None and signature.wants("operator")
    if (
        aware
        or loader.image != layout
        or not operator.pictorial
        or math.prod(layout.block_shape) < _FEW
    ):
        return None
    window = middle_crop(channel, 192**2)
    if operator.reach is None:
        window = Window.without_halo(layout, channel.blocks[len(channel.blocks) // 2])
    tile = loader.tile(window, setup.noise)
    crop, name = _Crop(tile, arrays.like(out[window], tile.data)), setup.spec.name
    if crop.fine(crop.y) == 0:
        return None
    if operator.for_denoiser is not None:
        return _ignores_operator(crop, name)
    if notice := _unlike_data(crop, setup):
        return notice
    if layout.channel_axis is not None and "channel_axis" not in signature.defaults:
        mixed = loses_colour(
            crop.coarse(crop.y), crop.coarse(crop.x), layout.channel_axis, crop.noise
        )
        return mixes_colours(name, layout.axes) if mixed else None
    return None


def _unlike_data(crop: _Crop, setup: Setup) -> Notice | None:
    y, x, name = crop.y, crop.x, setup.spec.name
    xp, data, estimate = arrays.namespace(y), crop.coarse(y), crop.coarse(x)
    noise, spread = crop.fine(y), arrays.rms(y - xp.mean(y))
    stated = f"The output of {name!r} does not resemble the data"
    # What predicts the noise leaves the data smooth when it is subtracted, and holds no picture.
    empty = np.std(estimate) + abs(estimate.mean()) < 0.4 * (np.std(data) + abs(data.mean()))
    if empty and crop.fine(y - x) < 0.75 * noise and crop.fine(x) > 0.65 * noise:
        cause = f"{stated}: it looks like the noise. Many networks predict that, not the image."
        return Notice("resemblance", cause, "Have the denoiser return its input minus that output.")
    if arrays.rms(y - x) <= max(1.25 * spread, 4.5 * noise):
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
    return _peak(setup) / (setup.settings.scale or setup.spec.scale or 1) > 4


def scale_cure(setup: Setup) -> str:
    peak = _peak(setup)
    scale = 255 if 128 < peak < 400 else float(f"{peak:.2g}")
    return f"If it expects values from 0 to 1, as most networks do, give `scale={scale:g}`."


def _peak(setup: Setup) -> float:
    return max(map(abs, setup.value_range or (0,)))


def loses_colour(data: np.ndarray, estimate: np.ndarray, axis: int, noise: float) -> bool:
    """Say whether cell means have come closer to grey, as when colours are averaged together."""
    chroma, kept = (x - x.mean(axis, keepdims=True) for x in (data, estimate))
    # A denoiser may smooth small coloured things away, so only the colours of the whole count.
    others = tuple(a for a in range(data.ndim) if a != axis % data.ndim)
    whole, left = (x.mean(others) for x in (chroma, kept))
    return bool(np.std(whole) > 0.1 * noise and np.std(whole - left) > 0.15 * np.std(whole))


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
        share = crop.coarse(operator.forward(arrays.namespace(y).ones_like(y)))
        data = crop.coarse(y)
        level = data / np.maximum(share, 1e-3) * (share > 0.2)
        # The light that the holes lack in the data, and that which they still lack in the estimate.
        holes, lacking = (np.sum(level * (level - each)) for each in (data, crop.coarse(x)))
        blind = (
            holes > 30 * crop.noise * np.sqrt(np.sum(level**2 * (1 - share))) / _CELL
            and lacking > 0.4 * holes
        )
        effect = "takes the missing pixels for black ones"
    else:
        itself, observed = arrays.rms(y - x), arrays.rms(y - operator.forward(x))
        blind = itself < 1.25 * crop.noise and observed > 1.02 * itself
        effect = "leaves the image as blurred as the data"
    cause = f"{name!r} seems to be a plain denoiser, and no reconstructor: it {effect}."
    cure = (
        "Use a reconstructor, such as 'tv' or a function that takes the operator, or leave "
        "`operator` out."
    )
    return Notice("no-reconstructor", cause, cure) if blind else None


def heeds_strength(loader: Loader, channel: Channel, setup: Setup) -> tuple[bool, int]:
    """Try whether more strength changes anything: many networks take σ and ignore it."""
    if setup.strength is None:
        return False, 0
    told = setup.spec.strength_param or Signature.of(setup.spec.function).wants("strength")
    if told or setup.settings.epsilon != "auto":  # A fixed step promises two calls.
        return True, 0
    tile = loader.tile(middle_crop(channel, max(64, setup.spec.min_size) ** 2), setup.noise)
    z, stronger = tile.stabilised(tile.data), replace(setup, strength=2 * setup.strength)
    try:
        with collect_warnings():
            one, other = (each.estimator(tile)(z) for each in (setup, stronger))
    except DenoiserError:  # It may need the whole frame.
        return True, 1
    return arrays.rms(one - other) > 0.01 * (tile.noise.sigma or 0), 2
