"""The two stages of collaborative filtering, with their exact Jacobian.

The matches, the kept coefficients and the first stage's weights are locally constant. So that stage
is linear, and only the Wiener stage's gains and weights need the chain rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

import clearhub

from .._arrays import Array, backend, from_planes, like, mean, mirrored, mixed, namespace, to_planes
from .._support import opponent_basis, positive
from .covariance import correlation_of, covariances
from .geometry import PATCH, STEP, Grouping, SearchWindow

# In units of σ, so that nothing depends on the data's own. Tuned on photographs at σ = 15 to 50.
#: The first stage's hard threshold.
_THRESHOLD = 2.75
#: The noise's variance, as the second stage's Wiener filter takes it.
_WIENER_VARIANCE = 0.9
#: The same for correlated noise, of which more gets into the pilot. Tuned on blurred noise.
_WIENER_IF_CORRELATED = 1.3
# The groups of each stage. The favours were tuned on `benchmarks/time_and_depth.py`.
_HARD = Grouping(kept=16, limit=8.0, favour=0.7)
_WIENER = Grouping(kept=32, limit=4.0, favour=0.03)

#: Gives the weighted sum of the filtered patches of some images, and the sum of their weights.
Stage = Callable[..., tuple[Array, Array]]


class Backend(Protocol):
    def match(
        self, frames: Array, search: SearchWindow, grouping: Grouping, workers: int | None
    ) -> Any:
        """Group the patches that are most like each reference with it."""

    def sums(
        self,
        images: Sequence[Array],
        groups: Any,
        wiener: bool,
        level: float,
        covariances: np.ndarray | None,
        workers: int | None,
    ) -> tuple[Array, Array]:
        """Give the weighted sum of the filtered patches, and the sum of their weights.

        The filter is the hard threshold at `level`, or the Wiener filter of that variance. With
        tangents among the `images`, the sums are differentiated, as far as they vary. Unless the
        noise is white, it has these `covariances`.
        """


def _covered(x: Array) -> Array:
    """Mirror each frame's far edges, so that the last reference patch ends on the last pixel."""
    for axis in (2, 3):
        lacking = PATCH - x.shape[axis]
        width = max(lacking, lacking % STEP)
        if width:
            x = mirrored(x, (0, width), (axis,))
    return x


@dataclass(frozen=True)
class View:
    """A volume as a run of frames along one of its axes. Its patches count by `weight`."""

    search: SearchWindow
    axis: int = 1
    weight: float = 1.0

    def frames(self, x: Array) -> Array:
        return _covered(namespace(x).moveaxis(x, self.axis, 1))

    def lags(self, correlation: np.ndarray | None) -> np.ndarray | None:
        """Give a volume's correlation as that of its frames."""
        return None if correlation is None else np.moveaxis(correlation, self.axis - 1, 0)

    def back(self, frames: Array, shape: tuple[int, ...]) -> Array:
        return namespace(frames).moveaxis(frames, 1, self.axis)[tuple(map(slice, shape))]


class Filtering:
    """The filter at one image. Arrays inside are (opponent colour, frame, Y, X), in units of σ."""

    def __init__(
        self,
        y: Array,
        channel_axis: int | None,
        sigma: float,
        spectrum: np.ndarray | None,
        strength: float,
        workers: int | None,
        views: Sequence[View],
    ) -> None:
        self._kernel: Backend = backend(__package__ or "", y)
        self._channel_axis = channel_axis
        self._views = views
        self._correlation = correlation_of(spectrum, channel_axis)
        self._workers = workers
        self._shape = y.shape
        self._is_plane = y.ndim == (2 if channel_axis is None else 3)
        xp = namespace(y)
        sigma = positive("sigma", sigma)
        origin = like(mean(y), y)
        if xp.max(xp.abs(y - origin)) > 1e9 * sigma:
            raise clearhub.InputError(
                f"sigma ({sigma:g}) is under a billionth of the data's range. Is it in their units?"
            )
        self._y = self._inside((y - origin) / sigma)
        threshold = _THRESHOLD * strength
        is_white = self._correlation is None
        variance = (_WIENER_VARIANCE if is_white else _WIENER_IF_CORRELATED) * strength**2
        self._hard = self._stage(self._y, _HARD, wiener=False, level=threshold)
        self._pilot = xp.divide(*self._hard(self._y))
        self._wiener = self._stage(self._pilot, _WIENER, wiener=True, level=variance)
        weighted, self._weights = self._wiener(self._y, self._pilot)
        self._x = weighted / self._weights
        self.estimate = self._outside(self._x) * sigma + origin

    def jvp(self, d: Array) -> Array:
        d = self._inside(d)
        d_pilot = namespace(d).divide(*self._hard(self._y, d))
        d_weighted, d_weights = self._wiener(self._y, self._pilot, d, d_pilot)
        return self._outside((d_weighted - self._x * d_weights) / self._weights)

    def _stage(self, guide: Array, grouping: Grouping, *, wiener: bool, level: float) -> Stage:
        """Match patches in the `guide`'s luminance, and give the filter that uses those groups."""
        # The stage must not refer to `self`: that cycle would keep its arrays alive.
        kernel = self._kernel
        workers = self._workers
        views = self._views
        groups_of_views = []
        tables = []
        for view in views:
            lags = view.lags(self._correlation)
            luminance = view.frames(guide)[0, ...]
            under_noise = replace(grouping, correlation=lags)
            groups_of_views.append(kernel.match(luminance, view.search, under_noise, workers))
            tables.append(None if lags is None else covariances(lags, wiener=wiener))

        def sums(*images: Array) -> tuple[Array, Array]:
            weighted = 0.0
            weights = 0.0
            for view, groups, table in zip(views, groups_of_views, tables, strict=True):
                view_weighted, view_weights = kernel.sums(
                    [view.frames(image) for image in images], groups, wiener, level, table, workers
                )
                weighted += view.weight * view.back(view_weighted, images[0].shape)
                weights += view.weight * view.back(view_weights, images[0].shape)
            return weighted, weights

        return sums

    def _inside(self, image: Array) -> Array:
        x = to_planes(image, self._channel_axis)
        if self._channel_axis is not None:
            x = mixed(like(opponent_basis(x.shape[0]), x), x)
        if self._is_plane:
            x = x[:, None, ...]
        return _covered(x)

    def _outside(self, x: Array) -> Array:
        if self._is_plane:
            x = x[:, 0, ...]
        if self._channel_axis is not None:
            x = mixed(like(opponent_basis(x.shape[0]).T, x), x)
        return from_planes(x, self._channel_axis)[tuple(map(slice, self._shape))]
