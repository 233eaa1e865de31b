"""What every method tells the driver."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

from clearhub.arrays import Array
from clearhub.errors import InputError
from clearhub.guides.base import Guide
from clearhub.linearization import Linearization
from clearhub.methods.rho import RhoSums
from clearhub.registry import Denoiser


@dataclass(frozen=True)
class Terms:
    """A method's result on one tile: ``image + ρ·correction``, where ρ waits for all tiles."""

    image: Array
    correction: Array | None = None
    sums: RhoSums = field(default_factory=RhoSums)


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way from a denoiser to an image. Its fields are its keywords."""

    #: The keywords that it accepts, of those that belong to some methods only.
    keywords: ClassVar[frozenset[str]] = frozenset()
    #: Whether it needs more of the denoiser than its output.
    linearizes: ClassVar[bool] = False
    #: Whether it holds only where the noise is the same in every pixel.
    needs_even_noise: ClassVar[bool] = False

    #: The weight of the correction, if that is fixed. Nothing on a tile depends on it.
    rho: float | None = None

    @property
    def passes(self) -> int:
        """How often the denoiser acts on the way from the data to a pixel of the result."""
        return 1

    def resolved(self) -> Self:
        """Look up the denoisers that its keywords name, so that it can travel to a worker."""
        return self

    def guide_for(self, denoiser: Denoiser) -> Guide | None:
        """Give the guide whose Jacobian it takes, if there is one."""
        return None

    def on_tile(self, at: Linearization) -> Terms:
        """Do all that one tile allows."""
        raise NotImplementedError

    def choose_rho(self, sums: RhoSums) -> float:
        """Give the weight of the correction, from the sums of all tiles."""
        return sums.rho if self.rho is None else self.rho

    def default_strength(self, denoiser: Denoiser) -> float:
        return 1.0

    def check_denoiser(self, denoiser: Denoiser) -> None:
        """Refuse a denoiser that this method cannot work with."""


@dataclass(frozen=True, kw_only=True)
class Refit(Method):
    """A method that adds a correction to the estimate. `clearhub.refit` offers these."""

    keywords = frozenset({"rho"})
    linearizes = True

    @property
    def passes(self) -> int:
        # Jδ at a pixel needs δ within the denoiser's reach, and δ needs the data within that.
        return 2

    def default_strength(self, denoiser: Denoiser) -> float:
        return denoiser.refit_strength


@dataclass(frozen=True, kw_only=True)
class Plain(Method):
    """The denoiser alone."""

    def on_tile(self, at: Linearization) -> Terms:
        return Terms(at.estimate)


@dataclass(frozen=True, kw_only=True)
class Declared(Method):
    """One of the ``methods`` that a denoiser computes by itself."""

    linearizes = True

    name: str

    def on_tile(self, at: Linearization) -> Terms:
        if (image := at.declared(self.name.replace("-", "_"))) is None:
            raise InputError(f"{at.spec.name!r} does not offer {self.name!r} with these settings.")
        return Terms(image)
