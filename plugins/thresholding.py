"""Soft and hard thresholding of the values themselves, for sparse data."""

import clearhub

from . import _papers
from ._arrays import Array, namespace
from ._support import estimate_of, positive


class _Hard:
    #: The threshold over σ with the least error on sparse spikes.
    factor = 3.0

    def __init__(
        self, y: Array, sigma: float | None = None, threshold: float | None = None
    ) -> None:
        if threshold is None and sigma is not None:
            threshold = self.factor * sigma
        self._y = y
        self._threshold = positive("threshold", threshold, or_zero=True)
        self._kept = namespace(y).abs(y) > self._threshold

    @property
    def estimate(self) -> Array:
        return self.invariant()

    def jvp(self, d: Array) -> Array:
        return namespace(d).where(self._kept, d, namespace(d).zeros_like(d))

    def invariant(self) -> Array:
        return self.jvp(self._y)


class _Soft(_Hard):
    factor = 1.5

    @property
    def estimate(self) -> Array:
        return self.jvp(self._y - self._threshold * namespace(self._y).sign(self._y))


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        clearhub.Denoiser(
            name,
            estimate_of(linearize, f"{name.title()} thresholding, for sparse data."),
            linearize=linearize,
            citation=_papers.THRESHOLDING,
            refit_strength=_Hard.factor / linearize.factor,
            strength_param="threshold",
            margin=0,
            operators=False,
        )
        for name, linearize in (("hard", _Hard), ("soft", _Soft))
    ]
