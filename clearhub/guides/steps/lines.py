"""Give faint lines, and the gaps between them, part of the contrast that they have lost.

Total variation would break them into beads. So a share of the smoothed residual is added instead,
which has no edges. That also brings noise back, so it is done only where it is cheap: where the
estimate shows fine structure, and the residual still follows that structure.

The numbers were tuned on confocal frames, and on the images of `benchmarks/guided.py`. Powers are
over the noise's variance.
"""

from clearhub.arrays import Array, Map, clipped
from clearhub.arrays.averages import around
from clearhub.guides.guide import GuideStep, GuideView
from clearhub.guides.spot_evidence import Gaussian

#: The blur of the residual, in pixels, and the share of it that is added.
_WIDTH = 1.4
_SHARE = 0.66
#: What is wider than this radius is no line.
_WIDEST = 8
#: Fine structure lies between two blurs of these widths.
_FINE = (0.7, 2.0)
#: Half is added where it has this power within this radius: close by, and all around.
_CLOSE = (0.003, 4)
_WIDE = (0.005, 32)
#: The residual holds a share of that structure. Nothing is added below the first, and all from the
#: second on.
_LOST = (0.16, 0.38)
#: That share is fitted as if the structure had this much more power.
_DAMPING = 0.01
#: No place gets more noise back than one with so many times the usual noise would.
_NOISIEST = 1.5


def _with_lines(view: GuideView, correction: Array, jvp: Map) -> Array:
    axes = view.plane_axes
    if len(axes) < 2 or view.lone is None:
        return correction
    left = view.lone.taken_off(view.residual - correction) / view.noise_level
    smoothed = Gaussian(_WIDTH, axes)(left - around(left, axes, _WIDEST))
    return correction + _SHARE * _cheapness(view, left) * smoothed * view.noise_level


def _cheapness(view: GuideView, left: Array) -> Array:
    """Give a weight from 0 to 1 for each place."""
    axes = view.plane_axes
    x = view.even_estimate / view.sigma
    x = x - around(x, axes, _WIDEST)
    narrow, wide = (Gaussian(width, axes)(x) for width in _FINE)
    structure = narrow - wide
    close = around(structure**2, axes, _CLOSE[1])
    all_around = around(structure**2, axes, _WIDE[1])
    lost = around(structure * left, axes, _WIDE[1]) / (all_around + _DAMPING)
    has_lost = clipped((lost - _LOST[0]) / (_LOST[1] - _LOST[0]), 0.0, 1.0)
    is_quiet = clipped(_NOISIEST * view.sigma / (view.noise_level + 0 * x), None, 1.0)
    return has_lost * is_quiet**2 * _above(close, _CLOSE[0]) * _above(all_around, _WIDE[0])


def _above(power: Array, half: float) -> Array:
    return 1 - 1 / (1 + clipped(power / half, None, 1e6) ** 2)


STEP = GuideStep(
    order=25,
    alone=_with_lines,
    # A pooled estimate has so little error that no contrast is cheap.
    on_means=None,
    on_pooled=None,
    acts_under=lambda operator: operator is None,
    sentence="part of the smoothed residual was added wherever the estimate showed faint lines",
    sees=_WIDE[1] + _WIDEST,
)
