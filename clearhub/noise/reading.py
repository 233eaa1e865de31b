"""A channel's noise as it was read from the data, or as a record holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from clearhub.noise.description import Noise
from clearhub.noise.levels import Line

#: What the data shows against the kind of noise that was taken, or leaves open.
Doubt = Literal["photons", "no photons", "correlated photons", "undecided", "texture"]


@dataclass(frozen=True)
class Reading:
    """A channel's noise: none, one, or one for each colour."""

    noises: list[Noise]
    doubts: set[Doubt] = field(default_factory=set)
    #: The variance at each level, if it is lower where the image is brighter.
    falling: Line | None = None
    #: Of correlated noise, the σ of one pixel. `noises` has that of its coarse scales.
    pixel_sigma: float | None = None
    #: Whether a first reading took structure for correlated noise, and this one replaced it.
    is_corrected: bool = False


@dataclass(frozen=True)
class RecordedNoise:
    """What an earlier run estimated of one channel."""

    reading: Reading
    #: The noises of the planes that had their own, by frame and slice.
    planes: Mapping[tuple[int, int], list[Noise]] = field(default_factory=dict)
    #: The same for each colour, if those were kept apart.
    colours: tuple["RecordedNoise", ...] = ()

    def of_colour(self, colour: int) -> "RecordedNoise":
        if self.colours:
            return self.colours[colour]
        reading = replace(self.reading, noises=_of_colour(self.reading.noises, colour))
        planes = {plane: _of_colour(noises, colour) for plane, noises in self.planes.items()}
        return RecordedNoise(reading, planes)


def _of_colour(noises: list[Noise], colour: int) -> list[Noise]:
    return [noises[colour]] if len(noises) > 1 else noises
