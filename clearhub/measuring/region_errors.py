"""The standard error of a region's raw mean, from the noise where its pixels lie."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from clearhub import arrays
from clearhub.arrays import Index
from clearhub.data import Channel
from clearhub.data.sampling import host_planes
from clearhub.errors import InputError
from clearhub.measuring.labels import Labels
from clearhub.noise import NoiseModel, local
from clearhub.noise.correlation import Covariance, covariance
from clearhub.noise.model import FEW_PHOTONS
from clearhub.pipeline.preparation import settle_noise
from clearhub.tile import Tile
from clearhub.tiling.windows import spread_planes

#: Pixels that vary so many times more than the noise that was estimated show texture.
_TEXTURED = 1.5


class RawErrors:
    """What each pixel of one channel adds to the variance of its region's sum."""

    def __init__(self, channel: Channel, labels: Labels) -> None:
        self._channel = channel
        self._layout = channel.layout
        self.noise = _noise_as_shown(channel)
        self._covariance: Covariance | None = None
        #: What the noise has in the two bands of `local`, over what its model says.
        self._bands: list[float] = []
        if self.noise.sigma and not self.noise.is_by_colour and channel.image == self._layout:
            self._measure_correlation(labels)

    def _measure_correlation(self, regions: Labels) -> None:
        channel = self._channel
        planes = []
        labels = []
        blocks = []
        for index in spread_planes(channel.blocks, 4):
            noise = self.noise.on(self._layout.planes(index), None)
            tile_labels = regions.on(index)
            for plane in host_planes(channel.on_host.usable(index), self._layout.letters(index)):
                even = noise.stabilise(np.nan_to_num(plane)) / noise.relative
                planes.append(np.where(np.isnan(plane), np.nan, even))
                labels.append(np.atleast_2d(tile_labels.count - 1 - tile_labels.positions))
                blocks.append(self._blocks(plane, noise))
        measured = covariance(np.array(planes, np.float64), np.array(labels), 0)
        expected = (self.noise.sigma or 0) ** 2
        # A scene that reaches the finest detail passes for correlation, but it adds to the noise.
        if measured and (channel.plan.noise.given or measured.variance < _TEXTURED * expected):
            self._covariance = measured
            self._bands = local.usual_power(blocks)

    def _blocks(self, plane: np.ndarray, noise: NoiseModel) -> local.NoiseBlocks:
        def expected(level: np.ndarray) -> np.ndarray:
            variance = self._variance(noise, level)
            return np.where((variance > 0) & (noise.photons(level) > FEW_PHOTONS), variance, np.nan)

        return local.NoiseBlocks.of(local.on_grid(plane), expected)

    def _variance(self, noise: NoiseModel, y: np.ndarray) -> np.ndarray:
        falling = None if self.noise.planes else self.noise.falling
        return falling.gain * y + falling.intercept if falling else noise.variance(y)

    def variances(self, tile: Tile, raw: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Give each pixel's covariance with its whole region. `labels` broadcast against `raw`."""
        index = tile.window.index
        y = np.nan_to_num(raw)
        if tile.camera:
            variance = arrays.to_numpy(tile.camera.variance(arrays.like(y, tile.data)))
        else:
            variance = self._variance(tile.noise, y.astype(np.float64))
        if tile.usable is not None:
            variance = variance * arrays.to_numpy(tile.usable)
        if not self._channel.plan.noise.given:
            variance = variance * self._local_ratio(index, tile.noise)
        if self._covariance is None:
            return variance
        plane = self._layout.plane(index)
        labels = np.where(np.isnan(raw), -1, labels)
        correlations = _correlations(self._covariance)
        shared = sum(weight * _same(labels, plane, shift) for shift, weight in correlations)
        return variance * shared * self._covariance.variance / (self.noise.sigma or 1) ** 2

    def _local_ratio(self, index: Index, noise: NoiseModel) -> np.ndarray | float:
        """Give each pixel's variance over its model's. Every tile reads it on the same grid."""
        layout = self._layout
        axes = layout.plane(index)
        if len(axes) < 2:
            return 1.0
        starts = {letter: layout.span(index, letter).start for letter in "YX"}
        reach = {letter: local.REACH + start % local.PITCH for letter, start in starts.items()}
        wider, inner = layout.widened(index, reach)
        planes = np.moveaxis(arrays.to_numpy(self._channel.on_host.usable(wider)), axes, (-2, -1))
        cell_of_pixel = np.ix_(*(np.arange(n) // local.PITCH for n in planes.shape[-2:]))
        ratios = np.empty(planes.shape, np.float32)
        for position in np.ndindex(planes.shape[:-2]):
            cells = self._blocks(planes[position], noise).ratio(*self._bands)
            ratios[position] = cells[cell_of_pixel]
        return np.moveaxis(ratios, (-2, -1), axes)[inner]


def _noise_as_shown(channel: Channel) -> NoiseModel:
    """One σ may do for a denoiser, but a bright region is noisier than a dark one."""
    noise = channel.noise
    asked = channel.plan.noise
    # A record holds the denoiser's noise, and not all that the data showed of it.
    is_recorded = asked.recorded and noise.source != "corrected"
    is_as_shown = asked.kind == "auto" and noise.sigma and not is_recorded
    if not (asked.given or is_as_shown):
        # If the image is too small for this, the errors are unknown.
        with contextlib.suppress(InputError):
            shown = settle_noise(channel, "auto")
            if shown.has_photons or not noise.has_photons:
                noise = shown
    return NoiseModel() if "undecided" in noise.doubts else noise


def _correlations(covariance: Covariance) -> Iterator[tuple[tuple[int, int], float]]:
    spans = (range(1 - len(line), len(line)) for line in (covariance.rows, covariance.columns))
    for down, across in itertools.product(*spans):
        yield (down, across), covariance.rows[abs(down)] * covariance.columns[abs(across)]


def _same(labels: np.ndarray, plane: list[int], shift: tuple[int, int]) -> np.ndarray:
    """Mark the pixels whose neighbour at `shift` has their label. Past a tile's edge it may."""
    moved = labels
    for axis, step in zip(plane, shift, strict=True):
        moved = np.take(moved, np.arange(labels.shape[axis]) + step, axis, mode="clip")
    return moved == labels
