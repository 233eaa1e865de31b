"""BM3D (Dabov, Foi, Katkovnik and Egiazarian 2007), compiled, with its exact Jacobian.

The matches, the kept coefficients and the first stage's weights are locally constant. So that stage
is linear, and only the Wiener stage's gains and weights need the chain rule.
"""

import numpy as np

import clearhub

from .._arrays import from_planes, to_planes
from .._support import estimate_of, opponent_basis, positive

# In units of σ, so that nothing depends on the data's own. Tuned on photographs at σ = 15 to 50.
_THRESHOLD, _WIENER_VARIANCE = 2.75, 0.9
_HARD_GROUP, _HARD_DISTANCE = 16, 8.0
_WIENER_GROUP, _WIENER_DISTANCE = 32, 4.0


class _Bm3d:
    """BM3D at one image. Arrays inside are (opponent colour, Y, X), in units of σ."""

    def __init__(
        self,
        y: np.ndarray,
        channel_axis: int | None,
        sigma: float,
        strength: float = 1.0,
        workers: int | None = None,
    ) -> None:
        from .matching import match
        from .stages import Stage

        self._channel_axis, self._shape = channel_axis, y.shape
        sigma, origin = positive("sigma", sigma), y.mean(dtype=np.float64).astype(y.dtype)
        if np.abs(y - origin).max() > 1e9 * sigma:
            raise clearhub.InputError(
                f"sigma ({sigma:g}) is under a billionth of the data's range. Is it in their units?"
            )
        self._y = self._planes((y - origin) / sigma)
        matches = match(self._y[0], _HARD_GROUP, _HARD_DISTANCE, workers)
        self._hard = Stage(matches, False, _THRESHOLD * strength, workers)
        self._pilot = np.divide(*self._hard.sums(self._y))
        matches = match(self._pilot[0], _WIENER_GROUP, _WIENER_DISTANCE, workers)
        self._wiener = Stage(matches, True, _WIENER_VARIANCE * strength**2, workers)
        weighted, self._weights = self._wiener.sums(self._y, self._pilot)
        self._x = weighted / self._weights
        self.estimate = self._image(self._x) * sigma + origin

    def jvp(self, d: np.ndarray) -> np.ndarray:
        d = self._planes(d)
        d_pilot = np.divide(*self._hard.sums(self._y, d))
        d_weighted, d_weights = self._wiener.sums(self._y, self._pilot, d, d_pilot)
        return self._image((d_weighted - self._x * d_weights) / self._weights)

    def _planes(self, image: np.ndarray) -> np.ndarray:
        """Also mirror the far edges, so that the last reference patch ends on the last pixel."""
        from .matching import PATCH, STEP

        planes = to_planes(image, self._channel_axis)
        if self._channel_axis is not None:
            planes = np.einsum(
                "ij,jyx->iyx", opponent_basis(len(planes)).astype(image.dtype), planes
            )
        extra = [(0, max(PATCH - n, (PATCH - n) % STEP)) for n in planes.shape[1:]]
        return np.ascontiguousarray(np.pad(planes, [(0, 0), *extra], mode="symmetric"))

    def _image(self, planes: np.ndarray) -> np.ndarray:
        if self._channel_axis is not None:
            planes = np.einsum(
                "ji,jyx->iyx", opponent_basis(len(planes)).astype(planes.dtype), planes
            )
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
            numpy_only=True,
        )
    ]
