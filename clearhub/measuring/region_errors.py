"""The standard error of a region's raw mean."""

import itertools
from collections.abc import Iterator

import numpy as np

from clearhub import arrays
from clearhub.data import ChannelData, Tile
from clearhub.data.plane_noise import settle_noise
from clearhub.data.sampling import host_planes
from clearhub.errors import InputError
from clearhub.measuring.labels import Labels
from clearhub.noise import NoiseModel
from clearhub.noise.correlation import Covariance, covariance
from clearhub.pipeline import Setup
from clearhub.tiling.crops import spread_planes


class RawErrors:
    """What each pixel of one channel adds to the variance of its region's sum."""

    def __init__(self, data: ChannelData, setup: Setup, labels: Labels) -> None:
        self.noise: NoiseModel = setup.noise
        self._covariance: Covariance | None = None
        settings = data.plan.settings
        try:
            # One σ may do for a denoiser, but a bright region is noisier than a dark one.
            if not (
                settings.noise_is_given or (settings.noise_kind == "auto" and setup.noise.sigma)
            ):
                self.noise = settle_noise(data, "auto").model
            if self.noise.sigma and self.noise.axis is None and data.image == data.plan.layout:
                self._covariance = self._measure(data, labels)
        except InputError:  # The image is too small, and then the errors are unknown.
            pass

    def _measure(self, data: ChannelData, regions: Labels) -> Covariance | None:
        layout, planes, labels = data.plan.layout, [], []
        for index in spread_planes(data.channel, 4):
            noise, own = self.noise.on(layout.planes(index), None), regions.on(index)
            for plane in host_planes(data.usable(index), layout.letters(index)):
                planes.append((noise.stabilise(np.nan_to_num(plane)) + 0 * plane) / noise.relative)
                labels.append(np.atleast_2d(own.count - 1 - own.positions))
        return covariance(np.array(planes, np.float64), np.array(labels), 0)

    def variances(self, tile: Tile, raw: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Give each pixel's covariance with its whole region. `labels` broadcast against `raw`."""
        if not tile.noise.sigma:
            return np.full(raw.shape, np.nan)
        y = arrays.like(np.nan_to_num(raw), tile.data)
        own = arrays.to_numpy(
            tile.counted(tile.camera.variance(y) if tile.camera else tile.noise.variance(y))
        )
        if (found := self._covariance) is None:
            return own
        plane = tile.window.layout.plane(tile.window.index)
        labels = np.where(np.isnan(raw), -1, labels)
        shared = sum(weight * _same(labels, plane, shift) for shift, weight in _correlations(found))
        return own * shared * found.variance / (self.noise.sigma or 1) ** 2


def _correlations(found: Covariance) -> Iterator[tuple[tuple[int, int], float]]:
    spans = (range(1 - len(line), len(line)) for line in (found.rows, found.columns))
    for down, across in itertools.product(*spans):
        yield (down, across), found.rows[abs(down)] * found.columns[abs(across)]


def _same(labels: np.ndarray, plane: list[int], shift: tuple[int, int]) -> np.ndarray:
    """Mark the pixels whose neighbour at `shift` has their label. Past a tile's edge it may."""
    moved = labels
    for axis, step in zip(plane, shift, strict=True):
        moved = np.take(moved, np.arange(labels.shape[axis]) + step, axis, mode="clip")
    return moved == labels
