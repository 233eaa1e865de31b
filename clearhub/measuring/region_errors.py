"""The standard error of a region's raw mean, from the noise where its pixels lie.

The variance of a region's sum is Σ s(p)·s(q)·c(p − q) over its pixels p and q, with s their noise
and c its correlation. Stripes add their variance for each pair of pixels in one line.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from clearhub import arrays
from clearhub.data import Channel
from clearhub.data.sampling import host_planes, sample_planes
from clearhub.errors import InputError
from clearhub.measuring.labels import Labels
from clearhub.measuring.region_noise import (
    Covariance,
    covariance,
    field_in_regions,
    spectrum_in_regions,
)
from clearhub.noise import NoiseModel
from clearhub.noise.correlation import Correlation
from clearhub.noise.estimation import Profile
from clearhub.noise.field import Evening
from clearhub.pipeline.preparation import settle_noise
from clearhub.tile import Tile
from clearhub.tiling import Tiling, Window
from clearhub.tiling.windows import automatic_side, spread_planes

#: Pixels that vary so many times more than the noise that was estimated show texture.
_TEXTURED = 1.5
#: A correlation under this is left out.
_NEGLIGIBLE = 2e-3


class RawErrors:
    """What each pixel of one channel adds to the variance of its region's sum."""

    def __init__(self, channel: Channel, labels: Labels) -> None:
        self._channel = channel
        self._labels = labels
        self._layout = channel.layout
        self.noise = replace(_noise_as_shown(channel), axes=self._layout.stack_axes)
        #: A pixel's variance, over the model's.
        self._excess = 1.0
        self._of_colours = self._shares_of_colours()
        self._correlation = self.noise.correlation
        is_measurable = self.noise.sigma and not self.noise.is_by_colour
        is_given = channel.plan.noise.given and self._correlation
        if is_measurable and not is_given and channel.image == self._layout:
            if self.noise.has_field and not channel.plan.noise.given:
                self._measure_field_again()
            self._take(self._covariance_in_regions())

    def _shares_of_colours(self) -> np.ndarray | None:
        """Give each colour's variance over the one that was estimated for all of a photograph."""
        channel = self._channel
        if self._layout.channel_axis is None or channel.plan.noise.given or not self.noise.sigma:
            return None
        crops = sample_planes(channel)
        variances = []
        for planes in crops.colours:
            even = [self.noise.stabilise(plane) for plane in planes]
            variances.append(Profile(even).pixel_variance)
        shares = np.array(variances) / (np.mean(variances) or 1)
        return shares.reshape(-1, *[1] * (-1 - self._layout.channel_axis))

    def _measure_field_again(self) -> None:
        """Between dense objects a field is hard to read, until their labels take them away."""
        if self.noise.correlation_along(self.noise.axes[1:]):
            return
        found = field_in_regions(*self._planes_and_labels(evened=False))
        if found:
            field, variance = found
            self._excess = variance / (self.noise.sigma or 1) ** 2
            self.noise = replace(self.noise, told=(replace(self.noise.told[0], field=field),))

    def _covariance_in_regions(self) -> Covariance | None:
        """Measure again with the labels, since a mean feels what is too slight for a denoiser."""
        planes, labels = self._planes_and_labels(evened=True)
        if self.noise.correlation_along(self.noise.axes[1:]):
            return spectrum_in_regions(planes, labels)
        return covariance(planes, labels, 0)

    def _planes_and_labels(self, *, evened: bool) -> tuple[np.ndarray, np.ndarray]:
        """Give a few stabilised planes and their labels, both of the shape (planes, Y, X)."""
        channel = self._channel.on_host
        planes = []
        labels = []
        for index in spread_planes(channel.blocks, 4):
            letters = self._layout.letters(index)
            tile = channel.tile(
                Window.without_halo(self._layout.taking(letters), index), self.noise
            )
            even = tile.noise.stabilise(tile.data)
            if evened and tile.noise.field:
                even = Evening(tile.noise.field).evened(even)[0]
            is_unusable = np.isnan(arrays.to_numpy(channel.usable(index)))
            even = np.where(is_unusable, np.nan, arrays.to_numpy(even) / tile.noise.relative)
            tile_labels = self._labels.on(index)
            for plane in host_planes(even, letters):
                planes.append(plane)
                labels.append(np.atleast_2d(tile_labels.count - 1 - tile_labels.positions))
        return np.array(planes, np.float64), np.array(labels)

    def _take(self, measured: Covariance | None) -> None:
        if measured is None:
            return
        excess = measured.variance / (self.noise.sigma or 1) ** 2
        # A scene that reaches the finest detail passes for correlation, but it adds to the noise.
        if self._channel.plan.noise.given or excess < _TEXTURED:
            self._excess = excess
            between = self.noise.correlation_along(self.noise.axes[0])
            lags = np.multiply.outer(between.lags if between else [1.0], measured.correlation)
            self._correlation = Correlation(lags)

    def windows(self) -> Iterator[Window]:
        """Cut the channel into tiles. A region's slices stay together if they share noise."""
        channel = self._channel
        if self.noise.correlation_along("Z") is None:
            return Tiling(channel.plan.tile).windows(channel.blocks)
        volumes = channel.blocks.taking("Z")
        return Tiling(channel.plan.tile or automatic_side(volumes.layout)).windows(volumes)

    def variances(self, tile: Tile, raw: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Give each pixel's covariance with its whole region. `labels` broadcast against `raw`."""
        variance = self._variance(tile, np.nan_to_num(raw)) * self._excess
        if self._of_colours is not None:
            variance = variance * self._of_colours
        if tile.usable is not None:
            variance = variance * arrays.to_numpy(tile.usable)
        letters = self._layout.letters(tile.window.index)
        labels = np.where(np.isnan(raw), -1, labels)
        correlation = self._correlation and self._correlation.along(self.noise.axes, letters)
        if correlation:
            variance = variance * sum(c * _same(labels, lag) for lag, c in _lags(correlation))
        plane = self._layout.plane(tile.window.index)
        if self.noise.stripes and len(plane) == 2:
            for size, lengthwise in zip(self.noise.stripes, plane[::-1], strict=True):
                variance = variance + size**2 * _in_the_same_line(labels, lengthwise)
        return variance

    def _variance(self, tile: Tile, y: np.ndarray) -> np.ndarray:
        if tile.camera:
            return arrays.to_numpy(tile.camera.variance(arrays.like(y, tile.data)))
        falling = None if self.noise.planes else self.noise.falling
        return falling(y) if falling else tile.noise.variance(y.astype(np.float64))


def _noise_as_shown(channel: Channel) -> NoiseModel:
    """One σ may do for a denoiser, but a bright region is noisier than a dark one."""
    noise = channel.noise
    asked = channel.plan.noise
    # A record holds the denoiser's noise, and not all that the data showed of it.
    is_recorded = asked.recorded and noise.source != "corrected"
    is_as_shown = asked.kind in ("auto", "rician") and noise.sigma and not is_recorded
    if not (asked.given or is_as_shown):
        # If the image is too small for this, the errors are unknown.
        with contextlib.suppress(InputError):
            shown = settle_noise(channel, "rician" if asked.kind == "rician" else "auto")
            if shown.has_photons or not noise.has_photons:
                noise = shown
    return NoiseModel() if "undecided" in noise.doubts else noise


def _lags(correlation: Correlation) -> Iterator[tuple[np.ndarray, float]]:
    centre = np.array(correlation.lags.shape) // 2
    for place in np.argwhere(np.abs(correlation.lags) > _NEGLIGIBLE):
        yield place - centre, float(correlation.lags[tuple(place)])


def _same(labels: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Mark the pixels whose neighbour at `lag` has their label. Past a tile's edge it may."""
    moved = labels
    for axis in np.flatnonzero(lag):
        moved = np.take(moved, np.arange(labels.shape[axis]) + lag[axis], axis, mode="clip")
    return moved == labels


def _in_the_same_line(labels: np.ndarray, lengthwise: int) -> np.ndarray:
    """Count, for each pixel, those of its line that have its label."""
    lines = np.moveaxis(labels, lengthwise, -1)
    number = np.arange(lines.size // lines.shape[-1]).reshape(*lines.shape[:-1], 1)
    keys = number * (lines.max() + 2) + lines + 1
    _, of_pixel, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.moveaxis(counts[of_pixel].reshape(lines.shape), -1, lengthwise)
