"""Non-local means as in the paper's figure 6, with its exact Jacobian."""

from typing import Protocol

import clearhub

from .. import _papers
from .._arrays import Array, backend, from_planes, mirrored, to_planes
from .._support import Range, count, estimate_of, positive
from .portable import Window

_H = 0.54  # h over σ, at the best PSNR on photographs


class Backend(Protocol):
    """Images are (colour, Y, X) in units of h. `y` and `d` are padded by `Window.margin`.

    On a GPU a batch's axis may follow the colours.
    """

    def average(self, y: Array, window: Window, workers: int | None) -> tuple[Array, Array]:
        """Give the weighted mean, and the sum of the weights."""

    def differentiate(
        self, y: Array, mean: Array, total: Array, d: Array, window: Window, workers: int | None
    ) -> Array:
        """Give Jd, equation 37."""


class _Means:
    """Non-local means at one image. Arrays inside are (colour, Y, X), in units of h."""

    def __init__(
        self,
        y: Array,
        channel_axis: int | None,
        value_range: Range,
        sigma: float,
        strength: float = 1.0,
        h: float | None = None,
        patch: int = 7,
        search: int = 21,
        workers: int | None = None,
        is_batch: bool = False,
    ) -> None:
        sigma = positive("sigma", sigma, or_zero=True)
        self._h = positive("h", _H * sigma * strength if h is None else h)
        self._channel_axis = channel_axis
        self._window = Window(
            count("patch", patch, odd=True, most=31) // 2,
            count("search", search, odd=True, most=201) // 2,
            own_distance=2 * (sigma / self._h) ** 2,
        )
        self._kernel: Backend = backend(__name__, y)
        origin = value_range[0]
        self._workers = workers
        self._y = self._planes((y - origin) / self._h)
        self._mean, self._total = self._kernel.average(self._y, self._window, workers)
        self.estimate = from_planes(self._mean, channel_axis) * self._h + origin

    def jvp(self, d: Array) -> Array:
        state = self._y, self._mean, self._total
        change = self._kernel.differentiate(*state, self._planes(d), self._window, self._workers)
        return from_planes(change, self._channel_axis)

    def _planes(self, image: Array) -> Array:
        return mirrored(to_planes(image, self._channel_axis), self._window.margin, (-2, -1))


def _margin(ndim: int, patch: int = 7, search: int = 21) -> int:
    return count("patch", patch) - 1 + count("search", search) // 2


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        clearhub.Denoiser(
            "nlm",
            estimate_of(_Means, "Non-local means."),
            linearize=_Means,
            citation=_papers.NON_LOCAL_MEANS,
            ndim=2,
            margin=_margin,
            refit_strength=2.8,
            strength_param="h",
            operators=False,
            # It leaves a spot without likes alone, and Richardson–Lucy then makes a spike of it.
            photon_solver="splitting",
        )
    ]
