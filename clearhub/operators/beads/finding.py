"""Where the beads of a stack lie, and which of them show the PSF alone."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from clearhub.errors import InputError
from clearhub.operators.beads import sampling

AS_GIVEN = "To use the file as it is, give exact: true."
NO_BEAD = (
    "The PSF's file has noise, but no bead: no small, lone spot stands out from its background. "
    f"Give a recording of beads that are smaller than the optics resolve. {AS_GIVEN}"
)

#: A bead's peak lies so many σ of a voxel's noise above the background, once it is smoothed.
_SEEN = 4.0
#: It has this share of the brightest bead's height.
_FAINTEST = 0.03
#: The share of a bead's height above which its centre and its spread are taken.
_TOP = 0.3
#: So many voxels at the stack's greatest value are saturated.
_PILE = 3
#: The most beads that are taken, from the middle of the field.
_MOST = 60
# In full widths at half height:
#: Within this distance in the plane, beads touch.
_APART = 3.0
#: A bead lies so far from the edge, along Z and in the plane; or this share of a small side.
_INSIDE = (1.0, 2.0, 2.0)
_INSIDE_SHARE = 0.3
#: Within this distance a peak that is so many times lower is a ring of the other.
_RINGS = 6.0
_RING_HEIGHT = 0.25
#: A clump is so many times as wide as the narrower beads.
_CLUMP = 1.08
#: A plane of so many widths has room to show its background.
_ROOMY = 8
# These tell beads from other specimens. They were set on real images of cells and of tissue.
#: At most this share of the spots touch.
_CROWDED = 0.7
#: A bead's height is so many times the range of its plane's darker three quarters.
_ABOVE_GROUND = 12.0
#: It is no wider than this, in pixels.
_WIDEST = 24


@dataclass(frozen=True)
class Bead:
    centre: np.ndarray
    #: Above the background.
    height: float
    #: The full width at half height along each axis, in voxels.
    widths: np.ndarray
    #: The greatest rms radius of its top in the plane.
    spread: float
    #: Why it is left out, if it is.
    flaw: str | None = None


def find(light: np.ndarray, sigma: float, is_saturated: np.ndarray) -> list[Bead]:
    """Find the beads in a stack without its background. At least one of them has no flaw."""
    spots = [_measured(light, peak, is_saturated) for peak in _peaks(light, sigma)]
    beads = [spot for spot in spots if spot is not None]
    if not beads:
        raise InputError(NO_BEAD)
    beads = _with_flaws(_without_rings(beads), light.shape)
    if all(bead.flaw for bead in beads):
        raise InputError(
            f"No bead in the PSF's file can be used: {in_words(flaws_of(beads))}. Record beads "
            f"that lie apart, in the middle of the stack, and below saturation. {AS_GIVEN}"
        )
    if not _is_field_of_beads(light, beads):
        raise InputError(
            "The PSF's file shows no beads on an empty ground, but a specimen, or beads that are "
            f"too crowded or too faint. Record bright beads that lie well apart. {AS_GIVEN}"
        )
    return beads


def _is_field_of_beads(light: np.ndarray, beads: list[Bead]) -> bool:
    from scipy import ndimage

    sound = sorted((bead for bead in beads if not bead.flaw), key=lambda bead: bead.height)
    usual = sound[len(sound) // 2]
    width = usual.widths[1:].mean()
    if flaws_of(beads).get("touching", 0) > max(_CROWDED * len(beads), 4) or width > _WIDEST:
        return False
    if min(light.shape[1:]) < _ROOMY * width:
        return True
    plane = ndimage.uniform_filter(light[round(usual.centre[0])], 5)
    low, high = np.quantile(plane, [0.05, 0.75])
    return bool(usual.height > _ABOVE_GROUND * (high - low))


def saturated(stack: np.ndarray) -> np.ndarray:
    at_top = stack == stack.max()
    return at_top & (np.count_nonzero(at_top) >= _PILE)


def flaws_of(beads: list[Bead]) -> dict[str, int]:
    return dict(Counter(bead.flaw for bead in beads if bead.flaw))


def in_words(flaws: dict[str, int]) -> str:
    return ", ".join(f"{count} {flaw}" for flaw, count in flaws.items())


def _peaks(light: np.ndarray, sigma: float) -> list[tuple[int, ...]]:
    """Give the voxels at which the stack's projection has a clear peak."""
    from scipy import ndimage

    smooth = ndimage.uniform_filter(light, (1, 3, 3))
    projection = smooth.max(axis=0)
    least = max(_SEEN * sigma, _FAINTEST * projection.max())
    is_peak = (projection == ndimage.maximum_filter(projection, 5)) & (projection > least)
    rows, columns = np.nonzero(is_peak)
    from_middle = np.hypot(rows - light.shape[1] / 2, columns - light.shape[2] / 2)
    nearest = np.argsort(from_middle, kind="stable")[: 10 * _MOST]
    places = zip(rows[nearest], columns[nearest], strict=True)
    return [(int(np.argmax(smooth[:, y, x])), int(y), int(x)) for y, x in places]


