"""Guide a movie or a stack from coarse to fine: first the means of many planes, then each plane.

A mean shows what is too faint for one plane. Were only the bright frames restored, ΔF/F would be
too large. The numbers were tuned on `benchmarks/time_and_depth.py`.
"""

import itertools
from collections.abc import Callable, Iterator

from clearhub.arrays import Array, namespace
from clearhub.linearization import Linearization

#: The bins of each level: their length, and the frame at which one of them starts.
_LEVELS = ((16, 0), (4, 0), (4, 2))
#: The planes that a run must share with the next for its bins, if it starts at a multiple of 16.
REACH = 4
#: The radius within which the planes of a bin are compared, and the variance of white noise there.
_RADIUS, _NOISE = 8, 1 / 100
#: Planes differ where they do so by this many times the noise's variance.
_DIFFERENT = 1.5

Guiding = Callable[[Linearization], Array]


def by_planes(at: Linearization, letter: str, of_mean: Guiding | None, of_plane: Guiding) -> Array:
    """Give the correction of a block, plane by plane along an axis, after that `of_mean`s."""
    xp, axis = namespace(at.estimate), list(at.window.layout.block).index(letter)
    estimates, residuals = (list(xp.unstack(x, axis=axis)) for x in (at.estimate, at.residual))
    corrections, kept = [0 * x for x in estimates], at.window.kept(letter)

    def mean(planes: range) -> Linearization:
        x = sum(estimates[n] + corrections[n] for n in planes) / len(planes)
        return at.mean_of(letter, planes, x)

    for planes in _bins(at.window.span(letter), kept) if of_mean else ():
        assert of_mean is not None
        pooled, left = mean(planes), [residuals[n] - corrections[n] for n in planes]
        for n, share in zip(planes, _shared(pooled, of_mean(pooled), left), strict=True):
            corrections[n] = corrections[n] + share
    for n in kept:
        corrections[n] = corrections[n] + of_plane(mean(range(n, n + 1)))
    return xp.stack(corrections, axis=axis)


def _bins(span: range, kept: range) -> Iterator[range]:
    """Give the bins that matter to the `kept` planes. They lie alike in every run and tile."""
    for length, start in _LEVELS:
        number = [(n - start) // length for n in span]
        for _, group in itertools.groupby(range(len(span)), number.__getitem__):
            first, *others = group
            if others and first < kept.stop + REACH // 2 and others[-1] >= kept.start - REACH // 2:
                yield range(first, others[-1] + 1)


def _shared(mean: Linearization, correction: Array, residuals: list[Array]) -> list[Array]:
    """Share a mean's correction out: alike, or by each plane's residual where those clearly differ.

    So an event does not spread over its bin.
    """
    xp, shape = namespace(correction), correction / mean.noise_level**2 / len(residuals)
    power = mean.local_mean(shape * correction, _RADIUS, colours=True) + _NOISE / 2
    fits = [mean.local_mean(shape * (r - mean.residual), _RADIUS, colours=True) for r in residuals]
    variance = sum(fit * fit for fit in fits) / (len(fits) - 1)
    weight = xp.clip(1 - _DIFFERENT * _NOISE * power / (variance + 1e-20), 0.0, None) / power
    return [correction * (1 + weight * fit) for fit in fits]
