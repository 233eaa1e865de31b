"""What may be wrong with a measured point spread function. Each fault gives a plausible image."""

from collections.abc import Iterator, Sequence

import numpy as np

from clearhub.notices import Notice
from clearhub.operators.diffraction import Optics
from clearhub.pipeline import Prepared
from clearhub.planning import Plan

# The cases on either side of these are in `tests/pipeline/test_deconvolution.py`.
#: A sum, or a ratio of voxel sizes, that is within this of 1 is 1.
_UNIT_SUM, _SAME_VOXEL = 0.02, 0.03
#: A kernel with negative lobes deeper than this share of its peak is some other filter.
_DEEP_LOBE = 0.2
#: A PSF is off centre by so many pixels, both above half its peak and above its foot.
_OFF_CENTRE, _FOOT = 0.7, 0.02
#: From the centre to the edge: the ring inside the rim, and the rim.
_RING, _RIM = (0.6, 0.8), 0.9
#: A background holds this share of the light, is this level, and has a peak this far above it.
_NOTABLE, _LEVEL, _PEAK = 0.05, 0.3, 0.1
#: A voxel of so many times the distance to the first minimum holds over half of a point's light.
_COARSE = 1.5


def psf(plan: Plan) -> Iterator[Notice]:
    if plan.is_transmitted:
        yield Notice("psf", "It is transmitted light, which has no PSF, so it was only denoised.")
    if plan.operator.point_spread is None:
        return
    if plan.operator._optics:
        yield from _coarse_voxels(*plan.operator._optics)
        return
    yield from _order(plan)
    (kernel, own), image = plan.operator.point_spread, plan.voxel
    if differing := [
        a for a in "ZYX" if a in own and a in image and abs(own[a] / image[a] - 1) > _SAME_VOXEL
    ]:
        sizes = (" × ".join(f"{v[a] * 1e6:.4g}" for a in differing) for v in (own, image))
        yield Notice(
            "psf",
            "The PSF's voxel size is {} µm along {}, and the image's is {} µm, so it undoes "
            "another blur than the image's.".format(next(sizes), "".join(differing), next(sizes)),
            "Resample the PSF to the image's voxel size, or measure it with the same settings.",
        )
    if kernel.ndim == 0 or kernel.min() < -_DEEP_LOBE * kernel.max():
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
    if abs(total - 1) > _UNIT_SUM:
        yield Notice(
            "psf",
            f"The PSF sums to {total:.4g}, not to 1, so the result's values are the data's divided "
            "by that.",
            "Divide the PSF by its sum.",
        )
    # A lopsided PSF may be centred by its peak or by its weight.
    spot = np.maximum(kernel - background, 0)
    by_peak, by_weight = (_offset(np.maximum(spot - s * spot.max(), 0)) for s in (0.5, _FOOT))
    if min(np.abs(by_peak).max(), np.abs(by_weight).max()) > _OFF_CENTRE:
        shift, middle = np.rint(by_peak).astype(int), tuple(n // 2 for n in kernel.shape)
        yield Notice(
            "psf",
            f"The PSF is off centre by {tuple(by_peak.round(1).tolist())} pixels, so the result is "
            "shifted against the data.",
            f"Shift it by {tuple((-shift).tolist())}, or crop it, to have its peak at {middle}.",
        )


#: From so many times the noise's variance on, allowing for a misfit costs detail.
_MISFIT = 9.0


def misfit(prepared: Prepared) -> Notice | None:
    cause = (
        "The PSF does not explain the data to within its noise. Against ringing, the result was "
        f"smoothed as if the noise were {prepared.setup.misfit**0.5:.0f} times larger, which costs "
        "fine detail."
    )
    cure = "Check the optics and the voxel size, or measure the PSF on beads."
    return Notice("psf", cause, cure) if prepared.setup.misfit > _MISFIT else None


def _coarse_voxels(optics: Optics, spacing: Sequence[float]) -> Iterator[Notice]:
    finest, sides = optics.finest_steps(), {"Z": spacing[0]} if spacing[2:] else {}
    for along, side, focus, step in (
        ("X and Y", min(spacing[-2:]), optics.airy_radius, finest[1]),
        ("Z", sides.get("Z", 0), optics.axial_length, finest[0]),
    ):
        if side > _COARSE * focus:
            haze = " It only removes light from out of focus." * (
                bool(sides) and optics.microscope == "widefield"
            )
            yield Notice(
                "coarse-voxels",
                f"Along {along} a voxel is {side:.3g} µm, and the optics resolve {focus:.2g} µm. "
                f"That is too coarse for deconvolution to sharpen anything there.{haze}",
                f"Check the voxel size, or record at {step:.2g} µm or less.",
            )


def _order(plan: Plan) -> Iterator[Notice]:
    """Say whether a blur without letters may have been meant for Z, Y, X."""
    space, blur = "".join(plan.layout.space), plan.operator
    if space in "ZYX" or space == "ZX" or not getattr(blur, "_is_by_position", False):
        return
    kernel = blur.point_spread and blur.point_spread[0]
    if kernel is not None and not (
        kernel.shape == kernel.T.shape and np.allclose(kernel, kernel.T)
    ):
        yield Notice(
            "psf",
            f"The blur does not name its axes, so it was taken in the data's order, {space}.",
            "To match by letter, give widths as {z: 3, y: 1, x: 1}, or a PSF file that names them.",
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
    rim = float(np.median(kernel[distance > _RIM]))
    inner = float(np.median(kernel[(distance > _RING[0]) & (distance < _RING[1])]))
    matters = abs(rim) * kernel.size > _NOTABLE * np.abs(kernel).sum()
    has_peak = np.ptp(kernel) > _PEAK * abs(rim) and kernel.max() > (1 + _PEAK) * rim
    return rim if matters and has_peak and abs(inner - rim) < _LEVEL * abs(rim) else 0.0
