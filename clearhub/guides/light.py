"""Add what is left of the residual's local mean, so that the refit has the data's light."""

from clearhub.arrays import Array, Map
from clearhub.guides.base import Step
from clearhub.linearization import Linearization

#: In pixels of a plane. So wide a mean hardly feels a tile's edge, and needs no halo of its own.
_RADIUS = 32


def _with_all_light(at: Linearization, correction: Array, jvp: Map) -> Array:
    return correction + at.missing_light(at.estimate + correction, _RADIUS)


STEP = Step(_with_all_light)
