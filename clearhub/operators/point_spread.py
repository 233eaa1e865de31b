"""A kernel as a user has it, made into a point spread function (PSF)."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from clearhub.errors import InputError
from clearhub.operators.beads import averaging, finding, noise, sampling, tails

#: A kernel with negative lobes deeper than this share of its peak is some other filter.
DEEP_LOBE = 0.2
#: So is one without noise whose negative values are more than this share of its sum.
NEGATIVE = 0.05
#: Voxels whose sides differ by under this share are the same.
_SAME_VOXEL = 0.03
#: Those that differ by more than this factor are in other units.
_OTHER_UNITS = 10
#: Of a kernel that wraps around, the last value is at least this share of the second.
_WRAPPED = 0.25
#: A voxel of the beads' mean counts if it has this share of the usual one's data.
_COVERED = 0.3


@dataclass(frozen=True)
class Preparation:
    """What was done to a kernel. The defaults stand for nothing."""

    is_unwrapped: bool = False
    #: How many beads were used, and how many were left out for each flaw.
    beads: int = 0
    left_out: Mapping[str, int] = field(default_factory=dict)
    background: float | None = None
    #: By how many voxels a lone bead was moved along each axis.
    shift: list[float] | None = None
    #: The sum by which it was divided.
    divided_by: float = 1.0
    #: For each axis that was resampled: its voxel's side before and after, in µm.
    resampled: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: Whether a stack's plane in focus was taken, for an image that is a plane.
    is_focal_plane: bool = False

    def recorded(self) -> dict[str, Any]:
        """Give the steps that were taken."""
        nothing = asdict(Preparation())
        return {key: value for key, value in asdict(self).items() if value != nothing[key]}


def in_words(steps: Mapping[str, Any]) -> str:
    """Say what was done, from `Preparation.recorded`."""
    parts = []
    if "is_unwrapped" in steps:
        parts.append("moved from the corner to the centre")
    if "beads" in steps:
        used = "one bead" if steps["beads"] == 1 else f"the mean of {steps['beads']} beads"
        if "left_out" in steps:
            used += f" (left out: {finding.in_words(steps['left_out'])})"
        parts.append(f"{used}, less a background of {steps['background']:.4g}")
    if "shift" in steps:
        parts.append(f"moved by ({', '.join(f'{n:.2f}' for n in steps['shift'])}) voxels")
    if "beads" in steps:
        parts.append("smoothed in its tails")
    for letter, (before, after) in steps.get("resampled", {}).items():
        parts.append(f"resampled along {letter} from {before:.4g} to {after:.4g} µm")
    if "is_focal_plane" in steps:
        parts.append("cut to its plane in focus")
    if "divided_by" in steps:
        parts.append("divided by its sum")
    return ", ".join(parts) or "as given"


def prepared(kernel: np.ndarray, letters: str) -> tuple[np.ndarray, Preparation]:
    """Give the PSF that a kernel shows. Without `letters`, its last axes are Y and X."""
    order = np.argsort([letter in "YX" for letter in letters or "-" * kernel.ndim], kind="stable")
    psf, steps = _prepared(kernel.transpose(order))
    if steps.beads and "S" in letters:
        raise InputError("The PSF's file has colours. Save it as grey values, or as channels.")
    return psf.transpose(np.argsort(order)), steps


def _prepared(kernel: np.ndarray) -> tuple[np.ndarray, Preparation]:
    sides = [n for n in kernel.shape if n > 1]
    centred = _unwrapped(kernel)
    is_measured = False
    if len(sides) in (2, 3):
        stack = centred.reshape(-1, *sides[-2:])
        is_measured = noise.is_measured(stack) and _has_no_deep_lobe(stack)
    if not is_measured and -kernel[kernel < 0].sum() >= NEGATIVE * kernel.sum():
        return kernel, Preparation()

    steps = Preparation(is_unwrapped=centred is not kernel)
    if is_measured:
        stack, steps = _from_beads(stack, steps)
        lengths = iter(stack.shape[-len(sides) :])
        centred = stack.reshape([next(lengths) if n > 1 else 1 for n in kernel.shape])
        steps = replace(steps, shift=steps.shift and steps.shift[-len(sides) :])
    total = float(centred.sum())
    if abs(total - 1) < 1e-6:  # A sum in single precision is no nearer.
        return centred, steps
    return centred / total, replace(steps, divided_by=total)


def _has_no_deep_lobe(stack: np.ndarray) -> bool:
    """Say whether nothing lies far below 0, but for noise."""
    return bool(stack.min() > -DEEP_LOBE * stack.max() - 6 * noise.sigma_of(stack))


def _unwrapped(kernel: np.ndarray) -> np.ndarray:
    """Move a peak that lies at index 0, and goes on at the other end, to the index n // 2."""
    peak = np.unravel_index(np.argmax(kernel), kernel.shape)
    for axis, length in enumerate(kernel.shape):
        if length < 4 or peak[axis] not in (0, length - 1):
            continue
        line = sampling.line_through(kernel, peak, axis)
        light = line - line[length // 2]
        beside = light[[peak[axis] - 1, (peak[axis] + 1) % length]]
        if beside.min() > _WRAPPED * beside.max() > 0:
            kernel = np.roll(kernel, length // 2, axis)
            peak = np.unravel_index(np.argmax(kernel), kernel.shape)
    return kernel


def _from_beads(stack: np.ndarray, steps: Preparation) -> tuple[np.ndarray, Preparation]:
    sigma = noise.sigma_of(stack)
    is_saturated = finding.saturated(stack)
    stack = noise.without_warm_pixels(stack, sigma)
    is_saturated &= stack == stack.max()
    ground = float(np.median(stack, axis=(1, 2)).min())
    light = stack - ground
    beads = finding.find(light, sigma, is_saturated)
    if len(beads) > 1:
        bead, worth = averaging.average(light, beads, is_saturated)
        is_known = worth > _COVERED * np.quantile(worth, 0.75)
        sigma /= np.sqrt(np.median(worth[is_known]))
    else:
        reach = [(n - 1) // 2 for n in stack.shape]
        matrices = sampling.around(beads[0].centre.tolist(), reach, stack.shape)
        bead = sampling.transformed(light, matrices)
        is_known = sampling.transformed(np.ones_like(light), matrices) > 0.5
        steps = replace(steps, shift=(np.array(stack.shape) // 2 - beads[0].centre).tolist())

    levels = tails.background(bead, is_known, sigma)
    bead, is_known = tails.completed(bead - levels[:, None, None], is_known)
    left_out = finding.flaws_of(beads)
    steps = replace(
        steps,
        beads=len(beads) - sum(left_out.values()),
        left_out=left_out,
        background=ground + float(levels[len(levels) // 2]),
    )
    psf = tails.without_noise(bead, is_known, sigma)
    if not psf.any():
        raise InputError(finding.NO_BEAD)
    return _trimmed(psf), steps


def _trimmed(psf: np.ndarray) -> np.ndarray:
    """Cut off the margins that hold no light, alike on both sides."""
    middle = np.array(psf.shape) // 2
    reach = np.abs(np.argwhere(psf) - middle).max(axis=0)
    return psf[tuple(slice(at - n, at + n + 1) for at, n in zip(middle, reach, strict=True))]


def on_voxels(
    psf: np.ndarray, letters: str, own: Mapping[str, float], wanted: Mapping[str, float]
) -> tuple[np.ndarray, dict[str, tuple[float, float]]]:
    """Resample a PSF from its `own` voxels to those `wanted`. Both have their sides in metres."""
    ratios = {
        letter: wanted[letter] / own[letter]
        for letter, length in zip(letters, psf.shape, strict=True)
        if length > 1 and letter in own and letter in wanted and letter in "ZYX"
    }
    ratios = {letter: ratio for letter, ratio in ratios.items() if abs(ratio - 1) > _SAME_VOXEL}
    sides = {letter: (1e6 * own[letter], 1e6 * wanted[letter]) for letter in ratios}
    for letter, ratio in ratios.items():
        if not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
            of_psf, of_image = sides[letter]
            raise InputError(
                f"Along {letter} the PSF's voxel is {of_psf:.4g} µm, and the image's is "
                f"{of_image:.4g} µm. Correct the calibration that is wrong. {finding.AS_GIVEN}"
            )
    if not ratios:
        return psf, {}
    steps = [ratios.get(letter, 1.0) for letter in letters]
    psf = np.maximum(sampling.resampled(psf, steps, [a != "Z" for a in letters]), 0)
    return psf / psf.sum(), sides
