"""The primal-dual iteration of equations 45 to 49 with its tangent, as each back end offers it.

It solves min ½‖Φx − y‖² + ‖Γx‖, so its data is in units of λ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

import clearhub

from .._analysis import Analysis, mean_gain
from .._arrays import Array, epsilon

#: What the second sequence computes: J·d, or the least-squares fit of d on the model subspace.
Follow = Literal["covariant", "invariant"]
# The numbers of the two sequences.
SOLUTION = 0
TANGENT = 1


@dataclass(frozen=True)
class Model:
    """A problem, but for its data."""

    analysis: Analysis
    #: Whether the norm is the sum of the groups' lengths, or of all absolute values.
    grouped: bool
    operator: Any = None
    workers: int | None = None
    report_progress: Callable[[float], None] | None = None
    #: Each value's noise over σ, if that differs.
    noise_scale: Any = None
    #: Whether it is the default guide's, which must be quick and the same in all tiles.
    is_guide: bool = False
    #: The rms of the whole image over λ, as far as it is known without this tile's data.
    contrast: float = 0.0

    def mean_gain(self, y: Array) -> float:
        """Give the power that Φ leaves of white noise."""
        if self.operator is None:
            return 1.0
        # A probe's figure would differ from tile to tile, and λ with it.
        if isinstance(self.operator, clearhub.Blur):
            return float(np.sum(self.operator.kernel**2))
        if isinstance(self.operator, clearhub.Mask):
            return self.operator.share_known or 1.0
        return mean_gain(self.operator, self.operator.adjoint(y))

    @property
    def is_weighted(self) -> bool:
        return self.noise_scale is not None


class Iteration(Protocol):
    #: How many iterations take no time that a user would notice.
    affordable: float
    #: How many to take between two reports of progress.
    stretch: int

    def advance(self, schedule: np.ndarray) -> None:
        """Take an iteration for each row (σ, τ, θ)."""

    def image(self, sequence: int) -> Array:
        """Give a copy of the `SOLUTION` or of the `TANGENT`."""

    def dual(self) -> Array:
        """Give the dual variable, laid out as Γx."""


class Duals(Protocol):
    """For the splitting iteration: each sequence's dual variable, and ρ times its copy of ∇x."""

    #: Whether the sequences may take their steps side by side.
    allows_threads: bool

    def pulled(self, sequence: int, force: Array) -> Array:
        """Add the pull of one sequence's copy to a `force` on its image."""

    def offer(self, sequence: int, x: Array) -> None:
        """Take one sequence's new image."""

    def update(self, relaxation: float, rho: float, following_rho: float) -> None:
        """Project all sequences, and move on to the next penalty."""


class Backend(Protocol):
    """Total variation's two iterations. What a back end does not cover, it leaves to `portable`."""

    def iteration(self, model: Model, y: Array, d: Array | None, follow: Follow) -> Iteration: ...

    def duals(
        self, model: Model, x: Array, sequences: int, follow: Follow, radius: Any
    ) -> Duals: ...


def affordable(y: Array) -> float:
    """Give a kernel's `Iteration.affordable`. It decides when to stop, so all devices share it."""
    return 1e8 / (math.prod(y.shape) + 500)


def margin(y: Array) -> float:
    """Give the paper's β: it must survive rounding, and no more."""
    return 1e-9 if is_double(y) else 2e-6


def is_double(y: Array) -> bool:
    return epsilon(y) < 1e-10
