"""Add what is left of the residual's local mean, so that the refit has the data's light."""

from clearhub import arrays
from clearhub.arrays import Array, Map, clipped
from clearhub.guides.guide import GuideStep, GuideView

#: In pixels of a plane. So wide a mean hardly feels a tile's edge, and needs no halo of its own.
_RADIUS = 32
_WIDE_RADIUS = 128
#: The variance that a mean within `_RADIUS` leaves of white noise, and the errors that count.
_NOISE_OF_MEAN = (2 / 3 / _RADIUS) ** 2
_CLEARLY = 3.0
#: An operator with less gain than this, such as a derivative, shows nothing of the mean.
_LEAST_GAIN = 1e-6


def _with_all_light(view: GuideView, correction: Array, jvp: Map) -> Array:
    """Add mean(Φᵀr)·k / gain². r is what is left, and a value of the data has k pixels."""
    operator = view.tile.operator
    image = view.estimate + correction
    left = view.tile.point - operator.forward(image)
    if operator.pixelwise:
        return correction + view.local_mean(left, _RADIUS)
    if not operator.pictorial or operator.gain <= _LEAST_GAIN:
        return correction
    cell = arrays.size(image) / arrays.size(left)
    return correction + view.local_mean(operator.adjoint(left), _RADIUS) * (cell / operator.gain**2)


def _with_light_of_plane(view: GuideView, correction: Array, jvp: Map) -> Array:
    """Add a far wider mean, and the usual one only as far as it stands out from noise.

    Where planes are pooled, one plane's noise in that mean is a large part of all the error.
    """
    left = view.tile.point - view.estimate - correction
    wide = view.local_mean(left, _WIDE_RADIUS)
    local = view.local_mean(left - wide, _RADIUS)
    noise = view.local_mean(view.noise_level**2 + 0 * left, _RADIUS) * _NOISE_OF_MEAN
    share = clipped(_CLEARLY**2 * noise / (local**2 + 1e-6 * noise), None, 1.0)
    rest = local * share**2
    # What is held back must not take light with it.
    return correction + wide + local - rest + view.local_mean(rest, _WIDE_RADIUS)


STEP = GuideStep(
    order=30,
    alone=_with_all_light,
    on_means=None,
    on_pooled=_with_light_of_plane,
    acts_under=lambda operator: operator != "matrix",
    sentence="the residual's local mean was added, to keep the total light",
)
