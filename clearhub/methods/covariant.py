"""The covariant refit, equation 34: x̂ + ρ·Jδ, with δ = y − Φx̂ and ρ = ⟨ΦJδ, δ⟩ / ‖ΦJδ‖²."""

from dataclasses import dataclass

from clearhub.linearization import Linearization
from clearhub.methods.base import Refit, Terms
from clearhub.methods.rho import RhoSums


@dataclass(frozen=True, kw_only=True)
class Covariant(Refit):
    keywords = frozenset({"rho", "guess"})

    def on_tile(self, at: Linearization) -> Terms:
        correction = at.correction()
        sums = RhoSums.of(at.weighted(at.forward(correction)), at.weighted(at.residual))
        if at.data_residual is not at.residual:
            # Equation 14: ρ is the guess's, and the correction is the data's.
            correction = at.jvp(at.data_residual)
        return Terms(at.estimate, correction, sums)
