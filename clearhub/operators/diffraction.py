"""A microscope's point spread function, from the scalar diffraction integral.

The pupil is lit evenly, and defocus has its exact phase, so it holds for high apertures too. The
sample is taken to have the immersion's index: there is no spherical aberration.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub.errors import InputError

#: A PSF ends so many of its axial lengths from the focus. A widefield one has no natural end, since
#: each of its planes has the same light.
_DEPTHS = {"widefield": 6.0, "confocal": 4.0}
#: Beyond so many Airy radii from the cone of light lies under 2 % of it; in a confocal, 0.1 %.
_RINGS = {"widefield": 9.0, "confocal": 3.0}
#: The samples of the radial profile in an Airy radius.
_FINENESS = 48
#: The most values that a PSF may have.
_MOST_VALUES = 2**26
#: The furthest that it may reach, in Airy radii.
_WIDEST = 400.0


@dataclass(frozen=True)
class Optics:
    """An objective and one dye. Lengths are in µm, and the pinhole's diameter in Airy units."""

    na: float
    wavelength: float
    immersion: float
    microscope: str = "widefield"
    pinhole: float = 1.0

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.na

    @property
    def axial_length(self) -> float:
        """The distance from the focus to the first minimum along the axis."""
        return self.wavelength / (self.immersion - self._edge_ray)

    @property
    def _edge_ray(self) -> float:
        """n·cos θ for the steepest ray, whose n·sin θ is the NA."""
        return math.sqrt(self.immersion**2 - self.na**2)

    def finest_steps(self) -> tuple[float, float]:
        """Give Nyquist's step along Z and across, for all that the microscope transmits."""
        bands = 2 if self.microscope == "confocal" else 1
        return self.axial_length / 2 / bands, self.wavelength / 4 / self.na / bands

    def shape(self, spacing: Sequence[float], slices: int | None = None) -> tuple[int, ...]:
        """Give a shape that holds the light: of so many `slices`, or else of its own depth."""
        opening = max(self.pinhole, 1.0) if self.microscope == "confocal" else 1.0
        radius = _RINGS[self.microscope] * self.airy_radius * opening
        if len(spacing) == 2:
            return tuple(2 * math.ceil(radius / step) + 1 for step in spacing)
        half = math.ceil(_DEPTHS[self.microscope] * self.axial_length * opening / spacing[0])
        if self.microscope == "widefield":
            half = half if slices is None else slices // 2
            radius += half * spacing[0] * self.na / max(self._edge_ray, self.na / 4)
        return 2 * half + 1, *(2 * math.ceil(radius / step) + 1 for step in spacing[1:])

    def sampled(self, spacing: Sequence[float], shape: Sequence[int]) -> np.ndarray:
        """Give the light on each pixel, with the focus at ``n // 2``. It sums to 1."""
        half_height = shape[-2] // 2
        half_width = shape[-1] // 2
        reach = math.hypot((half_height + 0.5) * spacing[-2], (half_width + 0.5) * spacing[-1])
        if math.prod(shape) > _MOST_VALUES or reach > _WIDEST * self.airy_radius:
            raise InputError(
                f"A PSF of the shape {tuple(shape)}, which reaches {reach:.3g} µm, is too large. "
                "Is the spacing in µm? If so, give a smaller shape."
            )
        step = self.airy_radius / _FINENESS
        slices = shape[0] if len(shape) == 3 else 1
        depths = np.arange(slices // 2 + 1) * spacing[0]
        profiles = self._profiles(np.arange(reach / step + 2) * step, depths)
        # The PSF is symmetric, so integrate over the pixels of one octant, and mirror that.
        octant = np.zeros((len(depths), half_height + 1, half_width + 1))
        for y, y_weight in self._across_pixels(half_height, spacing[-2]):
            for x, x_weight in self._across_pixels(half_width, spacing[-1]):
                light = _interpolated(profiles, np.hypot(y[:, None], x) / step)
                octant += y_weight * x_weight * light
        distances = [np.abs(np.arange(n) - n // 2) for n in (slices, *shape[-2:])]
        light = octant[np.ix_(*distances)].reshape(shape)
        return light / light.sum()

    def _across_pixels(self, half: int, side: float) -> list[tuple[np.ndarray, float]]:
        """Give the points and weights of Gauss's rule, in each pixel from the centre on."""
        count = min(2 + math.ceil(side / self.finest_steps()[1]), 48)
        points, weights = np.polynomial.legendre.leggauss(count)
        places = (np.arange(half + 1) + points[:, None] / 2) * side
        return list(zip(places, weights, strict=True))

    def _profiles(self, radii: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """Give the intensity at each depth and radius. The radii are evenly spaced, from 0."""
        if self.microscope == "widefield":
            return self._focused(radii, depths)
        # The same focus h excites the dye, and sees it through the pinhole: h·(h ∗ pinhole).
        pinhole_radius = self.pinhole * self.airy_radius
        step = radii[1]
        count = 8 + math.ceil(8 * self.pinhole)
        nodes, weights = np.polynomial.legendre.leggauss(count)
        focus = self._focused(np.arange(len(radii) + pinhole_radius / step + 2) * step, depths)
        passed = np.zeros((len(depths), len(radii)))
        for radius, weight in zip(pinhole_radius * (nodes + 1) / 2, weights, strict=True):
            for angle in np.pi * (np.arange(count) + 0.5) / count:
                places = np.abs(radii + radius * np.exp(1j * angle)) / step
                passed += weight * radius * _interpolated(focus, places)
        return focus[:, : len(radii)] * passed

    def _focused(self, radii: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """Give the intensity near a focus, up to a factor, in the shape (depths, radii).

        It is |∫ kᵣ·k_z·J₀(kᵣ·r)·exp(i·k_z·z) dθ|² over the rays' angles θ, where kᵣ = k·n·sin θ is
        a wave's number across the axis, and k_z = k·n·cos θ that along it.
        """
        from scipy import special

        k = 2 * np.pi / self.wavelength
        steepest = math.asin(self.na / self.immersion)
        # Gauss's rule needs more nodes, the further the phase turns across the pupil.
        phase = k * (self.na * radii[-1] + (self.immersion - self._edge_ray) * depths[-1])
        nodes, weights = special.roots_legendre(32 + math.ceil(phase / 2))
        angles = steepest * (nodes + 1) / 2
        across = k * self.immersion * np.sin(angles)
        along = k * self.immersion * np.cos(angles)
        rays = weights * across * along * np.exp(1j * np.outer(depths, along))
        rings = special.j0(np.outer(across, radii))
        return (
            np.einsum("zk,kr->zr", rays.real, rings) ** 2
            + np.einsum("zk,kr->zr", rays.imag, rings) ** 2
        )


def _interpolated(profiles: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Read each depth's profile between its samples."""
    share, ring = np.modf(places)
    inner = profiles[:, ring.astype(int)]
    outer = profiles[:, ring.astype(int) + 1]
    return inner + share * (outer - inner)
