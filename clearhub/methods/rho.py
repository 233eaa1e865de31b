"""The weight that fits a correction c to the residual δ: ρ = ⟨Φc, δ⟩ / ‖Φc‖²."""

from dataclasses import dataclass

from clearhub.arrays import Array, dots


@dataclass(frozen=True)
class RhoSums:
    """ρ's numerator and denominator. They add up over the tiles of a channel."""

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
