"""What a method sees of a denoiser, and what it tells the driver."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Protocol, Self

from clearhub.arrays import Array, Map
from clearhub.errors import InputError
from clearhub.methods.rho import RhoSums

if TYPE_CHECKING:
    from clearhub.registry import Denoiser
    from clearhub.settings import Settings


class Linearization(Protocol):
    """A denoiser at one point: the data, or a guess of it. Arrays are in the data's units."""

    @property
    def name(self) -> str:
        """The denoiser's name, for messages."""

    @property
    def estimate(self) -> Array:
        """x̂, the denoiser's output at the point."""

    @property
    def residual(self) -> Array:
        """δ, the point less Φx̂."""

    @property
    def data_residual(self) -> Array:
        """The data less Φx̂. Without a guess it is `residual` itself."""

    @property
    def stabilised(self) -> tuple[Array, Array]:
        """The point and the estimate as the denoiser sees them, under white noise."""

    @property
    def even_estimate(self) -> Array:
        """x̂ on a scale on which the noise is σ at every level."""

    @property
    def pixelwise(self) -> bool:
        """Whether Φ is the identity or a mask."""

    @property
    def sigma(self) -> float:
        """The noise's standard deviation in the stabilised images."""

    @property
    def noise_level(self) -> Array:
        """The noise's standard deviation at x̂: a number, or an image."""

    def forward(self, x: Array) -> Array:
        """Compute Φx."""

    def jvp(self, d: Array) -> Array:
        """Multiply a direction `d`, which has the shape of the data, by the Jacobian."""

    def jacobian_of(self, method: "Method") -> Map:
        """Give the product with the Jacobian of the method's guide, at the same point."""

    def simulated_noise(self) -> Array:
        """Draw seeded noise at the data's level. All frames get the same, so none flickers."""

    def local_mean(self, x: Array, radius: int, *, colours: bool = False) -> Array:
        """Average an image over what in 2-D is this radius, and perhaps over its colours."""

    def missing_light(self, x: Array, radius: int) -> Array:
        """Give the smooth image that `x` lacks, to have the data's light within this radius."""

    def correction(self) -> Array:
        """Compute Jδ, in the cheapest way that the denoiser offers."""

    def weighted(self, d: Array) -> Array:
        """Give `d` as it counts in a sum over the data: over its noise, on usable pixels only."""

    def declared(self, name: str) -> Array | None:
        """Give an image that the denoiser itself computes, if it offers that."""

    def denoise(self, z: Array) -> Array:
        """Run the denoiser again, on a stabilised image."""

    def restore(self, z: Array) -> Array:
        """Turn a stabilised estimate into the data's values."""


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
    #: The kind of noise to look for if none is named. None is Gaussian, with a warning if wrong.
    default_noise: ClassVar[str | None] = None

    #: The weight of the correction, if that is fixed. Nothing on a tile depends on it.
    rho: float | None = None

    @property
    def passes(self) -> int:
        """How often the denoiser acts on the way from the data to a pixel of the result."""
        return 1

    @property
    def reach(self) -> int:
        """How many pixels of halo it needs for its own filters."""
        return 0

    @property
    def needs_noise(self) -> bool:
        return False

    def resolved(self) -> Self:
        """Look up the denoisers that its keywords name, so that it can travel to a worker."""
        return self

    def guide_for(self, denoiser: "Denoiser") -> "Denoiser | None":
        """Give the second denoiser that it linearizes, if there is one."""
        return None

    def on_tile(self, at: Linearization) -> Terms:
        """Do all that one tile allows."""
        raise NotImplementedError

    def choose_rho(self, sums: RhoSums) -> float:
        """Give the weight of the correction, from the sums of all tiles."""
        return sums.rho if self.rho is None else self.rho

    def default_strength(self, denoiser: "Denoiser") -> float:
        return 1.0

    @classmethod
    def check_settings(cls, settings: "Settings") -> None:
        """Refuse settings that this method cannot work with."""

    def check_denoiser(self, denoiser: "Denoiser") -> None:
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

    def default_strength(self, denoiser: "Denoiser") -> float:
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
            raise InputError(f"{at.name!r} does not offer {self.name!r} with these settings.")
        return Terms(image)
