"""BM3D (Dabov, Foi, Katkovnik and Egiazarian 2007), compiled, with its exact Jacobian.

The matches, the kept coefficients and the first stage's weights are locally constant. So that stage
is linear, and only the Wiener stage's gains and weights need the chain rule.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import clearhub

from .._arrays import Array, from_planes, like, mean, mirrored, mixed, namespace, to_planes
from .._backends import backend, has
from .._support import estimate_of, opponent_basis, positive
from .geometry import PATCH, STEP

# In units of σ, so that nothing depends on the data's own. Tuned on photographs at σ = 15 to 50.
_THRESHOLD, _WIENER_VARIANCE = 2.75, 0.9
_HARD_GROUP, _HARD_DISTANCE = 16, 8.0
_WIENER_GROUP, _WIENER_DISTANCE = 32, 4.0


class Backend(Protocol):
    def match(self, image: Array, kept: int, limit: float, workers: int | None) -> Any:
        """Group up to `kept` patches with each reference, within this mean squared distance."""

    def sums(
        self, images: Sequence[Array], groups: Any, wiener: bool, level: float, workers: int | None
    ) -> tuple[Array, Array]:
        """Give the weighted sum of the filtered patches, and the sum of their weights.

        The filter is the hard threshold at `level`, or the Wiener filter of that variance. With
        tangents among the `images`, the sums are differentiated, as far as they vary.
        """


class _Bm3d:
    """BM3D at one image. Arrays inside are (opponent colour, Y, X), in units of σ."""

    def __init__(
        self,
        y: Array,
        channel_axis: int | None,
        sigma: float,
        strength: float = 1.0,
        workers: int | None = None,
    ) -> None:
        kernel: Backend = backend(__name__, y)
        self._channel_axis, self._shape, xp = channel_axis, y.shape, namespace(y)
        sigma, origin = positive("sigma", sigma), like(mean(y), y)
        if xp.max(xp.abs(y - origin)) > 1e9 * sigma:
            raise clearhub.InputError(
                f"sigma ({sigma:g}) is under a billionth of the data's range. Is it in their units?"
            )
        self._y = self._planes((y - origin) / sigma)

        def stage(guide: Array, kept: int, limit: float, wiener: bool, level: float) -> Any:
            groups = kernel.match(guide[0, ...], kept, limit, workers)
            return lambda *images: kernel.sums(images, groups, wiener, level, workers)

        self._hard = stage(self._y, _HARD_GROUP, _HARD_DISTANCE, False, _THRESHOLD * strength)
        self._pilot = xp.divide(*self._hard(self._y))
        variance = _WIENER_VARIANCE * strength**2
        self._wiener = stage(self._pilot, _WIENER_GROUP, _WIENER_DISTANCE, True, variance)
        weighted, self._weights = self._wiener(self._y, self._pilot)
        self._x = weighted / self._weights
        self.estimate = self._image(self._x) * sigma + origin

    def jvp(self, d: Array) -> Array:
        d = self._planes(d)
        d_pilot = namespace(d).divide(*self._hard(self._y, d))
        d_weighted, d_weights = self._wiener(self._y, self._pilot, d, d_pilot)
        return self._image((d_weighted - self._x * d_weights) / self._weights)

    def _planes(self, image: Array) -> Array:
        """Also mirror the far edges, so that the last reference patch ends on the last pixel."""
        planes = to_planes(image, self._channel_axis)
        if self._channel_axis is not None:
            planes = mixed(like(opponent_basis(planes.shape[0]), image), planes)
        for axis in (1, 2):
            lacking = PATCH - planes.shape[axis]
            planes = mirrored(planes, (0, max(lacking, lacking % STEP)), (axis,))
        return planes

    def _image(self, planes: Array) -> Array:
        if self._channel_axis is not None:
            planes = mixed(like(opponent_basis(planes.shape[0]).T, planes), planes)
        return from_planes(planes, self._channel_axis)[tuple(map(slice, self._shape))]


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        clearhub.Denoiser(
            "bm3d-native",
            estimate_of(_Bm3d, "BM3D, free and fast."),
            linearize=_Bm3d,
            ndim=2,
            margin=32,
            period=3,
            operators=False,
            numpy_only=not has(__name__, "portable"),
            _cuda=has(__name__, "cuda"),
        )
    ]
