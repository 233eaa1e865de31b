"""Deconvolution of photon counts, with a plain denoiser as the prior.

Richardson–Lucy's iteration fits the counts in rounds. After each the denoiser takes out the noise
that the round has let in: as in half-quadratic splitting, its σ² is in proportion to the round's
work. Their length is bounded, so the time does not grow with the brightness. The numbers were tuned
on `benchmarks/deconvolution.py`.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.arrays.averages import smoothed
from clearhub.arrays.threads import thread_count
from clearhub.estimators.base import Declared, Estimator, Followed
from clearhub.estimators.guarded import Guarded
from clearhub.estimators.richardson_lucy import (
    LEAST,
    LEAST_SEEN,
    Counting,
    Pair,
    RichardsonLucy,
    at_least,
    momenta_worth,
    times,
)
from clearhub.estimators.sliced import as_prior, in_turns
from clearhub.operators import Operator


@dataclass(frozen=True)
class _Schedule:
    """Each pair is a factor and a power of the data's spread over its noise."""

    #: The denoiser's first and last σ, over the noise's.
    first: tuple[float, float]
    last: tuple[float, float]
    #: The plain iterations that a round is worth, over that ratio's square.
    trust: tuple[float, float]
    #: The iterations whose momentum a round starts with.
    headstart: int
    #: The result is the mean of so many last rounds, which in a volume cut it along each axis.
    averaged: int
    rounds: int


#: A volume's blur hides more, and slices in all directions smooth more than those in one.
_PLANES = _Schedule((3.0, 0.3), (1.2, 0.05), (0.9, 0.38), 1, 1, 8)
_VOLUMES = _Schedule((6.8, 0.5), (2.5, 0.1), (4.5, -0.11), 14, 3, 7)
#: Beyond this spread more light changes nothing.
_BRIGHTEST = 16.0
#: The denoiser sees this power of the photons. A deconvolved spot is noisier than its own photons
#: say, since they were counted on the haze around it. So it is below the usual ½.
_POWER = 1 / 3
#: The photons that are added before that, to keep the curve's slope finite in the dark.
_SHIFT = 0.2
#: The radius within which the light is kept.
_WIDE = 32
#: For fewer values than this, a thread costs a transform more than it saves.
_VALUES_OF_A_THREAD = 2**17

Denoise = Callable[[int, Array, Array | None], Pair]


