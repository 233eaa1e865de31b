"""Dual-domain image denoising (Knaus and Zwicker 2013), with its exact Jacobian."""

from typing import Protocol

import clearhub

from .. import _papers
from .._arrays import Array, backend, from_planes, like, mirrored, mixed, to_planes
from .._support import Range, estimate_of, opponent_basis, positive
from . import portable

#: The range and the frequency parameter of each pass.
_PASSES = (100.0, 4.0), (8.7, 0.4), (0.7, 0.8)


class Backend(Protocol):
    def one_pass(
        self, images: list[Array], gamma_r: float, gamma_f: float, workers: int | None
    ) -> Array:
        """Filter the second image, guided by the first. Given their changes too, give the result's.

        All are (colour, Y, X) in units of σ, padded by `portable.RADIUS`. On a GPU a batch's
        axis may follow the colours.
        """


class _Ddid:
    """DDID at one image. Arrays inside are (opponent colour, Y, X), in units of σ."""

    def __init__(
        self,
        y: Array,
        channel_axis: int | None,
        value_range: Range,
        sigma: float,
        strength: float = 1.0,
        workers: int | None = None,
        is_batch: bool = False,
    ) -> None:
        sigma = positive("sigma", sigma)
        origin = value_range[0]
        self._channel_axis = channel_axis
        self._workers = workers
        self._basis = like(opponent_basis(to_planes(y, channel_axis).shape[0]), y)
        self._gammas = [(strength * gamma_r, strength * gamma_f) for gamma_r, gamma_f in _PASSES]
        guide = self._planes((y - origin) / sigma)
        self._guides = []
        for gammas in self._gammas:
            self._guides.append(_padded(guide))
            guide = self._pass([self._guides[-1], self._guides[0]], gammas)
        self.estimate = self._image(guide) * sigma + origin

    def jvp(self, d: Array) -> Array:
        d_guide = self._planes(d)
        d_noisy = _padded(d_guide)
        for guide, gammas in zip(self._guides, self._gammas, strict=True):
            d_guide = self._pass([guide, self._guides[0], _padded(d_guide), d_noisy], gammas)
        return self._image(d_guide)

    def _pass(self, images: list[Array], gammas: tuple[float, float]) -> Array:
        kernel: Backend = backend(__name__, images[0])
        return kernel.one_pass(images, *gammas, self._workers)

    def _planes(self, image: Array) -> Array:
        return mixed(self._basis, to_planes(image, self._channel_axis))

    def _image(self, planes: Array) -> Array:
        return from_planes(mixed(self._basis.T, planes), self._channel_axis)


def _padded(planes: Array) -> Array:
    return mirrored(planes, portable.RADIUS, (-2, -1))


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    # Its strength scales variances, not σ, so it takes more of it before a refit pays.
    return [
        clearhub.Denoiser(
            "ddid",
            estimate_of(_Ddid, "Dual-domain image denoising."),
            linearize=_Ddid,
            citation=_papers.DDID,
            ndim=2,
            margin=32,
            refit_strength=3,
            operators=False,
        )
    ]
