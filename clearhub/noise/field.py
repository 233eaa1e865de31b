"""How the noise goes with the place within one tile, and the map to an image with even noise."""

import functools
from dataclasses import dataclass

from clearhub.arrays import Array, averages, clipped, namespace

#: The radius in pixels of the surroundings that give a place its noise.
_PLACE = 4
#: A pixel with up to so many times that noise counts in full. Set on sCMOS maps of a log-normal
#: read noise, and on stitched tiles.
_TOLERATED = 1.25
#: The radius of the neighbours towards which a noisier one is drawn.
_NEIGHBOURS = 2
#: The radius of the ground. From 8 to 32 it moves BM3D and TV by 0.2 dB.
REACH = 16
#: Keeps a mean finite where no pixel is known.
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Field:
    """Each pixel's standard deviation over σ, as an array that broadcasts against the tile.

    It is the product of what a place has, and of what a single pixel has beyond that. Dividing an
    image by the first evens its noise out. The second would print its pattern on the image, so a
    noisy pixel only counts for less.
    """

    factor: Array
    #: The positions of a plane's axes.
    plane: tuple[int, ...]

    def local_mean(self, x: Array, radius: int) -> Array:
        return averages.around(x, self.plane, radius)

    @functools.cached_property
    def of_place(self) -> Array:
        """The geometric mean of each pixel's surroundings."""
        xp = namespace(self.factor)
        return xp.exp(self.local_mean(xp.log(self.factor), _PLACE))

    @functools.cached_property
    def trust(self) -> Array:
        """The factor, up to 1, that brings a pixel's noise down to what its place tolerates."""
        return clipped(_TOLERATED * self.of_place / self.factor, None, 1.0)


class Evening:
    """The linear map to an image with even noise, and back: z = ground + (y − ground) / field.

    The ground is the local mean. Without it the field would be printed on the image's level.
    `known` is 1 where a pixel was measured, and 0 elsewhere.
    """

    def __init__(self, field: Field, known: Array | None = None) -> None:
        self._field = field
        self._known = 1.0 if known is None else known
        self._weights = self._known / field.factor**2
        radii = (_NEIGHBOURS, REACH)
        self._totals = {radius: field.local_mean(self._weights, radius) for radius in radii}

    def _mean(self, y: Array, radius: int) -> Array:
        return self._field.local_mean(self._weights * y, radius) / (self._totals[radius] + _TINY)

    def evened(self, y: Array) -> tuple[Array, Array]:
        """Give z, and the ground."""
        ground = self._mean(y, REACH)
        trusted = y + (1 - self._field.trust) * (self._mean(y, _NEIGHBOURS) - y)
        return self._known * (ground + (trusted - ground) / self._field.of_place), ground

    def undone(self, z: Array, ground: Array) -> Array:
        return ground + (z - ground) * self._field.of_place
