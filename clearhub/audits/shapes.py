"""The shapes of the objects that an audit adds.

Offsets are those of an object's pixels from its centre: one open grid for each axis.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

#: Half of a line's length: so many pixels, or so many radii if that is more.
_HALF_LENGTH = (22.0, 6.0)
#: This share of it is measured, since its ends fare otherwise.
_MEASURED = 0.6
#: It bends on a circle whose radius lies between so many times that half length.
_BEND = (1.5, 4.0)


@dataclass(frozen=True)
class Shape:
    """A profile around a point."""

    name: str
    #: The radii that are tried where none are given.
    radii: tuple[float, ...]
    #: The height, from the squared distance and the squared radius. It is 1 at the centre.
    profile: Callable[[np.ndarray, float], np.ndarray]
    #: Where the gap to its neighbours starts, in radii.
    rim: float = 1.0
    #: Where its profile is cut off, in radii.
    end: float = 1.0
    #: The fewest axes of space in which it can lie.
    least_axes: int = 1

    def to_rim(self, radius: float) -> int:
        return int(self.rim * radius)

    def to_end(self, radius: float) -> int:
        return int(self.end * radius)

    def drawn(
        self, offsets: Sequence[np.ndarray], radius: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray | bool]:
        """Give one object's height at these offsets, and which of them are measured."""
        return self.profile(np.asarray(sum(offset**2 for offset in offsets)), radius**2), True


class Line(Shape):
    """A profile around an arc, which lies in the last two axes that are longer than 1."""

    def to_rim(self, radius: float) -> int:
        return int(_MEASURED * _half_length(radius))

    def to_end(self, radius: float) -> int:
        return int(_half_length(radius) + self.end * radius)

    def drawn(
        self, offsets: Sequence[np.ndarray], radius: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray | bool]:
        *depth, down, across = sorted(offsets, key=lambda offset: offset.size > 1)
        half_length = _half_length(radius)
        bend = half_length * rng.uniform(*_BEND)
        angle = rng.uniform(0, 2 * math.pi)
        # From the circle's centre, the line's middle lies at the distance `bend` along `outward`.
        outward = bend + down * math.cos(angle) + across * math.sin(angle)
        sideways = across * math.cos(angle) - down * math.sin(angle)
        along_arc = bend * np.abs(np.arctan2(sideways, outward))
        off_arc = np.hypot(outward, sideways) - bend
        past_end = np.maximum(along_arc - half_length, 0)
        squared = off_arc**2 + past_end**2 + sum(offset**2 for offset in depth)
        is_within = squared <= (self.end * radius) ** 2
        height = self.profile(squared, radius**2) * is_within
        return height, along_arc <= _MEASURED * half_length


def _half_length(radius: float) -> float:
    return max(_HALF_LENGTH[0], _HALF_LENGTH[1] * radius)


def _gaussian(squared: np.ndarray, at_half_height: float) -> np.ndarray:
    return 0.5 ** (squared / at_half_height)


SPOT = Shape("spot", (1.5, 2.5, 4.0), _gaussian, rim=2, end=3)
DISC = Shape("disc", (2.0, 4.0, 8.0), lambda squared, edge: np.where(squared <= edge, 1.0, 0.0))
LINE = Line("line", (1.0, 1.5, 2.5), _gaussian, end=3, least_axes=2)
#: In the order of a page.
SHAPES = {shape.name: shape for shape in (SPOT, DISC, LINE)}
