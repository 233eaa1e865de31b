"""What every block of a problem is told."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from clearhub.arrays import Array
from clearhub.jacobian.linearization import Mode
from clearhub.jacobian.steps import Step
from clearhub.methods.covariant import Projection
from clearhub.noise.models import NoiseModel
from clearhub.operators.mask import zero_unknown
from clearhub.protocols import Operator
from clearhub.registry import Denoiser, Estimator


@dataclass(frozen=True)
class Recipe:
    """All that the work on one block needs, with nothing left to choose but perhaps the step."""

    spec: Denoiser
    params: Mapping[str, Any]
    noise: NoiseModel
    strength: float | None = None
    scale: float | None = None
    channel_axis: int | None = None
    value_range: tuple[float, float] | None = None
    spacing: tuple[float, ...] | None = None
    workers: int | None = None
    device: str | None = None
    method: str = "covariant"
    rho: float | None = None
    jacobian: Mode = "auto"
    step: Step | None = None
    seed: int = 0

    def point(self, y: Array, operator: Operator | None) -> Array:
        """Give what the denoiser sees of `y`. Unknown pixels stay 0."""
        return zero_unknown(self.noise.stabilise(y), operator)

    def choose_rho(self, projection: Projection) -> float:
        return projection.rho if self.rho is None else self.rho

    def estimator(self, operator: Operator | None = None) -> Estimator:
        context = {
            "sigma": self.noise.sigma,
            "strength": self.strength,
            "operator": operator,
            "channel_axis": self.channel_axis,
            "value_range": self.value_range,
            "spacing": self.spacing,
            "workers": self.workers,
        }
        return Estimator(self.spec, self.params, context, self.scale)