class PhotonFit(Estimator):
    """The reconstructor of counts like `y`, whose rms about their mean is `spread`.

    The denoiser gets darkness at the value `level`.
    """

    def __init__(
        self,
        denoiser: Guarded,
        operator: Operator,
        y: Array,
        counting: Counting,
        level: float,
        spread: float,
        saturated: Array | None,
    ) -> None:
        self.spec = denoiser.spec
        self.calls = denoiser.calls
        self._denoiser = denoiser
        self._phi = operator
        self._sigma = denoiser.facts.sigma or 0.0
        self._colour = denoiser.facts.channel_axis
        self._counting = counting
        self._level = level
        self._saturated = saturated

        is_volume = y.ndim - (self._colour is not None) == 3
        one, other = in_turns(self.spec, y.shape, self._colour, 2)
        is_held_in_depth = not one.cut or one.cut != other.cut
        schedule = _VOLUMES if is_volume and is_held_in_depth else _PLANES
        self._cuts = in_turns(self.spec, y.shape, self._colour, schedule.rounds)
        self.cost = sum(map(len, self._cuts))
        ratio = min(max(spread / self._sigma, 1.0), _BRIGHTEST)
        pairs = schedule.first, schedule.last, schedule.trust
        first, last, trust = (factor * ratio**power for factor, power in pairs)
        self._averaged = schedule.averaged
        self._strengths = np.geomspace(first, last, schedule.rounds).tolist()
        self._momenta = [
            list(momenta_worth(trust * strength * strength, schedule.headstart))
            for strength in self._strengths
        ]

    def __call__(self, y: Array) -> Array:
        return self._run(y, None, lambda n, z, d: (self._prior(n, z)(z), None))[0]

    def declared(self, y: Array) -> Declared | None:
        """Follow a change through the iterations, if the denoiser has a Jacobian of its own."""
        if self.spec.linearize is None and self.spec.jvp is None:
            return None
        own: list[Declared] = []

        def linearize(n: int, z: Array, d: Array | None) -> Pair:
            own.extend(filter(None, [self._prior(n, z).declared(z)]))
            return own[n].estimate, None

        def jvp(d: Array) -> Array:
            return self._run(y, d, lambda n, z, dz: (own[n].estimate, own[n].call("jvp", dz)))[1]

        estimate = self._run(y, None, linearize)[0]
        return Followed(estimate, jvp if own[0].offers("jvp") else None)

    def _prior(self, n: int, z: Array) -> Estimator:
        sigma = self._sigma * self._strengths[n]
        return as_prior(self._denoiser, sigma, arrays.value_range(z), self._cuts[n], z)

    def _run(self, y: Array, d: Array | None, denoise: Denoise) -> Pair:
        """Give the image, and its change where the data changes by `d`."""
        fit = RichardsonLucy(self._phi, self._counting, y, d, self._saturated)
        results: list[Pair] = []
        with _transforms_in_threads(self._denoiser.facts.workers, y):
            u = fit.first()
            for n, momenta in enumerate(self._momenta):
                for fitted in fit.steps(u, momenta):
                    self.calls.report(1)
                    u = fitted
                u = self._denoised(u, fit, functools.partial(denoise, n))
                results = [*results, u][-self._averaged :]
            u = self._with_all_light(_mean(results), fit)
        scale = self._counting.photon / self._phi.gain
        return self._counting.darkness / self._phi.gain + scale * u[0], times(u[1], scale)

    def _denoised(
        self, u: Pair, fit: RichardsonLucy, denoise: Callable[[Array, Array | None], Pair]
    ) -> Pair:
        """Denoise on a scale on which the counts' noise is σ, at the level of the blurred image."""
        x = u[0]
        dx: Array = u[1]
        shift = self._counting.ground + _SHIFT
        seen, d_seen = at_least(fit.blurred(u), 0.0)
        # z = unit·x^p, where dz/dx = σ / √(photons) at the blurred image's level.
        unit = self._sigma * (seen + shift) ** (0.5 - _POWER) / _POWER
        x = x + shift
        z = unit * x**_POWER
        dz = None
        if d_seen is not None:
            d_log_unit = (0.5 - _POWER) * d_seen / (seen + shift)
            dz = z * (d_log_unit + _POWER * dx / x)
        zero = self._level - self._sigma * shift**0.5 / _POWER
        z, dz = denoise(z + zero, dz)
        z, dz = at_least((z - zero, dz), LEAST * self._sigma)
        x = (z / unit) ** (1 / _POWER)
        if dz is not None:
            dx = x * (dz / z - d_log_unit) / _POWER
        return at_least((x - shift, dx), LEAST)

    def _with_all_light(self, u: Pair, fit: RichardsonLucy) -> Pair:
        """Give back the light that the noise held on the denoiser's curved scale."""
        mean = functools.partial(smoothed, radius=_WIDE, apart=[self._colour])
        x, dx = u
        expected = fit.expected(u)
        counts, d_counts = fit.counts(expected)
        seen = mean(expected[0]) + LEAST_SEEN
        factor = (mean(counts) + LEAST_SEEN) / seen
        if dx is not None:
            dx = dx * factor + x * (mean(d_counts) - factor * mean(expected[1])) / seen
        return x * factor, dx


def _transforms_in_threads(workers: int | None, y: Array) -> AbstractContextManager[None]:
    """Let the FFTs take as many cores as the compiled kernels may."""
    from scipy import fft

    cores = thread_count(workers)
    return fft.set_workers(max(min(cores, arrays.size(y) // _VALUES_OF_A_THREAD), 1))


def _mean(pairs: list[Pair]) -> Pair:
    x, dx = zip(*pairs, strict=True)
    return sum(x) / len(x), None if dx[0] is None else sum(dx) / len(dx)
