"""Guide a movie or a stack from coarse to fine: first the means of many planes, then each plane.

A mean shows what is too faint for one plane. Were only the bright frames restored, ΔF/F would be
too large. The numbers were tuned on `benchmarks/time_and_depth.py`.
"""

import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array, clipped, has_kernels, namespace
from clearhub.arrays.threads import each_in_threads
from clearhub.guides.changes import lasting_changes
from clearhub.guides.guide import Guide, GuideView
from clearhub.guides.traces import to_traces
from clearhub.tiling import Bins

#: The bins of each level: their length, and the frame at which one of them starts.
_LEVELS = ((16, 0), (4, 0), (4, 2))
#: The planes that a run must share with the next for its bins, if it starts at a multiple of 16.
REACH = 4
#: A movie that fills the longest bin is corrected at every level in turn, so total variation needs
#: fewer iterations at each: on means, and on frames. With all, a flash of 3σ keeps 0.01 more.
_ON_MEANS = 36
_ON_FRAMES = 72
#: The radius within which the planes of a bin are compared.
_RADIUS = 8
#: The variance of white noise, averaged within that radius.
_NOISE = 1 / 100
#: Planes differ where they do so by this many times the noise's variance.
_DIFFERENT = 1.5
#: The noise is checked in so many pairs of planes.
_PAIRS = 8
#: The radius within which it is averaged for that.
_COARSE = 4
#: The most by which that check raises it.
_MOST_EXCESS = 1.5
#: The values of a batch of planes: what a processor's cache holds.
_BATCH = 2**17
#: The same on a GPU: what keeps it busy.
_BATCH_ON_GPU = 2**24


def correction_by_planes(guide: Guide, view: GuideView) -> Array:
    """Give the guide's correction of a block that may hold several frames or slices."""
    axes = view.separable_axes
    if not axes:
        return guide.correction(view)
    pooled = view.setup.blocking.guide_axis
    if pooled is None or pooled not in axes or len(view.tile.window.span(pooled)) < 2:
        return _PlaneCorrections(view, axes[0]).finished(guide)
    for_means = [replace(step, alone=step.on_means) for step in guide.steps if step.on_means]
    for_planes = [replace(step, alone=step.on_pooled) for step in guide.steps if step.on_pooled]
    guide_of_means = replace(guide, steps=tuple(for_means))
    guide_of_planes = replace(guide, steps=tuple(for_planes))
    longest_bin, _ = _LEVELS[0]
    if pooled == "T" and len(view.tile.window.span(pooled)) >= longest_bin:
        guide_of_means = _with_iterations(guide_of_means, _ON_MEANS)
        guide_of_planes = _with_iterations(guide_of_planes, _ON_FRAMES)
    corrections = _PlaneCorrections(view, pooled)
    corrections.pool(guide_of_means)
    return corrections.finished(guide_of_planes)


def _with_iterations(guide: Guide, iterations: int) -> Guide:
    return replace(guide, denoiser=replace(guide.denoiser, params={"iterations": iterations}))


