"""The covariant refit, equation 34: x̂ + ρ·Jδ, with δ = y − Φx̂ and ρ = ⟨ΦJδ, δ⟩ / ‖ΦJδ‖²."""

from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.linearization import Linearization
from clearhub.methods.base import Refit, RhoSums, Terms

#: A correction is rounding if it is within so many ulps of x̂, and under the inverse share of δ.
_ULPS = 1e3


@dataclass(frozen=True, kw_only=True)
class Covariant(Refit):
    keywords = frozenset({"rho", "guess"})

    def on_tile(self, linearization: Linearization) -> Terms:
        tile = linearization.tile
        correction = _correction(linearization)
        observed = linearization.weighted(tile.operator.forward(correction))
        sums = RhoSums.of(observed, linearization.weighted(linearization.residual))
        if tile.guess is not None:
            # Equation 14: ρ is the guess's, and the correction is the data's.
            correction = linearization.jvp(linearization.data_residual)
        return Terms(linearization.estimate, correction, sums)


def _correction(linearization: Linearization) -> Array:
    """Compute Jδ, in the cheapest way that the denoiser offers."""
    in_one_step = linearization.declared("correction")  # Section 5.4.
    if in_one_step is not None:
        return in_one_step
    correction = linearization.jvp(linearization.residual)
    # A projector's Jδ is 0, and ρ must not blow its rounding up into an image.
    ulp = float(arrays.namespace(correction).finfo(correction.dtype).eps)
    rounding = _ULPS * ulp * arrays.rms(linearization.estimate)
    least = min(rounding, arrays.rms(linearization.residual) / _ULPS)
    return 0 * correction if arrays.rms(correction) < least else correction
