"""A deconvolution without false rims on flat objects.

A blur hides the finest part of a sharp edge. A prior of patches leaves that out, so the edge
rings: a flat object gets a bright rim and a dark centre. Total variation (TV) restores such an
object, but it flattens spots, fibres and slopes. So its image is blended in where that itself shows
wide plateaus with sharp edges.
"""

import math
from collections.abc import Callable, Sequence

from clearhub.arrays import Array, along, namespace
from clearhub.arrays.averages import gathered, local_mean, mirrored
from clearhub.estimators.base import Declared, Estimator, Followed

# In the PSF's full widths at half height:
#: What is no wider than this is narrow.
_NARROW = 0.8
#: The radius within which the evidence is pooled.
_POOLED = 6
#: TV's image is level where its slope is below this share of the other's.
_LEVEL = 0.3
# log(odds for TV) = Σ weight·log(evidence) + a constant. These were fitted to
# the least error on flat discs and balls, photographs, smooth blobs, spots, and the stacks of
# `benchmarks/deconvolution.py`.
_WEIGHTS = (7.6, -4.3, 1.4)
_CONSTANT = -31.3


class WithFlatObjects(Estimator):
    """The `main` reconstructor, with the `flat` one's image where objects are flat.

    The PSF has these `widths` along the image's axes, and 0 along one that it does not blur.
    The second reconstructor gets the data as it is `completed` by the first one's image.
    """

    def __init__(
        self,
        main: Estimator,
        flat: Estimator,
        widths: Sequence[int],
        completed: Callable[[Array, Array], Array],
    ) -> None:
        self.spec = main.spec
        self.calls = main.calls
        self.cost = main.cost
        self._main = main
        self._flat = flat
        self._widths = widths
        self._completed = completed

    def __call__(self, y: Array) -> Array:
        x = self._main(y)
        flat = self._flat(self._completed(y, x))
        return x + _share(x, flat, self._widths) * (flat - x)

    def declared(self, y: Array) -> Declared | None:
        """Blend the two Jacobians, with the shares held fixed."""
        main = self._main.declared(y)
        flat = main and self._flat.declared(self._completed(y, main.estimate))
        if main is None or flat is None:
            return None
        share = _share(main.estimate, flat.estimate, self._widths)

        def jvp(d: Array) -> Array:
            change = main.call("jvp", d)
            return change + share * (flat.call("jvp", d) - change)

        estimate = main.estimate + share * (flat.estimate - main.estimate)
        return Followed(estimate, jvp if main.offers("jvp") else None)


def _share(main: Array, flat: Array, widths: Sequence[int]) -> Array:
    """Give the share of TV's image at each pixel."""
    xp = namespace(flat)
    log_odds = _CONSTANT
    peak = xp.max(xp.abs(flat)) + float(xp.finfo(flat.dtype).smallest_normal)
    for weight, evidence in zip(_WEIGHTS, _evidence(main / peak, flat / peak, widths), strict=True):
        log_odds = log_odds + weight * xp.log(evidence)
    return (1 + xp.tanh(log_odds / 2)) / 2


def _evidence(main: Array, flat: Array, widths: Sequence[int]) -> tuple[Array, Array, Array]:
    """Give three ratios of means around each pixel.

    - sharpness = mean(slope²) / mean(slope)². It is large where few pixels hold all of TV's slope.
    - narrowness = mean((closing − opening)²) / mean((dilation − erosion)²), of TV's image.
    - ringing: the share of the main image's slope² that lies where TV's is level.
    """
    xp = namespace(flat)
    axes = [axis for axis, width in enumerate(widths) if width]
    radii = [2 ** round(math.log2(_POOLED * width)) if width else 1 for width in widths]

    def mean(image: Array) -> Array:
        return local_mean(image, radii) + 1e-18

    def extreme(image: Array, how: Callable[..., Array]) -> Array:
        for axis in axes:
            reach = max(int(_NARROW * widths[axis] / 2 + 0.5), 1)
            image = gathered(image, [axis], reach, how, mirror=True)
        return image

    squared_slope = _squared_slope(flat, axes)
    sharpness = mean(squared_slope) / (mean(xp.sqrt(squared_slope)) ** 2 + 1e-18)

    dilation = extreme(flat, xp.maximum)
    erosion = extreme(flat, xp.minimum)
    narrow = extreme(dilation, xp.minimum) - extreme(erosion, xp.maximum)
    narrowness = mean(narrow**2) / mean((dilation - erosion) ** 2)

    of_main = _squared_slope(main, axes)
    is_level = xp.astype(squared_slope < _LEVEL**2 * of_main, flat.dtype)
    ringing = mean(of_main * is_level) / mean(of_main)
    return sharpness, narrowness, ringing + 0.003


def _squared_slope(x: Array, axes: Sequence[int]) -> Array:
    total = namespace(x).zeros_like(x)
    for axis in axes:
        wide = mirrored(x, axis, 1)
        total = total + (along(wide, axis, 2, None) - along(wide, axis, 0, -2)) ** 2
    return total
