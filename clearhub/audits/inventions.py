"""What a result shows in an empty field that has the data's own noise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

#: Counts are given for a field of this side.
SIDE = 512


@dataclass(frozen=True)
class EmptyField:
    """Each method's result, and the noise's standard deviation. Their colours come last."""

    results: list[np.ndarray]
    noise: np.ndarray
    usable: np.ndarray


@dataclass(frozen=True)
class Inventions:
    #: The pixels that were looked at, and their median noise in the data's units.
    pixels: int
    noise: float
    #: For each height over the noise: each method's number of spots, bright or dark, beyond it.
    counts: dict[float, list[int]]

    @classmethod
    def of(cls, fields: Sequence[EmptyField], heights: Iterable[float]) -> "Inventions":
        """Count them at these `heights`, and at the noise's own."""
        counts = {
            height: np.sum([_spots(field, height) for field in fields], axis=0).tolist()
            for height in sorted({1.0, *heights})
        }
        noises = np.concatenate([field.noise[field.usable] for field in fields])
        return cls(len(noises), float(np.median(noises)), counts)

    def rate(self, height: float, method: int) -> float:
        """Give the number in `SIDE`² pixels."""
        return self.counts[height][method] * SIDE**2 / self.pixels


def _spots(field: EmptyField, height: float) -> list[int]:
    from scipy import ndimage

    touching = np.ones([3] * field.usable.ndim)
    counts = []
    for result in field.results:
        distance = np.abs(result - np.median(result[field.usable], axis=0))
        stands_out = np.any(distance > height * field.noise, axis=-1) & field.usable
        counts.append(ndimage.label(stands_out, touching)[1])
    return counts
