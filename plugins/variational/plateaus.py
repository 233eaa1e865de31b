"""Total variation in denoising, whose model subspace is the images that are flat on its plateaus.

Once the dual variable has told the plateaus apart, their values and the Jacobian have closed forms.
The tangent iteration would need far longer to even out a large plateau.
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._analysis import Gradient
from .._arrays import along, epsilon
from .solver import Solution


class Plateaus:
    """A partition of an image, made by joining pairs of pixels."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self.count = shape, int(np.prod(shape))
        self.labels = np.arange(self.count)

    def join(self, first: np.ndarray, second: np.ndarray) -> None:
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
            part = part[0] if gradient.colour is None else np.moveaxis(part, 0, gradient.colour)
            ends = along(index, axis, None, -1), along(index, axis, 1, None)
            yield tuple(each.ravel() for each in (*ends, along(part, axis, None, -1)))

    return [np.concatenate(parts) for parts in zip(*each_axis(), strict=True)]


def flat_where(gradient: Gradient, shape: tuple[int, ...], flat: np.ndarray) -> Plateaus:
    """Partition an image whose differences are zero where `flat` is true."""
    first, second, joined = edges(gradient, shape, flat)
    plateaus = Plateaus(shape)
    plateaus.join(first[joined], second[joined])
    return plateaus


class AnisotropicSolution(Solution):
    """Anisotropic TV, finished in closed form (equation 5). J takes each plateau's mean."""

    @functools.cached_property
    def _finished(self) -> tuple[Plateaus, np.ndarray]:
        gradient, y = self.model.analysis, self.problem[0]
        assert isinstance(gradient, Gradient)
        dual = self.first_pass[0].dual()
        first, second, z = edges(gradient, y.shape, dual)
        pulled = y.astype(np.float64) - gradient.adjoint(dual.astype(np.float64))
        tie = 8 * epsilon(y) * max(float(np.abs(y).max()), 1.0)
        plateaus, joined = Plateaus(y.shape), np.abs(z) < 1
        while True:
            plateaus.join(first[joined], second[joined])
            x = plateaus.means(pulled).ravel()
            # A saturated dual is a jump only if the values differ, and in its direction.
            apart = plateaus.labels[first] != plateaus.labels[second]
            first, second, z = first[apart], second[apart], z[apart]
            joined = z * (x[second] - x[first]) <= tie
            if not joined.any():
                return plateaus, x.reshape(y.shape).astype(y.dtype)

    @functools.cached_property
    def estimate(self) -> np.ndarray:
        return self.in_data_units(self._finished[1])

    def jvp(self, d: np.ndarray) -> np.ndarray:
        return self._finished[0].means(d)

    def correction(self) -> np.ndarray:
        return self.jvp(self._data - self.estimate)


class IsotropicSolution(Solution):
    """Isotropic TV, whose invariant refit is each plateau's mean."""

    def invariant(self) -> np.ndarray:
        gradient, dual = self.model.analysis, self.first_pass[0].dual()
        assert isinstance(gradient, Gradient)
        inside = np.sum(dual**2, axis=0) < 1 - 64 * epsilon(dual)
        flat = np.broadcast_to(inside, dual.shape)
        return flat_where(gradient, self._data.shape, flat).means(self._data)
