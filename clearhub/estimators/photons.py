"""Deconvolution of photon counts, with a plain denoiser as the prior.

Richardson–Lucy's iteration fits the counts, and keeps the image above darkness. It has momentum,
and runs in rounds. After each the denoiser takes out the noise that the round has let in: as in
half-quadratic splitting, its σ² is in proportion to the round's work. Their length is bounded, so
the time does not grow with the brightness. The numbers were tuned on `benchmarks/deconvolution.py`.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, namespace
from clearhub.arrays.averages import smoothed
from clearhub.estimators.base import Declared, Estimator
from clearhub.estimators.guarded import Guarded
from clearhub.estimators.sliced import as_prior, in_turns
from clearhub.noise import NoiseModel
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


_ROUNDS = 8
#: A volume's blur hides more, and slices in all directions smooth more than those in one.
_PLANES = _Schedule((3.0, 0.3), (1.2, 0.05), (0.9, 0.38), 1, 1)
_VOLUMES = _Schedule((6.8, 0.5), (3.0, 0.0), (4.7, 0.02), 6, 3)
#: Beyond this spread more light changes nothing.
_BRIGHTEST = 16.0
#: The denoiser sees this power of the photons. A deconvolved spot is noisier than its own photons
#: say, since they were counted on the haze around it. So it is below the usual ½.
_POWER = 1 / 3
#: The photons that are added before that, to keep the curve's slope finite in the dark.
_SHIFT = 0.2
#: The least photons of a pixel of the image.
_LEAST = 1e-5
#: The same of the blurred image.
_LEAST_SEEN = 1e-4
#: The most by which momentum multiplies a pixel.
_LEAP = 10.0
#: The radius within which the light is kept.
_WIDE = 32
#: The plain iterations after which sound data is fitted down to its noise.
_LONG = 2000

#: An image, and its change if one is being followed.
Pair = tuple[Array, Array | None]
Denoise = Callable[[int, Array, Array | None], Pair]


class PhotonFit(Estimator):
    """The reconstructor of counts like `y`, whose rms about their mean is `spread`."""

    def __init__(
        self, denoiser: Guarded, operator: Operator, y: Array, noise: NoiseModel, spread: float
    ) -> None:
        darkness = noise.darkness
        assert darkness is not None
        self.spec = denoiser.spec
        self.calls = denoiser.calls
        self._denoiser = denoiser
        self._phi = operator
        self._sigma = denoiser.facts.sigma or 0.0
        self._colour = denoiser.facts.channel_axis
        self._darkness = darkness
        #: Darkness on the stabilised scale.
        self._level = float(noise.stabilise(np.array([darkness]))[0])
        #: One photon, in the data's units.
        self._photon = spread / (noise.photons(darkness + spread) - noise.photons(darkness))
        #: The read noise, as the photons of an even ground.
        self._ground = max(noise.photons(darkness), 0.0)
        self._share = 1 / operator.adjoint(namespace(y).ones_like(y))
        self._cuts = in_turns(self.spec, y.shape, self._colour, _ROUNDS)
        self.cost = sum(map(len, self._cuts))

        is_volume = y.ndim - (self._colour is not None) == 3
        is_held_in_depth = not self._cuts[0].cut or self._cuts[0].cut != self._cuts[1].cut
        schedule = _VOLUMES if is_volume and is_held_in_depth else _PLANES
        ratio = min(max(spread / self._sigma, 1.0), _BRIGHTEST)
        pairs = schedule.first, schedule.last, schedule.trust
        first, last, trust = (factor * ratio**power for factor, power in pairs)
        self._averaged = schedule.averaged
        self._strengths = np.geomspace(first, last, _ROUNDS).tolist()
        self._momenta = [
            list(_momenta(trust * strength * strength, schedule.headstart))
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
        return _Followed(estimate, jvp if own[0].offers("jvp") else None)

    def _prior(self, n: int, z: Array) -> Estimator:
        sigma = self._sigma * self._strengths[n]
        return as_prior(self._denoiser, sigma, arrays.value_range(z), self._cuts[n], z)

    def _run(self, y: Array, d: Array | None, denoise: Denoise) -> Pair:
        """Give the image, and its change where the data changes by `d`."""
        counts = self._counts(y, d)
        results: list[Pair] = []
        with self._threads():
            u = self._first(counts)
            for n, momenta in enumerate(self._momenta):
                u = self._denoised(self._round(u, counts, momenta), functools.partial(denoise, n))
                results = [*results, u][-self._averaged :]
            u = self._with_all_light(_mean(results), counts)
        scale = self._photon / self._phi.gain
        return self._darkness / self._phi.gain + scale * u[0], _times(u[1], scale)

    def misfit(self, y: Array) -> Array:
        """Give what a long fit without the prior leaves of `y`, over its noise."""
        with self._threads():
            counts = self._counts(y, None)
            u = self._round(self._first(counts), counts, _momenta(_LONG, 1))
            seen = self._blurred(u)[0]
        variance = _at_least((seen + self._ground, None), 1.0)[0]
        return (counts[0] - seen - self._ground) / variance**0.5

    def _threads(self) -> AbstractContextManager[None]:
        """Let the FFTs take as many cores as the compiled kernels may."""
        import numba
        from scipy import fft

        return fft.set_workers(self._denoiser.facts.workers or numba.config.NUMBA_NUM_THREADS)

    def _counts(self, y: Array, d: Array | None) -> Pair:
        photons = (y - self._darkness) / self._photon + self._ground
        return _at_least((photons, _times(d, 1 / self._photon)), 0.0)

    def _first(self, counts: Pair) -> Pair:
        smooth, change = self._blurred(self._blurred(counts))
        return _at_least((smooth - self._ground, change), _SHIFT / 10)

    def _round(self, u: Pair, counts: Pair, momenta: Iterable[float]) -> Pair:
        before = u
        for momentum in momenta:
            self.calls.report(1)
            ahead = _leap(u, before, momentum)
            before = u
            u = self._fitted(ahead, counts)
        return u

    def _blurred(self, u: Pair) -> Pair:
        x, dx = u
        seen = self._phi.forward(x) / self._phi.gain
        if dx is None:
            return seen, None
        return seen, self._phi.forward(dx) / self._phi.gain

    def _fitted(self, u: Pair, counts: Pair) -> Pair:
        """Take one step of Richardson and Lucy: x · Φᵀ(counts / (Φx + ground)) / Φᵀ1."""
        x, dx = u
        seen, d_seen = self._blurred(u)
        seen, d_seen = _at_least((seen + self._ground, d_seen), _LEAST_SEEN)
        ratio = counts[0] / seen
        factor = self._phi.adjoint(ratio) * self._share
        if dx is not None:
            d_ratio = (counts[1] - ratio * d_seen) / seen
            dx = dx * factor + x * self._share * self._phi.adjoint(d_ratio)
        return _at_least((x * factor, dx), _LEAST)

    def _denoised(self, u: Pair, denoise: Callable[[Array, Array | None], Pair]) -> Pair:
        """Denoise on a scale on which the counts' noise is σ, at the level of the blurred image."""
        x = u[0]
        dx: Array = u[1]
        shift = self._ground + _SHIFT
        seen, d_seen = _at_least(self._blurred(u), 0.0)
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
        z, dz = _at_least((z - zero, dz), _LEAST * self._sigma)
        x = (z / unit) ** (1 / _POWER)
        if dz is not None:
            dx = x * (dz / z - d_log_unit) / _POWER
        return _at_least((x - shift, dx), _LEAST)

    def _with_all_light(self, u: Pair, counts: Pair) -> Pair:
        """Give back the light that the noise held on the denoiser's curved scale."""
        mean = functools.partial(smoothed, radius=_WIDE, apart=[self._colour])
        x, dx = u
        seen, d_seen = self._blurred(u)
        seen = mean(seen) + self._ground + _LEAST_SEEN
        factor = (mean(counts[0]) + _LEAST_SEEN) / seen
        if dx is not None:
            dx = dx * factor + x * (mean(counts[1]) - factor * mean(d_seen)) / seen
        return x * factor, dx


