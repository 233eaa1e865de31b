"""The standard error of a region's raw mean, from the noise where its pixels lie."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from clearhub import arrays
from clearhub.arrays import Index
from clearhub.data import ChannelData, Tile
from clearhub.data.plane_noise import settle_noise
from clearhub.data.sampling import host_planes
from clearhub.errors import InputError
from clearhub.measuring.labels import Labels
from clearhub.noise import NoiseModel, local
from clearhub.noise.correlation import Covariance, covariance
from clearhub.noise.models import FEW_PHOTONS
from clearhub.pipeline import Prepared
from clearhub.tiling.crops import spread_planes

#: Pixels that vary so many times more than the noise that was estimated show texture.
_TEXTURED = 1.5


class RawErrors:
    """What each pixel of one channel adds to the variance of its region's sum."""

    def __init__(self, prepared: Prepared, labels: Labels) -> None:
        self._data, settings = prepared.data, prepared.data.plan.settings
        self.noise, self._reading = prepared.setup.noise, prepared.reading
        self._layout = prepared.data.plan.layout
        self._covariance: Covariance | None = None
        #: What the noise has in the two bands of `local`, over what its model says.
        self._bands: list[float] = []
        # A record holds the denoiser's noise, and not all that the data showed of it.
        is_recorded = self._data.plan.recorded_noises and not self._reading.is_corrected
        is_as_shown = settings.noise_kind == "auto" and self.noise.sigma and not is_recorded
        if not (settings.noise_is_given or is_as_shown):
            self._measure_again()
        if "undecided" in self._reading.doubts:
            self.noise = NoiseModel(None)
        if self.noise.sigma and self.noise.axis is None and self._data.image == self._layout:
            self._measure_correlation(self._data, labels)

    def _measure_again(self) -> None:
        """One σ may do for a denoiser, but a bright region is noisier than a dark one."""
        try:
            found = settle_noise(self._data, "auto")
        except InputError:  # The image is too small, and then the errors are unknown.
            return
        if self.noise.photons(0) == math.inf or found.model.photons(0) < math.inf:
            self.noise, self._reading = found.model, found.reading

    def _measure_correlation(self, data: ChannelData, regions: Labels) -> None:
        planes, labels, blocks = [], [], []
        for index in spread_planes(data.channel, 4):
            noise, own = self.noise.on(self._layout.planes(index), None), regions.on(index)
            for plane in host_planes(data.on_host.usable(index), self._layout.letters(index)):
                planes.append((noise.stabilise(np.nan_to_num(plane)) + 0 * plane) / noise.relative)
                labels.append(np.atleast_2d(own.count - 1 - own.positions))
                blocks.append(self._blocks(plane, noise))
        found = covariance(np.array(planes, np.float64), np.array(labels), 0)
        expected = (self.noise.sigma or 0) ** 2
        # A scene that reaches the finest detail passes for correlation, but it adds to the noise.
        if found and (data.plan.noises or found.variance < _TEXTURED * expected):
            self._covariance, self._bands = found, local.usual_power(blocks)

    def _blocks(self, plane: np.ndarray, noise: NoiseModel) -> local.Blocks:
        def expected(level: np.ndarray) -> np.ndarray:
            variance = self._variance(noise, level)
            return np.where((variance > 0) & (noise.photons(level) > FEW_PHOTONS), variance, np.nan)

        return local.Blocks.of(local.on_grid(plane), expected)

    def _variance(self, noise: NoiseModel, y: np.ndarray) -> np.ndarray:
        falling = None if self.noise.planes else self._reading.falling
        return falling.gain * y + falling.intercept if falling else noise.variance(y)

    def variances(self, tile: Tile, raw: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Give each pixel's covariance with its whole region. `labels` broadcast against `raw`."""
        index, y = tile.window.index, np.nan_to_num(raw)
        if tile.camera:
            own = arrays.to_numpy(tile.camera.variance(arrays.like(y, tile.data)))
        else:
            own = self._variance(tile.noise, y.astype(np.float64))
        own = own if tile.usable is None else own * arrays.to_numpy(tile.usable)
        if not self._data.plan.noises:
            own = own * self._local_ratio(index, tile.noise)
        if (found := self._covariance) is None:
            return own
        plane, labels = self._layout.plane(index), np.where(np.isnan(raw), -1, labels)
        shared = sum(weight * _same(labels, plane, shift) for shift, weight in _correlations(found))
        return own * shared * found.variance / (self.noise.sigma or 1) ** 2

    def _local_ratio(self, index: Index, noise: NoiseModel) -> np.ndarray | float:
        """Give each pixel's variance over its model's. Every tile reads it on the same grid."""
        layout, axes = self._layout, self._layout.plane(index)
        if len(axes) < 2:
            return 1.0
        starts = {letter: layout.span(index, letter).start for letter in "YX"}
        reach = {letter: local.REACH + start % local.PITCH for letter, start in starts.items()}
        wider, inner = layout.widened(index, reach)
        planes = np.moveaxis(arrays.to_numpy(self._data.on_host.usable(wider)), axes, (-2, -1))
        ratios = np.empty(planes.shape, np.float32)
        for at in np.ndindex(planes.shape[:-2]):
            cells = self._blocks(planes[at], noise).ratio(*self._bands)
            ratios[at] = cells[np.ix_(*(np.arange(n) // local.PITCH for n in planes.shape[-2:]))]
        return np.moveaxis(ratios, (-2, -1), axes)[inner]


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
