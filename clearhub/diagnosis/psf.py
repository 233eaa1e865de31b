"""What may be wrong with a kernel that is used as given. Each fault gives a plausible image."""

from collections.abc import Iterator, Sequence

import numpy as np

from clearhub.noise import NoiseModel
from clearhub.notices import Notice
from clearhub.operators.diffraction import Optics
from clearhub.operators.point_spread import DEEP_LOBE
from clearhub.plan import Plan

# The cases on either side of these are in `tests/pipeline/test_deconvolution.py`.
#: A sum that is within this of 1 is 1.
_UNIT_SUM = 0.02
#: A PSF is off centre by so many pixels, both above half its peak and above its foot.
_OFF_CENTRE = 0.7
_FOOT = 0.02
# From the centre, 0, to the edge, 1: the ring inside the rim, and where the rim starts.
_RING = (0.6, 0.8)
_RIM = 0.9
#: A background holds at least this share of the light.
_NOTABLE = 0.05
#: It is as high in the ring as at the rim, to within this share.
_LEVEL = 0.3
#: The peak is at least this share above it.
_PEAK = 0.1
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
    kernel = plan.operator.point_spread
    yield from _order(plan)
    steps = plan.operator.preparation
    is_as_given = steps is not None and not steps.beads
    if is_as_given and kernel.ndim > 0 and kernel.min() >= -DEEP_LOBE * kernel.max():
        yield from _unprepared(kernel)


def _unprepared(kernel: np.ndarray) -> Iterator[Notice]:
    """Say whether a PSF has a background, another sum than 1, or its peak off the centre."""
    background = _background(kernel)
    if background:
        yield Notice(
            "psf",
            f"The PSF has a background of {background:.3g}, which is "
            f"{abs(background) * kernel.size / np.abs(kernel).sum():.0%} of its light. That "
            "exaggerates the contrast and the noise.",
            f"Subtract {background:.3g} from it, and then divide it by its sum.",
        )
    total = float(kernel.sum())
    if abs(total - 1) > _UNIT_SUM:
        yield Notice(
            "psf",
            f"The PSF sums to {total:.4g}, not to 1, so the result's values are the data's divided "
            "by that.",
            "Leave exact out, or divide the PSF by its sum.",
        )
    # A lopsided PSF may be centred by its peak or by its weight.
    spot = np.maximum(kernel - background, 0)
    by_peak = _offset(np.maximum(spot - 0.5 * spot.max(), 0))
    by_weight = _offset(np.maximum(spot - _FOOT * spot.max(), 0))
    if min(np.abs(by_peak).max(), np.abs(by_weight).max()) > _OFF_CENTRE:
        shift = np.rint(by_peak).astype(int)
        middle = tuple(n // 2 for n in kernel.shape)
        yield Notice(
            "psf",
            f"The PSF is off centre by {tuple(by_peak.round(1).tolist())} pixels, so the result is "
            "shifted against the data.",
            f"Shift it by {tuple((-shift).tolist())}, or crop it, to have its peak at {middle}.",
        )


#: From so many times the noise's variance on, allowing for a misfit costs detail.
_MISFIT = 9.0


def misfit(noise: NoiseModel) -> Notice | None:
    if noise.misfit <= _MISFIT:
        return None
    return Notice(
        "psf",
        "The PSF does not explain the data to within its noise. Against ringing, the result was "
        f"smoothed as if the noise were {noise.misfit**0.5:.0f} times larger, which costs fine "
        "detail.",
        "Check the optics and the voxel size, or measure the PSF on beads.",
    )


def _coarse_voxels(optics: Optics, spacing: Sequence[float]) -> Iterator[Notice]:
    finest_in_depth, finest_in_plane = optics.finest_steps()
    is_stack = len(spacing) > 2
    directions = [("X and Y", min(spacing[-2:]), optics.airy_radius, finest_in_plane)]
    if is_stack:
        directions.append(("Z", spacing[0], optics.axial_length, finest_in_depth))
    for along, side, focus, step in directions:
        if side <= _COARSE * focus:
            continue
        cause = (
            f"Along {along} a voxel is {side:.3g} µm, and the optics resolve {focus:.2g} µm. "
            "That is too coarse for deconvolution to sharpen anything there."
        )
        if is_stack and optics.microscope == "widefield":
            cause += " It only removes light from out of focus."
        cure = f"Check the voxel size, or record at {step:.2g} µm or less."
        yield Notice("coarse-voxels", cause, cure)


def _order(plan: Plan) -> Iterator[Notice]:
    """Say whether a blur without letters may have been meant for Z, Y, X."""
    space = "".join(plan.layout.space)
    blur = plan.operator
    is_in_usual_order = space in "ZYX" or space == "ZX"
    if (
        is_in_usual_order
        or blur.point_spread is None
        or not getattr(blur, "_is_by_position", False)
    ):
        return
    kernel = blur.point_spread
    is_symmetric = kernel.shape == kernel.T.shape and np.allclose(kernel, kernel.T)
    if not is_symmetric:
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