def _momenta(work: float, k: int) -> Iterator[float]:
    """Give Nesterov's momenta from the k-th on, until they are worth so many plain iterations."""
    speed = 0.0
    while work > 0:
        momentum = (k - 1) / (k + 2)
        yield momentum
        speed = 1 + momentum * speed
        work -= speed
        k += 1


def _leap(u: Pair, before: Pair, momentum: float) -> Pair:
    """Carry each pixel on by a power of the factor by which it last changed."""
    if u is before:
        return u
    x, dx = u
    xp = namespace(x)
    ratio = x / before[0]
    limited = xp.minimum(xp.maximum(ratio, _like(1 / _LEAP, x)), _like(_LEAP, x))
    leap = x * limited**momentum
    if dx is None:
        return leap, None
    d_ratio = xp.astype(limited == ratio, x.dtype) * (dx / x - before[1] / before[0])
    return leap, leap * (dx / x + momentum * d_ratio)


def _mean(pairs: list[Pair]) -> Pair:
    x, dx = zip(*pairs, strict=True)
    return sum(x) / len(x), None if dx[0] is None else sum(dx) / len(dx)


def _at_least(u: Pair, least: float) -> Pair:
    x, dx = u
    xp = namespace(x)
    if dx is not None:
        dx = dx * xp.astype(x > least, x.dtype)
    return xp.maximum(x, _like(least, x)), dx


def _like(value: float, x: Array) -> Array:
    return namespace(x).full_like(x[(slice(0, 1),) * x.ndim], value)


def _times(d: Array | None, factor: float) -> Array | None:
    return None if d is None else d * factor


class _Followed(Declared):
    def __init__(self, estimate: Array, jvp: Callable[[Array], Array] | None) -> None:
        self.estimate = estimate
        self._jvp = jvp

    def offers(self, method: str) -> bool:
        return method == "jvp" and self._jvp is not None

    def call(self, method: str, *inputs: Array) -> Array:
        assert self._jvp is not None
        return self._jvp(*inputs)
