"""Fitting an image of any size and colour to an ONNX model."""

import functools

import numpy as np

from clearhub import DenoiserError, InputError

from .._support import colour_last
from .onnx_model import Model, load
from .windows import in_windows, padded_sizes

_LEAST_WINDOW = 16


def denoise(y: np.ndarray, model: str, channel_axis: int | None, sigma: float) -> np.ndarray:
    """A trained network's file (ONNX Runtime)."""
    network = load(model)

    def filtered(image: np.ndarray) -> np.ndarray:
        planes = np.moveaxis(image, -1, 0)
        if network.channels not in (None, 1, len(planes)):
            raise InputError(
                f"{network.name} takes {network.channels} channels, but the image has "
                f"{len(planes)}. Name the colour axis with channel_axis, or use another model."
            )
        groups = planes[:, None] if network.channels == 1 else planes[None]
        results = [_any_size(network, group, sigma) for group in groups]
        return np.moveaxis(np.concatenate(results), 0, -1)

    return colour_last(filtered, y, channel_axis)


def denoise_blindly(y: np.ndarray, model: str, channel_axis: int | None) -> np.ndarray:
    """Run a model that has no input for σ, and so has no strength."""
    return denoise(y, model, channel_axis, sigma=0.0)


def _any_size(network: Model, planes: np.ndarray, sigma: float) -> np.ndarray:
    """Run at the model's fixed sizes, and along its dynamic axes at the least size that works."""
    axes = list(zip(network.sizes, planes.shape[1:], strict=True))
    if any(fixed and fixed < min(n, _LEAST_WINDOW) for fixed, n in axes):
        raise InputError(
            f"{network.name} takes images of the size {network.sizes}, which is too little for "
            "overlapping windows. Export it with dynamic height and width."
        )
    candidates = dict.fromkeys(
        tuple(fixed or n for fixed, n in zip(network.sizes, size, strict=True))
        for size in padded_sizes(planes.shape[1:])
    )
    run = functools.partial(network.run, sigma=sigma)
    failures = []
    for sizes in candidates:
        try:
            return in_windows(run, planes, sizes, [size // 4 for size in sizes])
        except DenoiserError as error:
            failures.append(error)
    raise failures[0]
