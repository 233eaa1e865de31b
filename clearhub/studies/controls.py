"""What any filter must beat: the noisy input, the best Gaussian blur, and the guide alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.data import Channel
from clearhub.methods.base import Plain
from clearhub.pipeline import strength
from clearhub.pipeline.driver import run_in_memory
from clearhub.tile import Tile

#: The blur's standard deviation is sought between these, in pixels, to within this share.
_WIDTHS = (0.25, 16.0)
_TOLERANCE = 0.04


@dataclass(frozen=True)
class Control:
    #: In the column ``control``, and in words.
    name: str
    words: str
    function: str
    method: str = "plain"

    @property
    def denoiser(self) -> dict[str, Any]:
        return {"name": f"{__name__}:{self.function}", "stabilise": False}


NOISY = Control("noisy", "the noisy input", "back_projected")
GAUSSIAN = Control("gaussian", "a Gaussian blur", "blurred")
GUIDE = Control("guide", "the guide alone", "flat", "guided")
CONTROLS = {control.name: control for control in (NOISY, GAUSSIAN, GUIDE)}


# They name `noise_scale` so that they are accepted under any operator and noise.


def back_projected(y: np.ndarray, operator: Any = None, noise_scale: Any = None) -> np.ndarray:
    """Give the data itself or, if that has another shape than the image, Φᵀy scaled to fit it."""
    if operator is None:
        return y
    x = operator.adjoint(y)
    if x.shape == y.shape:
        return y
    return x * np.sum(x**2) / (np.sum(operator.forward(x) ** 2) or 1)


def blurred(
    y: np.ndarray,
    channel_axis: int | None,
    operator: Any = None,
    noise_scale: Any = None,
    width: float = 1.0,
) -> np.ndarray:
    """Blur the data. Unknown pixels have no weight."""
    from scipy import ndimage

    x = back_projected(y, operator)
    widths = [0.0 if axis - x.ndim == channel_axis else width for axis in range(x.ndim)]
    blur = ndimage.gaussian_filter(x, widths)
    if getattr(operator, "known", None) is None:
        return blur
    weights = ndimage.gaussian_filter(operator.forward(np.ones_like(x)), widths)
    return blur / np.maximum(weights, 1e-12)


def flat(
    y: np.ndarray, channel_axis: int | None, operator: Any = None, noise_scale: Any = None
) -> np.ndarray:
    """Give the one level, for each colour, that fits the data best."""
    ones = np.ones_like(back_projected(y, operator))
    seen = ones if operator is None else operator.forward(ones)
    space = tuple(axis for axis in range(y.ndim) if axis - y.ndim != channel_axis)
    weight = np.sum(seen**2, space, keepdims=True)
    level = np.sum(seen * y, space, keepdims=True) / np.maximum(weight, 1e-300)
    return ones * (level if y.ndim == ones.ndim else level.item())


def with_best_width(
    channel: Channel, tiles: Sequence[Tile], clean: np.ndarray | None, key: Sequence[int]
) -> Channel:
    """Give `blurred` the width with the least error: against the `clean` image, or else by SURE."""
    from scipy.optimize import minimize_scalar

    denoiser = channel.setup.denoiser
    if denoiser is None or not channel.noise.sigma:
        return channel
    probes = [strength.probed(tile, key) for tile in tiles] if clean is None else []

    def at(log_width: float) -> Channel:
        return channel.with_denoiser(replace(denoiser, params={"width": math.exp(log_width)}))

    def error(log_width: float) -> float:
        setup = at(log_width).setup
        images, _ = run_in_memory(setup, Plain(), tiles)
        if clean is None:
            moved, _ = run_in_memory(setup, Plain(), probes)
            trials = zip(tiles, images, probes, moved, strict=True)
            return sum(strength.risk(tile, x, [(probe, z)]) for tile, x, probe, z in trials)
        places = (channel.image.locate(tile.window.index, tile.window.layout) for tile in tiles)
        errors = (
            arrays.without_nan(x - clean[place]) for x, place in zip(images, places, strict=True)
        )
        return sum(arrays.dot(each, each) for each in errors)

    bounds = tuple(map(math.log, _WIDTHS))
    return at(minimize_scalar(error, bounds=bounds, options={"xatol": _TOLERANCE}).x)
