"""The standard error of a region's raw mean, and whether the refit agrees with that mean."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from clearhub import arrays
from clearhub.errors import InputError
from clearhub.noise.correlation import Covariance, covariance
from clearhub.noise.models import NoiseModel
from clearhub.notices import Notice, collect_warnings
from clearhub.pipeline.loading import Loader, Tile
from clearhub.pipeline.noise_choice import host_planes
from clearhub.pipeline.setup import Setup, settle_noise
from clearhub.tiling.crops import spread_planes
from clearhub.tiling.layout import Channel

if TYPE_CHECKING:
    from clearhub.pipeline.regions import Regions

#: A refit may miss this share of a region's contrast, however small its errors are.
_TOLERATED = 0.05


class RawErrors:
    """What each pixel of one channel adds to the variance of its region's sum."""

    def __init__(self, loader: Loader, channel: Channel, setup: Setup, regions: "Regions") -> None:
        self.noise: NoiseModel = setup.noise
        self._covariance: Covariance | None = None
        settings = loader.plan.settings
        try:
            # One σ may do for a denoiser, but a bright region is noisier than a dark one.
            if not (
                settings.noise_is_given or (settings.noise_kind == "auto" and setup.noise.sigma)
            ):
                with collect_warnings():
                    self.noise = settle_noise(loader, channel, "auto")[1]
            if self.noise.sigma and not self.noise.by_colour and loader.image == channel.layout:
                self._covariance = self._measure(loader, channel, regions)
        except InputError:  # The image is too small, and then the errors are unknown.
            pass

    def _measure(self, loader: Loader, channel: Channel, regions: "Regions") -> Covariance | None:
        layout, planes, labels = channel.layout, [], []
        for index in spread_planes(channel, 4):
            noise, own = self.noise.of_frame(layout.position(index, "T")), regions.on(index)
            for plane in host_planes(loader.usable(index), layout.letters(index)):
                planes.append((noise.stabilise(np.nan_to_num(plane)) + 0 * plane) / noise.relative)
                labels.append(np.atleast_2d(own.count - own.positions))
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


def lost_signal(
    raw: np.ndarray, refit: np.ndarray, errors: np.ndarray, ground: np.ndarray
) -> Notice | None:
    """Say whether the refit's means disagree with the raw ones, over all regions together."""
    known = np.isfinite(raw + refit + errors + ground) & (errors > 0)
    if not known.any():
        return None
    gaps, heights = (raw - refit)[known], (raw - ground)[known]
    scores = np.sign(gaps) * np.maximum(abs(gaps) - _TOLERATED * abs(heights), 0) / errors[known]
    chance = 1 / math.sqrt(scores.size)
    one_way = abs(scores.mean()) > max(3.5 * chance, 0.4)
    if not (one_way or np.mean(scores**2) > 1 + 6 * chance):
        return None
    worst = np.argmax(abs(scores))
    return Notice(
        "lost-signal",
        "The regions have lost signal: their refit means disagree with their raw means by more "
        f"than the errors allow, at worst {refit[known][worst]:.4g} for {raw[known][worst]:.4g}. "
        "The denoiser has erased faint structure, which the refit's std does not show.",
        "The number to use is the column 'raw', with 'raw_std'.",
    )
