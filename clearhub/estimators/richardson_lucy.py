"""Richardson and Lucy's fit of blurred counts, with momentum. It keeps the image above darkness.

Images here are in photons above darkness. Each comes as a `Pair` with its change, where the
Jacobian is wanted.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from clearhub.arrays import Array, namespace
from clearhub.noise import NoiseModel
from clearhub.operators import Operator

#: The least photons of a pixel of the image; of the blurred image; and of the first guess.
LEAST = 1e-5
LEAST_SEEN = 1e-4
_LEAST_AT_FIRST = 0.02
#: The most by which momentum multiplies a pixel.
_LEAP = 10.0
#: Gaussian noise is fitted as photons that have its variance at the data's mean, and this share of
#: it in the dark.
_IN_THE_DARK = 0.3
#: With less of a ground than this, its dips would be cut off at no photons.
_LEAST_GROUND = 9.0

#: An image, and its change if one is being followed.
Pair = tuple[Array, Array | None]


@dataclass(frozen=True)
class Counting:
    """How the data's values are read as photons."""

    darkness: float
    #: One photon, in the data's units.
    photon: float
    #: The noise in the dark, as the photons of an even ground.
    ground: float

    @classmethod
    def of(cls, noise: NoiseModel, mean: float, spread: float) -> "Counting":
        """Give it for data of this mean, and this rms about that."""
        darkness = noise.darkness
        assert darkness is not None
        if noise.has_photons:
            in_the_dark = noise.photons(darkness)
            photon = spread / (noise.photons(darkness + spread) - in_the_dark)
            return cls(darkness, photon, max(in_the_dark, 0.0))
        # variance = photon·(level − darkness) + photon²·ground
        variance = (noise.sigma or 0.0) ** 2
        photon = (1 - _IN_THE_DARK) * variance / max(mean - darkness, variance**0.5)
        return cls(darkness, photon, max(_IN_THE_DARK * variance / photon**2, _LEAST_GROUND))


class RichardsonLucy:
    """The fit to the data `y`, which changes by `d`. Where `saturated`, it is a least value."""

    def __init__(
        self,
        operator: Operator,
        counting: Counting,
        y: Array,
        d: Array | None = None,
        saturated: Array | None = None,
    ) -> None:
        self._phi = operator
        self._ground = counting.ground
        self._saturated = saturated
        self._share = 1 / operator.adjoint(namespace(y).ones_like(y))
        photons = (y - counting.darkness) / counting.photon + counting.ground
        self._counts = at_least((photons, times(d, 1 / counting.photon)), 0.0)

    def first(self) -> Pair:
        smooth, change = self.blurred(self.blurred(self._counts))
        return at_least((smooth - self._ground, change), _LEAST_AT_FIRST)

    def steps(self, u: Pair, momenta: Iterable[float]) -> Iterator[Pair]:
        """Give the image after each step from `u`."""
        before = u
        for momentum in momenta:
            ahead = _leap(u, before, momentum)
            before = u
            u = self._step(ahead)
            yield u

    def blurred(self, u: Pair) -> Pair:
        x, dx = u
        seen = self._phi.forward(x) / self._phi.gain
        if dx is None:
            return seen, None
        return seen, self._phi.forward(dx) / self._phi.gain

    def expected(self, u: Pair) -> Pair:
        """Give the counts that an image would make."""
        seen, d_seen = self.blurred(u)
        return at_least((seen + self._ground, d_seen), LEAST_SEEN)

    def counts(self, expected: Pair) -> Pair:
        """Give the data. A saturated pixel may have had all that is `expected` of it."""
        if self._saturated is None:
            return self._counts
        counts, change = self._counts
        xp = namespace(counts)
        is_free = self._saturated & (expected[0] > counts)
        if change is not None:
            change = xp.where(is_free, expected[1], change)
        return xp.where(is_free, expected[0], counts), change

    def _step(self, u: Pair) -> Pair:
        """Give x · Φᵀ(counts / (Φx + ground)) / Φᵀ1."""
        x, dx = u
        expected = self.expected(u)
        counts, d_counts = self.counts(expected)
        ratio = counts / expected[0]
        factor = self._phi.adjoint(ratio) * self._share
        if dx is not None:
            d_ratio = (d_counts - ratio * expected[1]) / expected[0]
            dx = dx * factor + x * self._share * self._phi.adjoint(d_ratio)
        return at_least((x * factor, dx), LEAST)


def momenta_worth(work: float, k: int) -> Iterator[float]:
    """Give Nesterov's momenta from the k-th on, until they are worth so many plain iterations."""
    speed = 0.0
    while work > 0:
        momentum = (k - 1) / (k + 2)
        yield momentum
        speed = 1 + momentum * speed
        work -= speed
        k += 1


def _leap(u: Pair, before: Pair, momentum: float) -> Pair:
    """Carry each pixel on by a power m of the factor by which it last changed.

    That factor is (1 + h) / (1 − h), and its power is nearly (1 + m·h) / (1 − m·h).
    """
    if u is before:
        return u
    x, dx = u
    xp = namespace(x)
    total = x + before[0]
    change = (x - before[0]) / total
    most = (_LEAP - 1) / (_LEAP + 1)
    onwards = momentum * xp.minimum(xp.maximum(change, _like(-most, x)), _like(most, x))
    leap = x * (1 + onwards) / (1 - onwards)
    if dx is None:
        return leap, None
    d_change = 2 * (dx * before[0] - x * before[1]) / total**2
    d_onwards = momentum * d_change * xp.astype(xp.abs(change) < most, x.dtype)
    return leap, leap * (dx / x + 2 * d_onwards / (1 - onwards**2))


def at_least(u: Pair, least: float) -> Pair:
    x, dx = u
    xp = namespace(x)
    if dx is not None:
        dx = dx * xp.astype(x > least, x.dtype)
    return xp.maximum(x, _like(least, x)), dx


def _like(value: float, x: Array) -> Array:
    return namespace(x).full_like(x[(slice(0, 1),) * x.ndim], value)


def times(d: Array | None, factor: float) -> Array | None:
    return None if d is None else d * factor