def _measured(light: np.ndarray, peak: tuple[int, ...], is_saturated: np.ndarray) -> Bead | None:
    """Measure the spot at a peak, unless it is too wide for a bead."""
    near = tuple(slice(max(at - 1, 0), at + 2) for at in peak)
    height = float(light[near].max())
    widths = np.array([_width(light, peak, axis, height) for axis in range(3)])
    if (widths[1:] > np.array(light.shape[1:]) / 2).any():
        return None
    reach = np.ceil(1.2 * widths).astype(int) * (np.array(light.shape) > 1)
    offsets = np.indices(2 * reach + 1) - reach[:, None, None, None]
    centre = np.array(peak, float)
    # A sampled top's centroid is exact only once the samples lie evenly about it.
    for _ in range(4):
        box = _box(light, centre, reach)
        top = np.maximum(box - _TOP * box.max(), 0)
        centre += np.tensordot(offsets, top, 3) / top.sum()
    in_plane = np.cov(offsets[1:].reshape(2, -1), aweights=top.ravel(), ddof=0)
    spread = float(np.sqrt(np.linalg.eigvalsh(in_plane)[-1]))
    flaw = "saturated" if is_saturated[_window(centre, reach)].any() else None
    return Bead(centre, float(box.max()), widths, spread, flaw)


def _window(centre: np.ndarray, reach: np.ndarray) -> tuple[slice, ...]:
    ends = zip(np.rint(centre).astype(int), reach, strict=True)
    return tuple(slice(max(at - half, 0), at + half + 1) for at, half in ends)


def _box(light: np.ndarray, centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
    window = _window(centre, reach + 5)
    part = light[window]
    within = centre - [side.start for side in window]
    return sampling.transformed(part, sampling.around(within.tolist(), reach.tolist(), part.shape))


def _width(light: np.ndarray, peak: tuple[int, ...], axis: int, height: float) -> float:
    """Count the voxels through a peak that lie above half of its height, in a row."""
    line = sampling.line_through(light, peak, axis)
    is_low = np.concatenate([[True], line < height / 2, [True]])
    lows = np.flatnonzero(is_low) - 1
    return float(max(lows[lows > peak[axis]].min() - lows[lows < peak[axis]].max() - 1, 2))


def _without_rings(spots: list[Bead]) -> list[Bead]:
    """Drop the peaks that belong to a brighter bead: its rings, or the rest of a flat top."""
    beads: list[Bead] = []
    for spot in sorted(spots, key=lambda spot: -spot.height):
        if not any(_belongs_to(spot, bead) for bead in beads):
            beads.append(spot)
    return beads


def _belongs_to(spot: Bead, bead: Bead) -> bool:
    distance = _distance(spot, bead) / bead.widths[1:].mean()
    is_faint = spot.height < _RING_HEIGHT * bead.height
    return bool(distance < 0.5 or (is_faint and distance < _RINGS))


def _distance(one: Bead, other: Bead) -> float:
    return float(np.hypot(*(one.centre - other.centre)[1:]))


def _with_flaws(beads: list[Bead], shape: tuple[int, ...]) -> list[Bead]:
    unsaturated = [bead for bead in beads if not bead.flaw] or beads
    widths = np.quantile([bead.widths for bead in unsaturated], 0.25, axis=0)
    margins = np.minimum(np.multiply(_INSIDE, widths), _INSIDE_SHARE * (np.array(shape) - 1))

    def flaw_of_place(bead: Bead) -> str | None:
        to_edge = np.minimum(bead.centre, np.array(shape) - 1 - bead.centre)
        others = (other for other in beads if other is not bead)
        if any(_distance(bead, other) < _APART * widths[1:].mean() for other in others):
            return "touching"
        return "at the edge" if (to_edge < margins - 1e-6).any() else None

    beads = [replace(bead, flaw=bead.flaw or flaw_of_place(bead)) for bead in beads]
    spreads = [bead.spread for bead in beads if not bead.flaw]
    widest = _CLUMP * np.quantile(spreads, 0.25) if spreads else np.inf
    beads = [
        replace(bead, flaw="touching") if not bead.flaw and bead.spread > widest else bead
        for bead in beads
    ]
    middle = np.array(shape[1:]) / 2
    return sorted(beads, key=lambda bead: np.hypot(*(bead.centre[1:] - middle)))[:_MOST]
