"""Guide a movie or a stack from coarse to fine: first the means of many planes, then each plane.

A mean shows what is too faint for one plane. Were only the bright frames restored, ΔF/F would be
too large. The numbers were tuned on `benchmarks/time_and_depth.py`.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

from clearhub import arrays, progress
from clearhub.arrays import Array, namespace
from clearhub.guides.traces import to_traces
from clearhub.linearization import Linearization

#: The bins of each level: their length, and the frame at which one of them starts.
_LEVELS = ((16, 0), (4, 0), (4, 2))
#: The planes that a run must share with the next for its bins, if it starts at a multiple of 16.
REACH = 4
#: The radius within which the planes of a bin are compared, and the variance of white noise there.
_RADIUS, _NOISE = 8, 1 / 100
#: Planes differ where they do so by this many times the noise's variance.
_DIFFERENT = 1.5
#: The noise is checked in so many pairs of planes, within this radius, and raised by at most this.
_PAIRS, _COARSE, _MOST_EXCESS = 8, 4, 1.5

Guiding = Callable[[Linearization], Array]


class Planes:
    """A block as its frames or slices, each with its correction so far."""

    def __init__(self, at: Linearization, letter: str) -> None:
        self._at, self._letter, self._excess = at, letter, 1.0
        self._xp, self._axis = namespace(at.estimate), list(at.window.layout.block).index(letter)
        self._estimates = self._xp.unstack(at.estimate, axis=self._axis)
        self._residuals = self._xp.unstack(at.residual, axis=self._axis)
        self._corrections: list[Array] = [0.0] * len(self._estimates)

    def pool(self, guiding: Guiding) -> None:
        """Correct the means of bins, from long to short, and then a movie's traces."""
        window, every = self._at.window, range(len(self._estimates))
        self._excess = _excess_of_noise(self._mean(range(1)), self._residuals)
        for planes in _bins(window.span(self._letter), window.kept(self._letter)):
            mean = self._mean(planes)
            self._add(planes, _shared(mean, guiding(mean), [*map(self._left, planes)]))
        if self._letter == "T":
            self._add(every, to_traces(self._mean(every), every, self._image, self._left))

    def finished(self, guiding: Guiding) -> Array:
        """Correct each plane that the tile keeps, and give the block's correction."""
        kept = self._at.window.kept(self._letter)
        for n, part in zip(kept, progress.steps(len(kept), "plane"), strict=True):
            with part:
                self._add([n], [guiding(self._mean(range(n, n + 1)))])
        each = zip(self._estimates, self._corrections, strict=True)
        return self._xp.stack([0 * x + correction for x, correction in each], axis=self._axis)

    def _image(self, n: int) -> Array:
        return self._estimates[n] + self._corrections[n]

    def _left(self, n: int) -> Array:
        return self._residuals[n] - self._corrections[n]

    def _mean(self, planes: range) -> Linearization:
        image = sum(map(self._image, planes)) / len(planes)
        return self._at.mean_of(self._letter, planes, image, self._excess)

    def _add(self, planes: Iterable[int], changes: Iterable[Array]) -> None:
        for n, change in zip(planes, changes, strict=True):
            self._corrections[n] = self._corrections[n] + change


def _excess_of_noise(plane: Linearization, residuals: Sequence[Array]) -> float:
    """Give the noise that differs between the planes' residuals, over that of the model.

    A scanner's noise is often a little correlated, and the guide would take that for structure.
    """

    def size(x: Array) -> float:
        return arrays.total(abs(plane.local_mean(x / plane.noise_level, _COARSE)))

    pairs = range(1, len(residuals), -(-len(residuals) // _PAIRS))
    found = sorted(size(residuals[n] - residuals[n - 1]) for n in pairs)[(len(pairs) - 1) // 2]
    return min(max(found / 2**0.5 / size(plane.simulated_noise()), 1.0), _MOST_EXCESS)


def _bins(span: range, kept: range) -> Iterator[range]:
    """Give the bins that matter to the `kept` planes. They lie alike in every run and tile."""
    for length, start in _LEVELS:
        number = [(n - start) // length for n in span]
        for _, group in itertools.groupby(range(len(span)), number.__getitem__):
            first, *others = group
            if others and first < kept.stop + REACH // 2 and others[-1] >= kept.start - REACH // 2:
                yield range(first, others[-1] + 1)


def _shared(mean: Linearization, correction: Array, residuals: list[Array]) -> Iterator[Array]:
    """Share a mean's correction out: alike, or by each plane's residual where those clearly differ.

    So an event does not spread over its bin.
    """
    xp, shape = namespace(correction), correction / mean.noise_level**2 / len(residuals)
    power = mean.local_mean(shape * correction, _RADIUS, colours=True) + _NOISE / 2
    fits = [mean.local_mean(shape * r, _RADIUS, colours=True) for r in residuals]
    usual = sum(fits) / len(fits)
    variance = sum((fit - usual) ** 2 for fit in fits) / (len(fits) - 1)
    differ = 1 - xp.clip(_DIFFERENT * _NOISE * power / (variance + 1e-20), None, 1.0) ** 4
    return (correction * (1 + differ * (fit / power - 1)) for fit in fits)
