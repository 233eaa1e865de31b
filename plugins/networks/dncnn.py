"""SCICO's trained DnCNN, for data in any units."""

import functools
import importlib.resources
from collections.abc import Callable
from typing import Any

import numpy as np

import clearhub

from .._support import colour_last, opponent_basis, positive
from .windows import in_windows

_DEPTH = 17  # Each 3 × 3 layer reaches one pixel further.
_TRAINED_SIGMA = 0.1
_TRAINED_CENTRE = 0.5
_BACKGROUND = 12.0  # the standard deviation, in pixels, of the blur that finds the local level
_FARTHEST = 50  # in σ from the local level: beyond it the error exceeds the noise
_WINDOW = 576  # The 64 features of a whole large image would fill the memory.


def denoise(y: np.ndarray, sigma: float, channel_axis: int | None) -> np.ndarray:
    """DnCNN, a trained network of 17 layers (SCICO)."""
    return y - _predict(_network()[0], [y], sigma, channel_axis)


def jvp(y: np.ndarray, d: np.ndarray, sigma: float, channel_axis: int | None) -> np.ndarray:
    return d - _predict(_network()[1], [y, d], sigma, channel_axis)


def _predict(
    network: Callable[..., Any], images: list[np.ndarray], sigma: float, channel_axis: int | None
) -> np.ndarray:
    """Run `network` on one plane of each of `images` at a time, at the level it was trained for."""
    unit = positive("sigma", sigma) / _TRAINED_SIGMA

    def predicted(stack: np.ndarray) -> np.ndarray:
        basis = opponent_basis(stack.shape[-1])
        planes = np.einsum("pc,iyxc->piyx", basis, stack) / unit
        return np.einsum("pc,piyx->iyxc", basis, [_plane(network, p) for p in planes]) * unit

    axis = None if channel_axis is None else channel_axis % images[0].ndim + 1
    return colour_last(predicted, np.stack(images, dtype=np.float64), axis)[0]


def _plane(network: Callable[..., Any], planes: np.ndarray) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    # The network knows only values within 5σ of its centre. Taking the local level away brings the
    # data there, whatever its offset or slow shading, and is one linear map for every call.
    detail = planes - gaussian_filter(planes, _BACKGROUND, axes=(1, 2))
    if np.abs(detail[0]).max() > _FARTHEST * _TRAINED_SIGMA:
        clearhub.warn(
            f"scico-dncnn was not trained for features over {_FARTHEST} σ high, and may distort "
            "this image's by more than the noise does. Compare with another denoiser."
        )
    # The network pads circularly, which would carry light from one border to the opposite one.
    padded = np.pad(detail, [(0, 0), (_DEPTH, _DEPTH), (_DEPTH, _DEPTH)], mode="symmetric")
    # Every new shape is compiled again, so keep them few.
    sizes = [min(-(-n // 16) * 16, _WINDOW) for n in padded.shape[1:]]

    def run(window: np.ndarray) -> np.ndarray:
        return np.asarray(network(*window.astype(np.float32)))

    return in_windows(run, padded, sizes, (_DEPTH, _DEPTH))[:, _DEPTH:-_DEPTH, _DEPTH:-_DEPTH]


@functools.cache
def _network() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Give the noise that the network sees in a plane centred on 0, and that map's JVP."""
    import jax
    from scico.flax import DnCNNNet, load_variables

    model = DnCNNNet(depth=_DEPTH, channels=1, num_filters=64, dtype=np.float32)
    weights = load_variables(str(importlib.resources.files("scico") / "data/flax/dncnn17M.mpk"))

    def noise(plane: Any) -> Any:
        x = plane[None, :, :, None] + _TRAINED_CENTRE
        return (x - model.apply(weights, x, train=False))[0, :, :, 0]

    return jax.jit(noise), jax.jit(lambda plane, d: jax.jvp(noise, (plane,), (d,))[1])
