"""What every estimator offers, and the count of its denoiser's calls."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from clearhub import progress
from clearhub.arrays import Array, namespace
from clearhub.estimators.units import Extent
from clearhub.noise.correlation import Correlation
from clearhub.registry.spec import ConfiguredDenoiser, Denoiser

#: The share of the progress that is kept for calls which were not expected.
_RESERVE = 0.1


@dataclass
class Calls:
    """The calls of a denoiser on one tile. An estimator shares them with all its wrappers."""

    count: int = 0
    #: How many the work should take, for its progress.
    expected: int = 1
    #: Whether their outputs will be differenced, so that they need all their precision.
    differenced: bool = False

    def report(self, fraction: float) -> None:
        """Tell how far the current call is."""
        share = (self.count - 1 + fraction) / max(self.expected, 1)
        done = (1 - _RESERVE) * share if share <= 1 else 1 - _RESERVE / share
        progress.report(done, f"call {self.count}")


@dataclass
class Tally:
    """All calls of one denoiser within `counting`, whichever estimator made them."""

    spec: Denoiser | None
    calls: int = 0


_tallies: ContextVar[tuple[Tally, ...]] = ContextVar("clearhub_tallies", default=())


@contextmanager
def counting(denoiser: ConfiguredDenoiser | None) -> Iterator[Tally]:
    """Count the calls of this denoiser in the current thread."""
    tally = Tally(denoiser.spec if denoiser else None)
    token = _tallies.set((*_tallies.get(), tally))
    try:
        yield tally
    finally:
        _tallies.reset(token)


def count_call(spec: Denoiser) -> None:
    for tally in _tallies.get():
        if tally.spec is spec:
            tally.calls += 1


@dataclass(frozen=True)
class LoneColour:
    """The colour at this `position` among so many, along an `axis` counted from the end."""

    position: int
    count: int
    axis: int
    #: Whether the denoiser has been seen to mix colours, though it does not name their axis.
    is_mixed: bool = False

    def repeated(self, y: Array) -> Array:
        """Put this colour in the place of all."""
        return namespace(y).stack([y] * self.count, axis=max(self.axis, -1 - y.ndim))

    def taken(self, x: Array) -> Array:
        return namespace(x).unstack(x, axis=max(self.axis, -x.ndim))[self.position]


@dataclass(frozen=True)
class Facts:
    """What a denoiser can be told of a call, in the data's units. `Denoiser` explains them."""

    sigma: float | None
    strength: float | None
    channel_axis: int | None
    value_range: tuple[float, float]
    spacing: tuple[float, ...] | None
    workers: int | None
    noise_scale: Array | None
    #: The noise's correlation, along the axes of what the denoiser gets.
    correlation: Correlation | None
    is_batch: bool | None = None
    is_prior: bool | None = None


@dataclass(frozen=True)
class Adaptation:
    """What trials on a channel have shown of how its denoiser must get it."""

    #: Under an automatic scale: the range of the image without its noise.
    extent: Extent | None = None
    #: Under an automatic scale: the σ at which a network that takes none is to see the noise.
    noise_seen: float | None = None
    #: The one colour that it gets, where colours are kept apart.
    colour: LoneColour | None = None
    #: For z-scores: the mean and the standard deviation of the channel.
    moments: tuple[float, float] = (0.0, 1.0)


class Declared(ABC):
    """A denoiser's own linearization at one point."""

    estimate: Array

    @abstractmethod
    def offers(self, method: str) -> bool:
        """Say whether it has this method, such as ``jvp``, ``frozen`` or ``correction``."""

    @abstractmethod
    def call(self, method: str, *inputs: Array) -> Array:
        """Call a method that it offers."""


class Followed(Declared):
    """A wrapper's estimate, with the change that follows from its data's if that is known."""

    def __init__(self, estimate: Array, jvp: Callable[[Array], Array] | None) -> None:
        self.estimate = estimate
        self._jvp = jvp

    def offers(self, method: str) -> bool:
        return method == "jvp" and self._jvp is not None

    def call(self, method: str, *inputs: Array) -> Array:
        assert self._jvp is not None
        return self._jvp(*inputs)


class Estimator(ABC):
    """The map ``y -> x̂`` in the data's units."""

    spec: Denoiser
    calls: Calls
    #: How many calls of the denoiser one of its own takes.
    cost = 1

    @abstractmethod
    def __call__(self, y: Array) -> Array:
        """Compute x̂."""

    @abstractmethod
    def declared(self, y: Array) -> Declared | None:
        """Linearize at `y` in the denoiser's own way, if it has one."""

    def reach(self, margin: int) -> int:
        """Give how far the data affects x̂, if one call of the denoiser reaches `margin` pixels."""
        return margin
