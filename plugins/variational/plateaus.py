"""The plateaus of an image: the regions on which it is flat."""

from collections.abc import Iterator

import numpy as np

from .._analysis import Gradient
from .._arrays import along, from_planes


class Plateaus:
    """A partition of an image, made by joining pairs of pixels."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self.count = shape, int(np.prod(shape))
        self.labels = np.arange(self.count)

    def join(self, first: np.ndarray, second: np.ndarray) -> None:
        from scipy import sparse
        from scipy.sparse import csgraph

        links = np.ones(len(first), bool), (self.labels[first], self.labels[second])
        graph = sparse.coo_array(links, shape=(self.count, self.count))
        self.count, merged = csgraph.connected_components(graph, directed=False)
        self.labels = merged[self.labels]

    def means(self, image: np.ndarray) -> np.ndarray:
        sums = np.bincount(self.labels, image.ravel(), self.count)
        return (
            (sums / np.bincount(self.labels))[self.labels].reshape(self._shape).astype(image.dtype)
        )


def edges(gradient: Gradient, shape: tuple[int, ...], field: np.ndarray) -> list[np.ndarray]:
    """List both ends of every difference, and its entry in `field`, which is laid out as Γx."""
    index = np.arange(int(np.prod(shape))).reshape(shape)

    def each_axis() -> Iterator[tuple[np.ndarray, ...]]:
        for axis, part in zip(gradient.axes, np.split(field, len(gradient.axes)), strict=True):
            part = from_planes(part, gradient.colour)
            ends = along(index, axis, None, -1), along(index, axis, 1, None)
            yield tuple(each.ravel() for each in (*ends, along(part, axis, None, -1)))

    return [np.concatenate(parts) for parts in zip(*each_axis(), strict=True)]


def flat_where(gradient: Gradient, shape: tuple[int, ...], flat: np.ndarray) -> Plateaus:
    """Partition an image whose differences are zero where `flat` is true."""
    first, second, joined = edges(gradient, shape, flat)
    plateaus = Plateaus(shape)
    plateaus.join(first[joined], second[joined])
    return plateaus
