"""A guide, and a step that refines its correction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from clearhub.arrays import Array, Map
from clearhub.linearization import Linearization
from clearhub.operators import Operator
from clearhub.registry import Denoiser

# At few photons the stabilised noise is only a share of σ. A guide must still find objects of a few
# dozen photons, so it weakens by this power of the share, down to a least factor. Set by trial,
# against `tests/detector/test_noise_as_it_comes.py`.
_WEAKENING, _WEAKEST = 1.35, 1 / 3


@dataclass(frozen=True)
class Step:
    """``apply(at, correction, jvp)`` gives a better correction. `jvp` is the guide's Jacobian."""

    apply: Callable[[Linearization, Array, Map], Array]
    #: How many pixels of halo it needs.
    reach: int = 0
    #: How far it looks within a plane. The halo is at least that, and nothing adds to it.
    sees: int = 0


@dataclass(frozen=True)
class Guide:
    """A denoiser whose Jacobian is used as it is, at its refit strength."""

    #: Whether the user chose it, so that it may be too weak for the noise.
    is_named: ClassVar[bool] = True
    #: Whether it takes the means of frames or slices too.
    pools: ClassVar[bool] = False

    denoiser: Denoiser
    #: Whether that is the refit's own denoiser, with the same params.
    is_self: bool = False
    steps: tuple[Step, ...] = ()

    @property
    def name(self) -> str:
        return self.denoiser.name

    @property
    def reach(self) -> int:
        """The halo that its steps add to its denoiser's."""
        return sum(step.reach for step in self.steps)

    @property
    def sees(self) -> int:
        """The least halo within a plane."""
        return max((step.sees for step in self.steps), default=0)

    def margin(self, operator: Operator, space: int) -> int | None:
        """Give its denoiser's reach, where it knows that better than a probe would."""
        return None

    def strength(self, operator: Operator, space: int) -> float:
        """Give its denoiser's strength, for data with so many axes of `space`."""
        return self.denoiser.refit_strength

    def weakening(self, noise_share: float) -> float:
        """Give the factor on its strength where the stabilised noise is only this share of σ."""
        return max(noise_share**_WEAKENING, _WEAKEST)

    def correction(self, at: Linearization) -> Array:
        jvp = at.jacobian_of(self)
        correction = jvp(at.residual)
        for step in self.steps:
            correction = step.apply(at, correction, jvp)
        return correction
