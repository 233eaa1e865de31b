"""What every method tells the driver, and the weight ρ."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

from clearhub.arrays import Array, dots
from clearhub.errors import InputError
from clearhub.guides import Guide
from clearhub.linearization import Linearization
from clearhub.registry import Denoiser
from clearhub.registry.spec import ConfiguredDenoiser, refit_strength


@dataclass(frozen=True)
class RhoSums:
    """The sums of ρ = ⟨Φc, δ⟩ / ‖Φc‖², which fits a correction c to the residual δ.

    They add up over the tiles of a channel.
    """

    numerator: float = 0.0
    denominator: float = 0.0

    @classmethod
    def of(cls, observed: Array, residual: Array) -> "RhoSums":
        return cls(*dots([(observed, residual), (observed, observed)]))

    def __add__(self, other: "RhoSums") -> "RhoSums":
        return RhoSums(self.numerator + other.numerator, self.denominator + other.denominator)

    @property
    def rho(self) -> float:
        return self.numerator / self.denominator if self.denominator > 0 else 1.0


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

    def guide_for(
        self, denoiser: ConfiguredDenoiser | None, *, is_noise_stated: bool = False
    ) -> Guide | None:
        """Give the guide whose Jacobian it takes, if there is one."""
        return None

    def on_tile(self, linearization: Linearization) -> Terms:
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
        return refit_strength(denoiser)


@dataclass(frozen=True, kw_only=True)
class Plain(Method):
    """The denoiser alone."""

    def on_tile(self, linearization: Linearization) -> Terms:
        return Terms(linearization.estimate)


@dataclass(frozen=True, kw_only=True)
class DenoisersOwn(Method):
    """One of the ``methods`` that a denoiser computes by itself."""

    linearizes = True

    name: str

    def on_tile(self, linearization: Linearization) -> Terms:
        image = linearization.declared(self.name.replace("-", "_"))
        if image is None:
            denoiser = linearization.setup.name
            raise InputError(f"{denoiser!r} does not offer {self.name!r} with these settings.")
        return Terms(image)
