"""The guided refit, our extension of the paper: x̂ + J(y − Φx̂), where J is a second denoiser's.

The denoiser gives the estimate, at its best strength. The guide, which is stronger, only says what
is structure. So the denoiser is called once, and is never differentiated.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from clearhub.arrays import Array, namespace
from clearhub.errors import FieldError, InputError
from clearhub.methods.base import Linearization, Refit, Terms
from clearhub.registry import Denoiser, defaults, resolve
from clearhub.registry.spec import check_params

if TYPE_CHECKING:
    from clearhub.settings import Settings

# Radii in pixels of an image: of the fit to the estimate, of the test against noise, and of the
# neighbourhood whose light is kept.
_FIT, _TEST, _LIGHT = 8, 16, 32
#: The estimate's local variance, over the noise's, below which it counts as flat.
_FLAT = 0.4
#: The guide has seen the data's noise and not the probe, so it passes more of the former.
_CAUTION = 1.12
_LARGEST_LOCAL_RHO = 1.07


@dataclass(frozen=True, kw_only=True)
class Guided(Refit):
    keywords = frozenset({"rho", "guide", "estimate"})
    linearizes = False
    default_noise = "auto"
    rho: float | None = 1.0
    #: None for ours, "self", or a denoiser. Once the method is `resolved`, that is a `Denoiser`.
    guide: Any = None

    def on_tile(self, at: Linearization) -> Terms:
        jvp = at.jacobian_of(self)
        correction = jvp(at.residual)
        if self.guide is None:
            correction = _calmed(at, correction, jvp(at.simulated_noise()))
        return Terms(at.estimate, correction)

    @property
    def passes(self) -> int:
        return 1

    @property
    def reach(self) -> int:
        return _TEST if self.guide is None else 0

    @property
    def needs_noise(self) -> bool:
        return self.guide is None

    def default_strength(self, denoiser: Denoiser) -> float:
        return 1.0

    def resolved(self) -> Self:
        if self.guide is None or _is_self(self.guide):
            return self
        try:
            check_params(guide := resolve(self.guide, {}), {})
        except InputError as error:
            raise FieldError(f"The guide cannot be used: {error}", ("guide",)) from error
        return replace(self, guide=guide)

    def guide_for(self, denoiser: Denoiser) -> Denoiser:
        if self.guide is None:
            return resolve(defaults.GUIDE, {})
        return denoiser if _is_self(self.guide) else self.guide

    @classmethod
    def check_settings(cls, settings: "Settings") -> None:
        if _is_self(settings.guide) and settings.estimate is not None:
            raise FieldError(
                'guide="self" needs a denoiser, and an estimate has none. Leave guide out.',
                ("guide",),
            )


def _is_self(guide: object) -> bool:
    return isinstance(guide, str) and guide == "self"


def _calmed(at: Linearization, correction: Array, passed_noise: Array) -> Array:
    """Keep the correction where it stands out from the noise that the guide lets through.

    Elsewhere the guide's plateaus are noise. There only that part of the correction is kept which
    follows the estimate's own shapes.
    """
    xp, level = namespace(correction), at.noise_level
    c, p, zero = correction / level, passed_noise / level, xp.zeros_like(correction)
    power = at.local_mean(c * c, _TEST, colours=True) + 1e-12
    noise_share = _CAUTION * at.local_mean(p * p, _TEST, colours=True) / power
    gate = xp.maximum(1 - noise_share**2, zero)
    calm = _fitted(at, c, at.even_estimate)
    if at.pixelwise:
        # The guide shrinks the smallest spots itself. The paper's ρ, taken locally, makes that up.
        rho = at.local_mean(c * at.residual / level, _TEST, colours=True) / power
        most = zero + _LARGEST_LOCAL_RHO - 1
        c = c * (1 + gate**2 * xp.minimum(xp.maximum(rho - 1, zero), most))
    correction = level * (calm + gate * (c - calm))
    return correction + at.missing_light(at.estimate + correction, _LIGHT)


def _fitted(at: Linearization, c: Array, estimate: Array) -> Array:
    """Fit `c` locally by a gain and an offset of the estimate (He, Sun and Tang 2013)."""
    # Less its wider surroundings, or its square would lose the detail on a high baseline.
    x = (estimate - at.local_mean(estimate, _LIGHT)) / at.sigma
    mean_x, mean_c = at.local_mean(x, _FIT), at.local_mean(c, _FIT)
    variance = namespace(x).abs(at.local_mean(x * x, _FIT) - mean_x**2)
    gain = (at.local_mean(x * c, _FIT) - mean_x * mean_c) / (variance + _FLAT)
    return at.local_mean(gain, _FIT) * x + at.local_mean(mean_c - gain * mean_x, _FIT)
