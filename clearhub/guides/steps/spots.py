"""Give narrow spots their light back. Total variation cannot see them, but a matched filter can.

Each pixel may be the centre of a Gaussian of one of a few widths. The light that it lacks is found
by least squares, and added times the probability that it is there. The odds were tuned on
`benchmarks/spots.py`.
"""

import functools
from collections.abc import Sequence

import numpy as np

from clearhub.arrays import Array, Map, averages, clipped, namespace
from clearhub.arrays.threads import in_threads
from clearhub.guides.guide import GuideStep, GuideView
from clearhub.guides.spot_evidence import NEGLIGIBLE, Gaussian, Plane

#: Widths in pixels, each with the logarithm of the prior odds that a given pixel is the centre of
#: such a spot.
_LOG_ODDS = {0.9: -13.9, 1.35: -12.4, 2.0: -12.6, 3.0: -13.9}
#: By how much the logarithm is less for a dark spot.
_DARK = 2.0
#: Centres within so many pixels are rival accounts of one spot.
_RIVALS = 2
# The prior odds are multiplied by min(1 + 20·n, 160), where n counts like spots within 64 pixels.
_ODDS_PER_SPOT = 20.0
_MOST_LEARNT_ODDS = 160.0
_NEARBY = 64
#: A real spot lies between pixels and between widths, so the fit finds only this share of it.
_FOUND = 0.93
#: A score is at most so many times that of the residual alone.
_MOST = 4.0
#: The same in the means of planes, and then in each, or a spot that is right would get noise back.
_MOST_ON_MEANS = 2.5
_MOST_IF_POOLED = 2.1


def _with_spots(view: GuideView, correction: Array, jvp: Map, most: float = _MOST) -> Array:
    """Add the light that spots lack: Σ shape ∗ (probability·light), over the shapes."""
    if view.lone is None:
        return correction
    xp = namespace(correction)
    axes = view.plane_axes
    plane = Plane.of(view, correction, view.lone, most)
    shapes = [Gaussian(width, axes, view.share_at(width)) for width in _LOG_ODDS]
    workers = view.setup.workers if isinstance(correction, np.ndarray) else 1
    weighed = in_threads(functools.partial(_weighed, plane), shapes, workers)
    log_odds, lights = map(list, zip(*weighed, strict=True))
    first = _probabilities(log_odds, axes)

    def with_what_is_learnt(n: int) -> Array:
        return log_odds[n] + xp.log(_learnt(first[n], lights[n] < 0, axes))

    log_odds = in_threads(with_what_is_learnt, range(len(shapes)), workers)
    found = zip(shapes, _probabilities(log_odds, axes), lights, strict=True)
    missing = sum(shape(probability * light) for shape, probability, light in found)
    return correction + missing / _FOUND


def _weighed(plane: Plane, shape: Gaussian) -> tuple[Array, Array]:
    """Give the logarithm of a shape's odds on each pixel, and the light that it lacks."""
    log_likelihood_ratio, light = plane.evidence(shape)
    is_dark = namespace(light).astype(light < 0, light.dtype)
    return log_likelihood_ratio + _LOG_ODDS[shape.width] - _DARK * is_dark, light


def _probabilities(log_odds: list[Array], axes: Sequence[int]) -> list[Array]:
    """Give each shape's odds / (1 + the odds of all its rivals, its own included)."""
    xp = namespace(log_odds[0])
    # Odds are taken relative to the best rival's, so that nothing overflows.
    best = averages.gathered(functools.reduce(xp.maximum, log_odds), axes, _RIVALS, xp.maximum)
    best = clipped(best, 0.0, None)
    none, *odds = (xp.exp(clipped(each - best, -NEGLIGIBLE, None)) for each in (0.0, *log_odds))
    total = none + averages.gathered(sum(odds), axes, _RIVALS, xp.add)
    return [each / total for each in odds]


def _learnt(probability: Array, is_dark: Array, axes: Sequence[int]) -> Array:
    """Give the factor on a spot's odds for the others of its width and sign that are nearby."""
    xp = namespace(probability)

    def others(p: Array) -> Array:
        nearby = averages.around(p, axes, _NEARBY, flat=True) * (2 * _NEARBY) ** len(axes)
        return nearby - averages.gathered(p, axes, _RIVALS, xp.add)

    dark = probability * xp.astype(is_dark, probability.dtype)
    count = xp.where(is_dark, others(dark), others(probability - dark))
    return clipped(1 + _ODDS_PER_SPOT * count, 1.0, _MOST_LEARNT_ODDS)


STEP = GuideStep(
    order=20,
    alone=_with_spots,
    on_means=functools.partial(_with_spots, most=_MOST_ON_MEANS),
    on_pooled=functools.partial(_with_spots, most=_MOST_IF_POOLED),
    acts_under=lambda operator: operator in (None, "mask"),
    sentence="narrow spots, but not lone pixels, were restored by matched filters",
    sees=_NEARBY + 8,
)
