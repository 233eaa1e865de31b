"""The invariant refit, equation 10: least squares on the denoiser's model subspace."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from clearhub.errors import FieldError, InputError
from clearhub.methods.base import Linearization, Refit, Terms

if TYPE_CHECKING:
    from clearhub.registry import Denoiser
    from clearhub.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Invariant(Refit):
    keywords = frozenset()

    rho: float | None = 1.0

    def on_tile(self, at: Linearization) -> Terms:
        if (image := at.declared("invariant")) is None:
            raise _unavailable(at.name)
        return Terms(at.estimate, image - at.estimate)

    @classmethod
    def check_settings(cls, settings: "Settings") -> None:
        if settings.rho is not None or settings.guess is not None:
            message = "rho and guess belong to the covariant refit. The invariant one has neither."
        elif settings.epsilon != "auto" or settings.jacobian == "finite":
            message = "The invariant refit cannot be computed by finite differences."
        elif settings.has_photons:
            message = "The invariant refit holds for Gaussian noise only."
        else:
            return
        raise FieldError(message, ("method",))

    def check_denoiser(self, denoiser: "Denoiser") -> None:
        if denoiser.linearize is None:
            raise _unavailable(denoiser.name)


def _unavailable(name: str) -> InputError:
    return InputError(
        f"The invariant refit cannot be computed for {name!r} here: it needs the denoiser's model "
        'subspace, under white noise. Use method="covariant".'
    )
