"""Guide a movie or a stack from coarse to fine: first the means of many planes, then each plane.

A mean shows what is too faint for one plane. Were only the bright frames restored, ΔF/F would be
too large. The numbers were tuned on `benchmarks/time_and_depth.py`.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

from clearhub import arrays, progress
from clearhub.arrays import Array, clipped, namespace
from clearhub.arrays.kernels import has_kernels
from clearhub.guides.traces import to_traces
from clearhub.linearization import Linearization
from clearhub.tiling import Bins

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
#: The values of a batch of planes: what a processor's cache holds, and what keeps a GPU busy.
_BATCH, _BATCH_ON_GPU = 2**16, 2**24

Guiding = Callable[[Linearization], Array]


class Planes:
    """A block's frames or slices, with their correction so far."""

    def __init__(self, at: Linearization, letter: str) -> None:
        self._at, self._letter, self._excess = at, letter, 1.0
        self._xp, self._axis = namespace(at.estimate), list(at.window.layout.block).index(letter)
        self._count, self._correction = (
            at.estimate.shape[self._axis],
            self._xp.zeros_like(at.estimate),
        )
        values = _BATCH_ON_GPU if has_kernels(at.estimate) else _BATCH
        self._at_once = max(values * self._count // math.prod(at.estimate.shape), 1)

    def pool(self, guiding: Guiding) -> None:
        """Correct the means of bins, from long to short, and then a movie's traces."""
        window, letter = self._at.window, self._letter
        self._excess = self._excess_of_noise()

        def shared(bins: Bins) -> Array:
            means = self._means(bins)
            return bins.joined(_shared(means, guiding(means), self._left(bins)))

        for length, start in _LEVELS:
            batches = self._batches(_bins(window.span(letter), window.kept(letter), length, start))
            self._add((bins, shared(bins)) for bins in batches)
        if letter == "T":
            mean = self._means(Bins(letter, self._axis, 0, self._count, 1))
            self._add(to_traces(mean, self._at, self._correction, self._each(range(self._count))))

    def finished(self, guiding: Guiding) -> Array:
        """Correct each plane that the tile keeps, and give the block's correction."""
        batches = self._each(self._at.window.kept(self._letter))

        def changes() -> Iterator[tuple[Bins, Array]]:
            for bins, part in zip(batches, progress.steps(len(batches), "part"), strict=True):
                with part:
                    change = guiding(self._means(bins))
                yield bins, change

        self._add(changes())
        return self._correction

    def _each(self, planes: range) -> list[Bins]:
        return self._batches(range(n, n + 1) for n in planes)

    def _batches(self, bins: Iterable[range]) -> list[Bins]:
        """Gather bins of one length that follow each other."""
        batches = []
        for length, group in itertools.groupby(bins, len):
            while some := list(itertools.islice(group, self._at_once)):
                batches.append(Bins(self._letter, self._axis, some[0].start, length, len(some)))
        return batches

    def _left(self, bins: Bins) -> list[Array]:
        pairs = zip(bins.split(self._at.residual), bins.split(self._correction), strict=True)
        return [residual - correction for residual, correction in pairs]

    def _means(self, bins: Bins) -> Linearization:
        image = bins.mean(self._at.estimate) + bins.mean(self._correction)
        return self._at.means_of(bins, image, self._excess)

    def _add(self, changes: Iterable[tuple[Bins, Array]]) -> None:
        """Add changes in the order of their planes, once all have been found."""
        before = self._correction
        parts = []
        done = 0
        for bins, change in changes:
            if done < bins.start:
                parts.append(arrays.along(before, self._axis, done, bins.start))
            parts.append(arrays.along(before, self._axis, bins.start, bins.stop) + change)
            done = bins.stop
        if done < self._count:
            parts.append(arrays.along(before, self._axis, done, None))
        self._correction = self._xp.concat(parts, axis=self._axis)

    def _excess_of_noise(self) -> float:
        """Give the noise that differs between the planes' residuals, over that of the model.

        A scanner's noise is often a little correlated, and the guide would take that for structure.
        """
        plane, residual = self._means(*self._each(range(1))), self._at.residual
        starts = range(0, self._count - 1, -(-self._count // _PAIRS))
        pairs = (Bins(self._letter, self._axis, n, 2, 1).split(residual) for n in starts)
        noises = [plane.simulated_noise(), *(second - first for first, second in pairs)]
        coarse = (plane.local_mean(x / plane.noise_level, _COARSE) for x in noises)
        expected, *found = arrays.totals([*map(abs, coarse)])
        return min(max(sorted(found)[(len(found) - 1) // 2] / 2**0.5 / expected, 1.0), _MOST_EXCESS)


def _bins(span: range, kept: range, length: int, start: int) -> Iterator[range]:
    """Give a level's bins that matter to the `kept` planes. They lie alike in every run."""
    number = [(n - start) // length for n in span]
    for _, group in itertools.groupby(range(len(span)), number.__getitem__):
        first, *others = group
        if others and first < kept.stop + REACH // 2 and others[-1] >= kept.start - REACH // 2:
            yield range(first, others[-1] + 1)


def _shared(mean: Linearization, correction: Array, residuals: list[Array]) -> list[Array]:
    """Share a mean's correction out: alike, or by each plane's residual where those clearly differ.

    So an event does not spread over its bin.
    """
    shape = correction / mean.noise_level**2 / len(residuals)
    power = mean.local_mean(shape * correction, _RADIUS, colours=True) + _NOISE / 2
    fits = [mean.local_mean(shape * r, _RADIUS, colours=True) for r in residuals]
    usual = sum(fits) / len(fits)
    variance = sum((fit - usual) ** 2 for fit in fits) / (len(fits) - 1)
    differ = 1 - clipped(_DIFFERENT * _NOISE * power / (variance + 1e-20), None, 1.0) ** 4
    return [correction * (1 + differ * (fit / power - 1)) for fit in fits]
