"""The images on which `check` tries a denoiser."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from clearhub.io import samples
from clearhub.registry import Denoiser
from clearhub.settings import Settings
from clearhub.tiling import SPACE

_SIDES = (64, 128, 256)
_FRAMES = 16
_SLICES = 16
_SIGMA = 20
#: The share of pixels that are spikes, and their height over the noise.
_SPIKES = 0.02
_SPIKE_HEIGHT = 10


@dataclass(frozen=True)
class Sample:
    clean: np.ndarray
    noisy: np.ndarray
    sigma: float
    axes: str

    def with_bold_discs(self) -> "Sample":
        """Give them twice as high, so that a flat image is clearly worse than the data."""
        return self._showing(2 * self.clean - self.clean.min())

    def with_spikes(self) -> "Sample":
        """Give what thresholds are made for. Frames share their spikes."""
        frame = self.clean.shape[self.axes.startswith("T") :]
        is_spike = np.random.default_rng(0).random(frame) < _SPIKES
        return self._showing(
            _SPIKE_HEIGHT * self.sigma * np.broadcast_to(is_spike, self.clean.shape)
        )

    def _showing(self, clean: np.ndarray) -> "Sample":
        noisy = (clean + self.noisy - self.clean).astype(self.noisy.dtype)
        return replace(self, clean=clean, noisy=noisy)


def samples_for(spec: Denoiser, settings: Settings) -> Iterator[Sample]:
    """Give noisy discs in each shape and type that it may take, the usual one first."""
    scale = settings.scale or spec.scale
    unit = scale / 255 if isinstance(scale, int | float) else 1.0
    # One that trains on the image needs enough of it.
    least = 128 if spec.fit and spec.ndim != 3 else spec.min_size
    sides = sorted({32 * math.ceil(max(side, least, spec.min_size) / 32) for side in _SIDES})
    shapes = [(side, spec.ndim or 2) for side in (sides[:2] if spec.ndim == 3 else sides)]
    if spec.ndim is None:
        shapes.append((sides[0], 3))
    for side, ndim in shapes:
        clean = samples.discs((side, side))[0]
        if ndim == 3:
            # Columns of four slices, so that it has edges in depth too.
            depth = range(max(_SLICES, spec.min_size))
            clean = np.stack([np.roll(clean, 16 * (k // 4), axis=1) for k in depth])
        if ndim == 1:
            clean = clean.ravel()
        if spec.time:
            clean = np.stack([clean] * _FRAMES)
        noise = _SIGMA * np.random.default_rng(settings.seed).standard_normal(clean.shape)
        axes = "T" * spec.time + SPACE[-ndim:]
        for dtype in (np.float64, np.float32):
            yield Sample(unit * clean, (unit * (clean + noise)).astype(dtype), _SIGMA * unit, axes)
