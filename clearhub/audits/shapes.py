"""The shapes of the objects that an audit adds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Shape:
    name: str
    #: The radii that are tried where none are given.
    radii: tuple[float, ...]
    #: The height, from the squared distance and the squared radius. It is 1 at the centre.
    profile: Callable[[np.ndarray, float], np.ndarray]
    #: Where the gap to its neighbours starts, in radii.
    rim: float = 1.0
    #: Where its profile is cut off, in radii.
    end: float = 1.0


SPOT = Shape("spot", (1.5, 2.5, 4.0), lambda squared, half: 0.5 ** (squared / half), rim=2, end=3)
DISC = Shape("disc", (2.0, 4.0, 8.0), lambda squared, edge: np.where(squared <= edge, 1.0, 0.0))
#: In the order of a page.
SHAPES = {shape.name: shape for shape in (SPOT, DISC)}
