"""scikit-image's denoisers, for data in any units and with one meaning of strength.

Their parameters are scikit-image's own, in the data's units. The factors from σ are those with the
best PSNR on photographs.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import clearhub

from . import _papers
from ._support import Range, Units, choice, colour_last, count, positive

# The factors by which σ sets each filter's own parameter.
_TV = 0.76
_BREGMAN = 1.05
_NLM = 0.64
_WAVELET = 1.28
_AS_GIVEN = Units(0.0, 1.0)


def _run(
    function: Callable[[np.ndarray], np.ndarray],
    y: np.ndarray,
    channel_axis: int | None,
    units: Units,
    least_axes: int = 1,
) -> np.ndarray:
    """Call `function` in `units`, with colours last and with no spatial axis of length 1."""

    def squeezed(z: np.ndarray) -> np.ndarray:
        space = [n for n in z.shape[:-1] if n > 1]
        if not space:
            return z
        # A line that is repeated across is filtered as the line itself.
        image = z.reshape(*[1] * (least_axes - len(space)), *space, -1)
        if len(space) < least_axes:
            return function(np.repeat(image, 2, axis=0))[0].reshape(z.shape)
        return function(np.ascontiguousarray(image)).reshape(z.shape)

    return units.back(colour_last(squeezed, units.to(y).astype(y.dtype), channel_axis))


def _centred(value_range: Range, unit: float) -> Units:
    return Units(sum(value_range) / 2, unit)


def tv(
    y: np.ndarray,
    channel_axis: int | None,
    value_range: Range,
    sigma: float | None = None,
    weight: float | None = None,
    eps: float = 0.0,
    max_num_iter: int = 200,
) -> np.ndarray:
    """Total variation by Chambolle's projection (scikit-image)."""
    from skimage.restoration import denoise_tv_chambolle

    weight = positive("weight", _TV * sigma if weight is None and sigma else weight)
    # With eps=0 the iteration count is fixed, so the result does not jump with the data.
    options = {
        "eps": positive("eps", eps, or_zero=True),
        "max_num_iter": count("max_num_iter", max_num_iter),
    }
    return _run(
        lambda z: denoise_tv_chambolle(z, weight=1.0, channel_axis=-1, **options),
        y,
        channel_axis,
        _centred(value_range, weight),
    )


def tv_bregman(
    y: np.ndarray,
    channel_axis: int | None,
    value_range: Range,
    sigma: float | None = None,
    weight: float | None = None,
    max_num_iter: int = 100,
    eps: float = 0.0,
    isotropic: bool = True,
) -> np.ndarray:
    """Total variation by split Bregman iterations (scikit-image)."""
    from skimage.restoration import denoise_tv_bregman

    # Its weight runs the other way, and how fast it converges depends on the data's unit.
    units = _AS_GIVEN
    if weight is None and sigma:
        units = _centred(value_range, 10 * sigma)
        weight = 10 / _BREGMAN
    options = {
        "weight": positive("weight", weight),
        "max_num_iter": count("max_num_iter", max_num_iter),
        "eps": positive("eps", eps, or_zero=True) / units.unit,
        "isotropic": choice("isotropic", isotropic, (True, False)),
    }
    return _run(
        lambda z: denoise_tv_bregman(z, channel_axis=-1, **options), y, channel_axis, units, 2
    )


def nlm(
    y: np.ndarray,
    channel_axis: int | None,
    value_range: Range,
    sigma: float,
    strength: float = 1.0,
    h: float | None = None,
    patch_size: int = 7,
    patch_distance: int = 11,
    fast_mode: bool = True,
) -> np.ndarray:
    """Non-local means (scikit-image)."""
    from skimage.restoration import denoise_nl_means

    sigma = positive("sigma", sigma, or_zero=True)
    h = positive("h", _NLM * sigma * strength if h is None else h)
    options = {
        "patch_size": count("patch_size", patch_size, most=101),
        "patch_distance": count("patch_distance", patch_distance, most=200),
        "fast_mode": choice("fast_mode", fast_mode, (True, False)),
        "sigma": sigma / h,
    }
    return _run(
        lambda z: denoise_nl_means(z, h=1.0, channel_axis=-1, **options),
        y,
        channel_axis,
        _centred(value_range, h),
        2,
    )


def wavelet(
    y: np.ndarray,
    channel_axis: int | None,
    value_range: Range,
    sigma: float,
    strength: float | None = None,
    wavelet: str = "db1",
    mode: str = "soft",
    wavelet_levels: int | None = None,
    method: str = "VisuShrink",
) -> np.ndarray:
    """Wavelet shrinkage (scikit-image)."""
    from skimage.restoration import denoise_wavelet

    options = {
        "wavelet": wavelet,
        "mode": choice("mode", mode, ("soft", "hard")),
        "wavelet_levels": wavelet_levels,
        # BayesShrink's thresholds follow the data, which leaves a refit nothing to restore.
        "method": choice("method", method, ("VisuShrink", "BayesShrink")),
    }

    def shrink(z: np.ndarray) -> np.ndarray:
        level = strength or 1.0
        if strength is not None and method == "VisuShrink":
            # Undo the universal threshold's growth with the image's size.
            level *= _WAVELET / math.sqrt(2 * math.log(z[..., 0].size))
        with np.errstate(invalid="ignore", divide="ignore"):
            planes = [
                denoise_wavelet(z[..., c], sigma=level, **options) for c in range(z.shape[-1])
            ]
        return np.stack(planes, axis=-1)

    return _run(shrink, y, channel_axis, _centred(value_range, positive("sigma", sigma)))


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    def declare(
        name: str, function: Callable[..., np.ndarray], **options: Any
    ) -> clearhub.Denoiser:
        return clearhub.Denoiser(
            f"skimage-{name}",
            function,
            operators=False,
            numpy_only=True,
            citation=_papers.SCIKIT_IMAGE,
            **options,
        )

    return [
        declare("tv", tv, refit_strength=2.3, strength_param="weight"),
        declare("tv-bregman", tv_bregman, ndim=2, refit_strength=2.0, strength_param="weight"),
        declare("nlm", nlm, ndim=2, refit_strength=2.5, strength_param="h"),
        declare("wavelet", wavelet, refit_strength=2.3, strength_param="sigma"),
    ]
