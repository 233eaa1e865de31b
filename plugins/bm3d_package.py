"""The `bm3d` package, with its block matches frozen for the engine to difference."""

from typing import Any

import numpy as np

import clearhub

from . import _papers
from ._support import (
    Range,
    Units,
    colour_last,
    estimate_of,
    extra,
    opponent_basis,
    positive,
)

#: The σ that the package sees.
_SEEN = 0.1


class _Matched:
    """BM3D at one image. Later calls reuse that image's matches, which would otherwise jump."""

    def __init__(
        self,
        y: np.ndarray,
        channel_axis: int | None,
        value_range: Range,
        sigma: float,
        strength: float = 1.0,
        noise_spectrum: np.ndarray | None = None,
    ) -> None:
        import bm3d

        # The package works in single precision, and fails on very small values.
        self._units = Units(value_range[0], positive("sigma", sigma) / _SEEN)
        self._channel_axis = channel_axis
        self._profile = bm3d.BM3DProfile()
        self._profile.filter_strength = strength
        self._profile.num_threads = 1  # More threads give other bits on every run.
        self._noise: Any = _SEEN
        if noise_spectrum is not None and np.ptp(noise_spectrum):
            if channel_axis is not None:
                noise_spectrum = np.moveaxis(noise_spectrum, channel_axis, 0)[0]
            # Its spectrum is the power times the number of pixels.
            self._noise = noise_spectrum * (_SEEN / sigma) ** 2 * noise_spectrum.size
            # For a spectrum it calls this by its old name, which NumPy 2.4 lacks.
            vars(np).setdefault("trapz", np.trapezoid)
        self._matches: Any = None
        self.estimate = self.frozen(y)

    def frozen(self, y: np.ndarray) -> np.ndarray:
        return self._units.back(colour_last(self._colours, self._units.to(y), self._channel_axis))

    def _colours(self, z: np.ndarray) -> np.ndarray:
        # Not bm3d_rgb: it ignores matches, takes three colours only, and gives NaN for grey ones.
        basis = opponent_basis(z.shape[-1])
        planes = [self._plane(plane) for plane in np.moveaxis(z @ basis.T, -1, 0)]
        return np.stack(planes, axis=-1) @ basis

    def _plane(self, plane: np.ndarray) -> np.ndarray:
        import bm3d

        if np.ptp(plane) < 1e-5:  # Flat to 1e-4 σ. The package cannot match blocks there.
            return plane
        if self._matches is not None:
            return bm3d.bm3d(plane, self._noise, self._profile, blockmatches=self._matches)
        found = bm3d.bm3d(plane, self._noise, self._profile, blockmatches=(True, True))
        if not isinstance(found, tuple):  # Its first stage left nothing, so it stopped there.
            return found
        estimate, self._matches = found
        return estimate


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        clearhub.Denoiser(
            "bm3d",
            estimate_of(_Matched, "BM3D by its authors' package (for non-commercial use)."),
            linearize=_Matched,
            citation=_papers.BM3D,
            refit_strength=2.0,
            ndim=2,
            margin=32,
            period=3,
            min_size=9,  # At 8 × 8 it kills the process.
            steps=(3e-5, 1e-4),
            operators=False,
            numpy_only=True,
            requires={
                "bm3d": f"{extra('bm3d', 'bm3d')}. Or use bm3d-native, which is built in and free."
            },
        )
    ]