class _PlaneCorrections:
    """A block's frames or slices, along the axis `letter`, with their correction so far."""

    def __init__(self, view: GuideView, letter: str) -> None:
        estimate = view.estimate
        self._view = view
        self._window = view.tile.window
        self._letter = letter
        self._axis = list(self._window.layout.block).index(letter)
        self._count = estimate.shape[self._axis]
        self._correction = namespace(estimate).zeros_like(estimate)
        #: The noise that the planes show, over that of the model.
        self._excess = 1.0
        values = _BATCH_ON_GPU if has_kernels(estimate) else _BATCH
        self._bins_at_once = max(values * self._count // math.prod(estimate.shape), 1)

    def pool(self, guide: Guide) -> None:
        """Correct a movie's lasting changes, the means of bins from long to short, and traces."""
        span = self._window.span(self._letter)
        kept = self._window.kept(self._letter)
        self._excess = self._excess_of_noise()

        def change_of(bins: Bins) -> Array:
            means = self._means(bins)
            correction = correction_by_planes(guide, means)
            return bins.joined(_shared(means, correction, self._left(bins)))

        frames = self._one_by_one(range(self._count))
        whole = Bins(self._letter, self._axis, 0, self._count, 1)
        if self._letter == "T":
            self._add(lasting_changes(self._means(whole), self._view, self._correction, frames))
        for length, start in _LEVELS:
            batches = self._batches(_bins(span, kept, length, start))
            self._add(self._each(change_of, batches, is_reported=False))
        if self._letter == "T":
            self._add(to_traces(self._means(whole), self._view, self._correction, frames))

    def finished(self, guide: Guide) -> Array:
        """Correct each plane that the tile keeps, and give the block's correction."""
        batches = self._one_by_one(self._window.kept(self._letter))

        def change_of(bins: Bins) -> Array:
            return correction_by_planes(guide, self._means(bins))

        self._add(self._each(change_of, batches, is_reported=True))
        return self._correction

    def _each(
        self, change_of: Callable[[Bins], Array], batches: list[Bins], *, is_reported: bool
    ) -> Iterator[tuple[Bins, Array]]:
        """Give each batch with its change. On a processor, each core takes batches of its own."""
        is_on_host = isinstance(self._view.residual, np.ndarray)
        changes = each_in_threads(change_of, batches, self._view.setup.workers if is_on_host else 1)
        for bins, part in zip(batches, progress.steps(len(batches), "part"), strict=True):
            with part if is_reported else progress.part(0, 0):
                change = next(changes)
            yield bins, change

    def _one_by_one(self, planes: range) -> list[Bins]:
        return self._batches(range(n, n + 1) for n in planes)

    def _batches(self, bins: Iterable[range]) -> list[Bins]:
        """Gather bins of one length that follow each other."""
        batches = []
        for length, group in itertools.groupby(bins, len):
            alike = list(group)
            for first in range(0, len(alike), self._bins_at_once):
                batch = alike[first : first + self._bins_at_once]
                batches.append(Bins(self._letter, self._axis, batch[0].start, length, len(batch)))
        return batches

    def _left(self, bins: Bins) -> list[Array]:
        """Give what the correction so far leaves of the residual, in each plane of the bins."""
        pairs = zip(bins.split(self._view.residual), bins.split(self._correction), strict=True)
        return [residual - correction for residual, correction in pairs]

    def _means(self, bins: Bins) -> GuideView:
        image = bins.mean(self._view.estimate) + bins.mean(self._correction)
        return self._view.of_means(bins, image, self._excess)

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
        self._correction = namespace(before).concat(parts, axis=self._axis)

    def _excess_of_noise(self) -> float:
        """Give the noise that differs between the planes' residuals, over that of the model.

        A scanner's noise is often a little correlated, and the guide would take that for structure.
        """
        plane = self._means(*self._one_by_one(range(1)))
        noises = [plane.simulated_noise()]
        for start in range(0, self._count - 1, math.ceil(self._count / _PAIRS)):
            first, second = Bins(self._letter, self._axis, start, 2, 1).split(self._view.residual)
            noises.append(second - first)
        sizes = [abs(plane.local_mean(noise / plane.noise_level, _COARSE)) for noise in noises]
        expected, *of_pairs = arrays.totals(sizes)
        # A difference has √2 times the noise of one plane.
        excess = statistics.median_low(of_pairs) / 2**0.5 / expected
        return min(max(excess, 1.0), _MOST_EXCESS)


def _bins(span: range, kept: range, length: int, start: int) -> Iterator[range]:
    """Give a level's bins that matter to the `kept` planes. They lie alike in every run."""
    number = [(n - start) // length for n in span]
    for _, group in itertools.groupby(range(len(span)), number.__getitem__):
        first, *others = group
        if others and first < kept.stop + REACH // 2 and others[-1] >= kept.start - REACH // 2:
            yield range(first, others[-1] + 1)


def _shared(mean: GuideView, correction: Array, residuals: list[Array]) -> list[Array]:
    """Share a mean's correction out: alike, or by each plane's residual where those clearly differ.

    So an event does not spread over its bin. A plane's own share is the local least-squares fit of
    the correction c to its residual r: ⟨c, r⟩ / ⟨c, c⟩.
    """
    shape = correction / mean.noise_level**2 / len(residuals)
    power = mean.local_mean(shape * correction, _RADIUS, colours=True) + _NOISE / 2
    fits = [mean.local_mean(shape * residual, _RADIUS, colours=True) for residual in residuals]
    usual = sum(fits) / len(fits)
    variance = sum((fit - usual) ** 2 for fit in fits) / (len(fits) - 1)
    differ = 1 - clipped(_DIFFERENT * _NOISE * power / (variance + 1e-20), None, 1.0) ** 4
    return [correction * (1 + differ * (fit / power - 1)) for fit in fits]
