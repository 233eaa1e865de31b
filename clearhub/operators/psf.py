"""What may be wrong with a measured point spread function. Each fault gives a plausible image."""

from collections.abc import Iterator, Mapping

import numpy as np

from clearhub.io.calibration import length
from clearhub.io.image import Metadata
from clearhub.notices import Notice

#: A sum within this of 1 is 1.
UNIT_SUM = 0.02


def in_metres(image: Metadata) -> dict[str, float]:
    """Give a voxel's sides, if their unit is a length."""
    unit = length(image.unit)
    return {letter: side * unit.metres for letter, side in image.spacing.items()} if unit else {}


def reach(kernel: np.ndarray) -> int:
    """Give the distance within which all but a thousandth of the kernel lies, along any axis."""
    found = 0
    for axis, n in enumerate(kernel.shape):
        profile = np.moveaxis(np.abs(kernel), axis, 0).reshape(n, -1).sum(axis=1)
        within = np.cumsum(np.bincount(np.abs(np.arange(n) - n // 2), profile))
        found = max(found, int(np.searchsorted(within, 0.999 * within[-1])) + 1)
    return min(found, max(kernel.shape) // 2)


def judge(
    kernel: np.ndarray, own: Mapping[str, float], image: Mapping[str, float]
) -> Iterator[Notice]:
    """Check a kernel, whose voxel is `own`, for use on an `image` with such a voxel."""
    if differing := [
        a for a in "ZYX" if a in own and a in image and abs(own[a] / image[a] - 1) > 0.03
    ]:
        sizes = (" × ".join(f"{v[a] * 1e6:.4g}" for a in differing) for v in (own, image))
        yield Notice(
            "psf",
            "The PSF's voxel size is {} µm along {}, and the image's is {} µm, so it undoes "
            "another blur than the image's.".format(next(sizes), "".join(differing), next(sizes)),
            "Resample the PSF to the image's voxel size, or measure it with the same settings.",
        )
    # A kernel with deep negative lobes is some other filter.
    if kernel.ndim == 0 or kernel.min() < -0.2 * kernel.max():
        return
    total, background = float(kernel.sum()), _background(kernel)
    if background:
        yield Notice(
            "psf",
            f"The PSF has a background of {background:.3g}, which is "
            f"{abs(background) * kernel.size / np.abs(kernel).sum():.0%} of its light. That "
            "exaggerates the contrast and the noise.",
            f"Subtract {background:.3g} from it, and then divide it by its sum.",
        )
    if abs(total - 1) > UNIT_SUM:
        yield Notice(
            "psf",
            f"The PSF sums to {total:.4g}, not to 1, so the result's values are the data's divided "
            "by that.",
            "Divide the PSF by its sum.",
        )
    # A lopsided PSF may be centred by its peak or by its weight.
    spot = np.maximum(kernel - background, 0)
    by_peak, by_weight = (_offset(np.maximum(spot - s * spot.max(), 0)) for s in (0.5, 0.02))
    if min(np.abs(by_peak).max(), np.abs(by_weight).max()) > 0.7:
        shift, middle = np.rint(by_peak).astype(int), tuple(n // 2 for n in kernel.shape)
        yield Notice(
            "psf",
            f"The PSF is off centre by {tuple(by_peak.round(1).tolist())} pixels, so the result is "
            "shifted against the data.",
            f"Shift it by {tuple((-shift).tolist())}, or crop it, to have its peak at {middle}.",
        )


def _offset(weights: np.ndarray) -> np.ndarray:
    places = np.ix_(*(np.arange(n) - n // 2 for n in weights.shape))
    return np.array([np.sum(weights * place) for place in places]) / (weights.sum() or 1) + 0.0


def _background(kernel: np.ndarray) -> float:
    """Give the level at the rim, if it matters and, unlike a PSF's own tail, stays further in."""
    if min(kernel.shape[-2:]) < 7:
        return 0.0
    # A stack may be too thin for its blur along Z to end.
    places = np.ix_(*(np.abs(np.linspace(-1, 1, n)) for n in kernel.shape[-2:]))
    distance = np.broadcast_to(np.maximum(places[0], places[-1]), kernel.shape)
    rim = float(np.median(kernel[distance > 0.9]))
    inner = float(np.median(kernel[(distance > 0.6) & (distance < 0.8)]))
    matters = abs(rim) * kernel.size > 0.05 * np.abs(kernel).sum()
    has_peak = np.ptp(kernel) > 0.1 * abs(rim) and kernel.max() > 1.1 * rim
    return rim if matters and has_peak and abs(inner - rim) < 0.3 * abs(rim) else 0.0
