"""Patches in a basis of polynomials, which shows the noise even under bright, dense structure.

A steep slope leaks into all of a patch's cosines. It leaves polynomials of high order untouched.
"""

import functools
from collections.abc import Sequence

import numpy as np

from clearhub.noise.patches import patch_shape, sample

SIDE = 8
#: The greatest sum of the two orders in a square patch. A signal's orders are scaled to it.
TOP = 2 * (SIDE - 1)
#: From this order on, detail is the finest.
FINEST = 12


class Detail:
    """For each patch: its squared coefficients, and the level at which its finest ones lie."""

    def __init__(self, planes: Sequence[np.ndarray]) -> None:
        self.shape = shape = patch_shape(planes, SIDE)
        basis, orders = polynomials(shape)
        self.orders = -(-orders * TOP // orders[-1])
        centre = np.mean(basis[self.orders >= FINEST] ** 2, axis=0)
        # Single precision is enough once a patch's level is gone, in any unit that is its own.
        self.unit = float(max(np.nanmax(np.abs(p), initial=0) for p in planes)) or 1.0
        single = basis.T.astype(np.float32)

        def measure(values: np.ndarray) -> np.ndarray:
            level = values @ centre
            power = np.square(((values - level[:, None]) / self.unit).astype(np.float32) @ single)
            power[:, 0] = (level - origin) / self.unit
            return power

        origin = float(min(np.nanmin(p, initial=np.inf) for p in planes))
        self.sample = found = sample(planes, shape, measure)
        self.level = origin + self.unit * found.rows[:, 0].astype(np.float64)
        #: Over `unit` squared. The first column is no coefficient.
        self.power = found.rows
        self.floored = found.floored(self.level, self.band(8, FINEST - 1), self.band(FINEST, TOP))

    def __len__(self) -> int:
        return len(self.level)

    def mean(self, weights: np.ndarray) -> np.ndarray:
        """Give each patch's weighted sum of squared coefficients, in the data's units."""
        return (self.power @ weights.astype(np.float32)).astype(np.float64) * self.unit**2

    def band(self, first: int, last: int) -> np.ndarray:
        """Give each patch's mean power in these orders."""
        within = (self.orders >= first) & (self.orders <= last)
        return self.mean(within / max(int(within.sum()), 1))


@functools.cache
def polynomials(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Give products of orthonormal polynomials as rows, and the sum of the orders of each."""
    legendre = np.polynomial.legendre.legvander
    sides = (np.linalg.qr(legendre(np.linspace(-1, 1, n), n - 1))[0].T for n in shape)
    orders = np.add.outer(*map(np.arange, shape)).ravel()
    return np.kron(*sides), orders
