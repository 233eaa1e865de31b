"""The covariant refit, equation 34: x̂ + ρ·Jδ, with δ = y − Φx̂ and ρ = ⟨ΦJδ, δ⟩ / ‖ΦJδ‖²."""

from dataclasses import dataclass

from clearhub.arrays import Array, dot


@dataclass(frozen=True)
class Projection:
    """The two sums of ρ. They add up over the blocks of an image."""

    overlap: float = 0.0
    power: float = 0.0

    @classmethod
    def of(cls, predicted_correction: Array, residual: Array) -> "Projection":
        return cls(
            dot(predicted_correction, residual), dot(predicted_correction, predicted_correction)
        )

    def __add__(self, other: "Projection") -> "Projection":
        return Projection(self.overlap + other.overlap, self.power + other.power)

    @property
    def rho(self) -> float:
        return self.overlap / self.power if self.power > 0 else 1.0


def covariant_refit(estimate: Array, correction: Array, rho: float) -> Array:
    return estimate + rho * correction
