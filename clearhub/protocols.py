"""The narrow waist between denoisers and the methods that refit them."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from clearhub.arrays import Array

#: A denoiser with its parameters bound: ``y -> x̂``.
Map: TypeAlias = Callable[[Array], Array]


class Linearization(Protocol):
    """A denoiser at one point: its estimate there, and the products of its Jacobian."""

    @property
    def estimate(self) -> Array:
        """The denoiser's output x̂ at the point."""

    def jvp(self, d: Array) -> Array:
        """Multiply a direction `d`, which has the shape of the data, by the Jacobian."""


class Operator(Protocol):
    """A linear map Φ from an image to the data."""

    def forward(self, x: Array) -> Array:
        """Compute Φx."""

    def adjoint(self, y: Array) -> Array:
        """Compute Φᵀy."""

    def solve(self, v: Array, tau: float) -> Array:
        """Compute (Id + τΦᵀΦ)⁻¹v."""
