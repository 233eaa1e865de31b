"""Add what is left of the residual's local mean, so that the refit has the data's light."""

from clearhub import arrays
from clearhub.arrays import Array, Map
from clearhub.guides.guide import GuideStep, GuideView

#: In pixels of a plane. So wide a mean hardly feels a tile's edge, and needs no halo of its own.
_RADIUS = 32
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


STEP = GuideStep(
    order=30,
    alone=_with_all_light,
    on_means=None,
    on_pooled=_with_all_light,
    acts_under=lambda operator: operator != "matrix",
    sentence="the residual's local mean was added, to keep the total light",
)
