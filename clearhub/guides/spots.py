"""Give narrow spots their light back. Total variation cannot see them, but a matched filter can.

Each pixel may be the centre of a Gaussian of one of a few widths. The light that it lacks is found
by least squares, and added times the probability that it is there. The odds were tuned on
 `benchmarks/spots.py`.
"""

import functools
from collections.abc import Sequence

from clearhub.arrays import Array, Map, namespace, neighbours
from clearhub.arrays.formulas import computed, deferred, fused
from clearhub.guides.base import Step
from clearhub.guides.spot_evidence import NEGLIGIBLE, Gaussian, Plane, around
from clearhub.linearization import Linearization
from clearhub.tiling import SPACE

#: Widths in pixels, each with the logarithm of the odds that a given pixel is the centre of such a
#: spot. Width 0 is a hot pixel: it competes with the others, and is never given back.
_LOG_ODDS = {0.0: -13.4, 0.9: -13.9, 1.35: -12.4, 2.0: -12.6, 3.0: -13.9}
#: By how much the logarithm is less for a dark spot.
_DARK = 2.0
#: Centres within so many pixels are rival accounts of one spot.
_RIVALS = 2
#: Each like spot within so many pixels adds so many times the odds, up to a limit.
_NEARBY, _LEARNT, _MOST_LEARNT = 64, 20.0, 160.0
#: A real spot lies between pixels and between widths, so the fit finds only this share of it.
_FOUND = 0.93
#: A score is at most so many times that of the residual alone. Where planes are pooled it is less,
#: or a spot that is already right would get the noise of every frame back.
_MOST, _MOST_IF_POOLED = 4.0, 2.0


@fused
def _with_spots(at: Linearization, correction: Array, jvp: Map, most: float = _MOST) -> Array:
    block = zip(at.window.layout.block, at.estimate.shape, strict=False)
    space = {*SPACE} - {*at.batch}
    axes = [n for n, (letter, size) in enumerate(block) if letter in space and size > 1][-2:]
    if not at.pixelwise or not axes:
        return correction
    plane = Plane.of(at.estimate + correction, at.residual - correction, axes, at.noise_at, most)
    return correction + _spots(plane, [Gaussian(width, axes) for width in _LOG_ODDS])


def _weighed(plane: Plane, shapes: list[Gaussian]) -> tuple[list[Array], list[Array]]:
    """Give for each shape the logarithm of its odds on each pixel, and the light that it lacks."""
    xp, log_odds, lights = namespace(plane.left), [], []
    for shape in shapes:
        log_ratio, light = plane.evidence(shape)
        is_dark = xp.astype(light < 0, light.dtype)
        log_odds.append(log_ratio + _LOG_ODDS[shape.width] - _DARK * is_dark)
        lights.append(light)
        computed([log_odds[-1], light])  # Both are needed many times.
    return log_odds, lights


def _spots(plane: Plane, shapes: list[Gaussian]) -> Array:
    """Give the light that a plane's spots lack."""
    xp, axes, (log_odds, lights) = namespace(plane.left), shapes[0].axes, _weighed(plane, shapes)
    real = [n for n, shape in enumerate(shapes) if shape.width]
    probabilities = _probabilities(log_odds, axes)
    for n in real:
        log_odds[n] = log_odds[n] + xp.log(_learnt(probabilities[n], lights[n] < 0, axes))
    computed(log_odds)
    probabilities = _probabilities(log_odds, axes)
    return sum(shapes[n](probabilities[n] * lights[n]) for n in real) / _FOUND


def _probabilities(log_odds: list[Array], axes: Sequence[int]) -> list[Array]:
    """Weigh each spot against its rivals, and against there being none."""
    xp = namespace(log_odds[0])
    # Odds are taken relative to the best rival's, so that nothing overflows.
    best = neighbours.gathered(functools.reduce(xp.maximum, log_odds), axes, _RIVALS, xp.maximum)
    best = xp.clip(best, 0.0, None)
    none, *odds = (xp.exp(xp.clip(each - best, -NEGLIGIBLE, None)) for each in (0.0, *log_odds))
    total = none + neighbours.gathered(sum(odds), axes, _RIVALS, xp.add)
    return [*map(deferred, computed([each / total for each in odds]))]


def _learnt(probability: Array, is_dark: Array, axes: Sequence[int]) -> Array:
    """Give the factor on a spot's odds for the others of its width and sign that are nearby."""
    xp = namespace(probability)

    def others(p: Array) -> Array:
        nearby = around(p, axes, _NEARBY, flat=True) * (2 * _NEARBY) ** len(axes)
        return nearby - neighbours.gathered(p, axes, _RIVALS, xp.add)

    dark = probability * xp.astype(is_dark, probability.dtype)
    count = xp.where(is_dark, others(dark), others(probability - dark))
    return xp.clip(1 + _LEARNT * count, 1.0, _MOST_LEARNT)


STEP = Step(_with_spots, sees=_NEARBY + 8)
WARY_STEP = Step(functools.partial(_with_spots, most=_MOST_IF_POOLED), sees=STEP.sees)
