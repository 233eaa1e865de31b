"""The plateaus of an image: the regions on which it is flat."""

import numpy as np

from .._analysis import Gradient
from .._arrays import along, from_planes


class Plateaus:
    """A partition of an image, made by joining pairs of pixels."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self.count = int(np.prod(shape))
        self.labels = np.arange(self.count)

    def join(self, first: np.ndarray, second: np.ndarray) -> None:
        """Merge the plateaus of each pair of pixels, which are given by their flat indices."""
        from scipy import sparse
        from scipy.sparse import csgraph

        links = np.ones(len(first), bool), (self.labels[first], self.labels[second])
        graph = sparse.coo_array(links, shape=(self.count, self.count))
        self.count, merged = csgraph.connected_components(graph, directed=False)
        self.labels = merged[self.labels]

    def means(self, image: np.ndarray) -> np.ndarray:
        """Give each pixel the mean of its plateau."""
        sums = np.bincount(self.labels, image.ravel(), self.count)
        means = sums / np.bincount(self.labels)
        return means[self.labels].reshape(self._shape).astype(image.dtype)


def edges(gradient: Gradient, shape: tuple[int, ...], field: np.ndarray) -> list[np.ndarray]:
    """List both ends of every difference, and its entry in `field`, which is laid out as Γx."""
    index = np.arange(int(np.prod(shape))).reshape(shape)
    firsts = []
    seconds = []
    entries = []
    for axis, part in zip(gradient.axes, np.split(field, len(gradient.axes)), strict=True):
        firsts.append(along(index, axis, None, -1).ravel())
        seconds.append(along(index, axis, 1, None).ravel())
        entries.append(along(from_planes(part, gradient.colour), axis, None, -1).ravel())
    return [np.concatenate(firsts), np.concatenate(seconds), np.concatenate(entries)]


def flat_where(gradient: Gradient, shape: tuple[int, ...], flat: np.ndarray) -> Plateaus:
    """Partition an image whose differences are zero where `flat` is true."""
    first, second, joined = edges(gradient, shape, flat)
    plateaus = Plateaus(shape)
    plateaus.join(first[joined], second[joined])
    return plateaus
