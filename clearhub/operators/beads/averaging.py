"""The one PSF that, set at every bead, explains a field of beads best.

A plain mean of the beads would hold the haze of their neighbours. So this solves
min ‖field − Σᵢ aᵢ·psf(· − cᵢ)‖² by least squares. Beads with a flaw are in the sum, so that their
haze is explained, but the voxels near them are not counted.
"""

from dataclasses import dataclass

import numpy as np

from clearhub.operators.beads import sampling
from clearhub.operators.beads.finding import Bead

# In full widths at half height:
#: The PSF's reach in the plane: of a stack, whose light spreads out of focus, and of a plane.
_REACH = 16
_REACH_IN_FOCUS = 6
#: Within this of a bead its light is measured, and within it of a flawed one nothing is counted.
_NEAR = 3
#: The steps of least squares, between which the beads' brightness is fitted again.
_STEPS = (6, 8, 16)
#: Further out, a voxel may lie beyond the middle 70 % of its ring by so many times their range.
_STRAY = 1.0


@dataclass(frozen=True)
class _Place:
    """The part of the field that a bead lights, and the matrices from the PSF to that."""

    window: tuple[slice, ...]
    matrices: list[np.ndarray]
    is_near: np.ndarray

    @classmethod
    def of(cls, bead: Bead, reach: np.ndarray, near: float, shape: tuple[int, ...]) -> "_Place":
        window = []
        offsets = []
        matrices = []
        for centre, half, length in zip(bead.centre, reach, shape, strict=True):
            start = max(round(centre) - half, 0)
            stop = min(round(centre) + half + 1, length)
            window.append(slice(start, stop))
            offsets.append(np.arange(start, stop) - centre)
            matrices.append(sampling.interpolation(offsets[-1] + half, 2 * half + 1))
        is_near = np.hypot(offsets[1][:, None], offsets[2]) < near
        return cls(tuple(window), matrices, is_near)

    def lit(self, psf: np.ndarray) -> np.ndarray:
        return sampling.transformed(psf, self.matrices)

    def gathered(self, field: np.ndarray) -> np.ndarray:
        return sampling.transformed(field[self.window], [matrix.T for matrix in self.matrices])


def average(
    light: np.ndarray, beads: list[Bead], is_saturated: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the PSF about its middle voxel, and how many beads' worth of data each voxel has."""
    sound = [bead for bead in beads if not bead.flaw]
    width = float(np.mean([bead.widths[1:] for bead in sound]))
    centres = np.array([bead.centre for bead in sound])
    furthest = np.median(np.maximum(centres, np.array(light.shape) - 1 - centres), axis=0)
    in_plane = width * (_REACH if len(light) > 1 else _REACH_IN_FOCUS)
    reach = np.minimum(furthest, [np.inf, in_plane, in_plane]).astype(int)
    places = [_Place.of(bead, reach, _NEAR * width, light.shape) for bead in beads]

    light = light.astype(np.float32)
    is_counted = ~is_saturated & ~_spoilt(beads, width, light.shape[1:])
    brightness = np.array([bead.height for bead in beads])
    brightness /= np.mean([bead.height for bead in sound])
    psf = np.zeros(2 * reach + 1, np.float32)
    for steps in _STEPS:
        if psf.any():
            brightness = _brightness(light, places, psf, brightness, ~is_saturated)
        psf = _least_squares(light, places, psf, brightness, is_counted, steps)
        psf = _without_ghosts(psf, _NEAR * width)
    worth = np.zeros(psf.shape)
    for bead, place, factor in zip(beads, places, brightness, strict=True):
        if not bead.flaw:
            worth += factor**2 * place.gathered(is_counted.astype(np.float32))
    return psf.astype(np.float64), worth


def _spoilt(beads: list[Bead], width: float, shape: tuple[int, ...]) -> np.ndarray:
    """Mark the places in the plane that belong to flawed beads."""
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    is_spoilt = np.zeros(shape, bool)
    for bead in sorted(beads, key=lambda bead: bead.flaw is None):
        distance = np.hypot(rows - bead.centre[1], columns - bead.centre[2])
        if bead.flaw:
            is_spoilt |= distance < _NEAR * width + 2 * bead.spread
        else:
            is_spoilt &= distance >= _NEAR * width
    return is_spoilt


def _without_ghosts(psf: np.ndarray, near: float) -> np.ndarray:
    """Cut the spots off that a badly explained neighbour leaves in the tails."""
    rows, columns = (np.arange(n) - n // 2 for n in psf.shape[1:])
    rings = np.hypot(rows[:, None], columns).astype(int)
    psf = psf.copy()
    for ring in range(int(near), rings.max() + 1):
        values = psf[:, rings == ring]
        low, high = np.quantile(values, [0.15, 0.85], axis=1, keepdims=True)
        psf[:, rings == ring] = np.clip(
            values, low - _STRAY * (high - low), high + _STRAY * (high - low)
        )
    return psf


def _rendered(
    psf: np.ndarray, places: list[_Place], brightness: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    field = np.zeros(shape, np.float32)
    for place, factor in zip(places, brightness.tolist(), strict=True):
        field[place.window] += factor * place.lit(psf)
    return field


def _brightness(
    light: np.ndarray,
    places: list[_Place],
    psf: np.ndarray,
    before: np.ndarray,
    is_known: np.ndarray,
) -> np.ndarray:
    """Fit each bead's brightness in turn, to the voxels near it."""
    left = light - _rendered(psf, places, before, light.shape)
    brightness = before.copy()
    for number, place in enumerate(places):
        lit = place.lit(psf)
        near = lit * (is_known[place.window] & place.is_near)
        change = float(np.vdot(near, left[place.window]) / (np.vdot(near, near) or 1))
        brightness[number] += change
        left[place.window] -= change * lit
    return brightness


def _least_squares(
    light: np.ndarray,
    places: list[_Place],
    start: np.ndarray,
    brightness: np.ndarray,
    is_counted: np.ndarray,
    steps: int,
) -> np.ndarray:
    """Solve the normal equations AᵀA·psf = Aᵀ·light by conjugate gradients."""
    from scipy.sparse import linalg

    def gathered(field: np.ndarray, factors: np.ndarray) -> np.ndarray:
        counted = field * is_counted
        pairs = zip(places, factors.tolist(), strict=True)
        return np.ravel(sum(factor * place.gathered(counted) for place, factor in pairs))

    def normal(psf: np.ndarray) -> np.ndarray:
        field = _rendered(psf.reshape(start.shape), places, brightness, light.shape)
        return gathered(field, brightness)

    diagonal = np.maximum(gathered(np.ones_like(light), brightness**2), 0) + 1
    size = (start.size, start.size)
    psf, _ = linalg.cg(
        linalg.LinearOperator(size, normal, dtype=np.float32),
        gathered(light, brightness),
        start.ravel(),
        maxiter=steps,
        M=linalg.LinearOperator(size, lambda change: change / diagonal, dtype=np.float32),
    )
    return psf.reshape(start.shape)
