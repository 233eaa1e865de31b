"""The invariant refit, equation 10: least squares on the denoiser's model subspace."""

from dataclasses import dataclass

from clearhub.errors import InputError
from clearhub.linearization import Linearization
from clearhub.methods.base import Refit, Terms
from clearhub.registry import Denoiser


@dataclass(frozen=True, kw_only=True)
class Invariant(Refit):
    keywords = frozenset()
    needs_even_noise = True

    rho: float | None = 1.0

    def on_tile(self, linearization: Linearization) -> Terms:
        image = linearization.declared("invariant")
        if image is None:
            raise _unavailable(linearization.setup.name)
        return Terms(linearization.estimate, image - linearization.estimate)

    def check_denoiser(self, denoiser: Denoiser) -> None:
        if denoiser.linearize is None:
            raise _unavailable(denoiser.name)


def _unavailable(name: str) -> InputError:
    return InputError(
        f"The invariant refit cannot be computed for {name!r} here: it needs the denoiser's model "
        'subspace, under white noise. Use method="covariant".'
    )
