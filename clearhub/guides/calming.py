"""Keep the correction only where it stands out from the noise that the guide lets through.

Elsewhere the guide's plateaus are noise. There only that part of the correction is kept which
follows the estimate's own shapes. Its numbers were tuned on `benchmarks/guided.py`.
"""

from clearhub.arrays import Array, Map, namespace
from clearhub.guides.base import Step
from clearhub.linearization import Linearization

# Radii in pixels of a plane: of the fit to the estimate, of the test against noise, and of the
# estimate's surroundings.
_FIT, _TEST, _SURROUNDINGS = 8, 16, 32
#: The estimate's local variance, over the noise's, below which it counts as flat.
_FLAT = 0.4
#: The guide has seen the data's noise and not the probe, so it passes more of the former.
_CAUTION = 1.12
_LARGEST_LOCAL_RHO = 1.07


def _calmed(at: Linearization, correction: Array, jvp: Map) -> Array:
    """Give ``fit + trust·(correction − fit)``, where trust = 1 − (noise's share of the power)²."""
    xp, level = namespace(correction), at.noise_level
    whitened, passed = correction / level, jvp(at.simulated_noise()) / level
    power = at.local_mean(whitened * whitened, _TEST, colours=True) + 1e-12
    noise_share = _CAUTION * at.local_mean(passed * passed, _TEST, colours=True) / power
    zero = xp.zeros_like(correction)
    trust, fit = xp.maximum(1 - noise_share**2, zero), _fit_to_estimate(at, whitened)
    if at.pixelwise:
        # The guide shrinks the smallest spots itself. The paper's ρ, taken locally, makes that up.
        rho = at.local_mean(whitened * at.residual / level, _TEST, colours=True) / power
        excess = xp.minimum(xp.maximum(rho - 1, zero), zero + _LARGEST_LOCAL_RHO - 1)
        whitened = whitened * (1 + trust**2 * excess)
    return level * (fit + trust * (whitened - fit))


def _fit_to_estimate(at: Linearization, image: Array) -> Array:
    """Fit `image` locally by a gain and an offset of the estimate (He, Sun and Tang 2013)."""
    # Less its surroundings, or its square would lose the detail on a high baseline.
    x = (at.even_estimate - at.local_mean(at.even_estimate, _SURROUNDINGS)) / at.sigma
    mean_x, mean = at.local_mean(x, _FIT), at.local_mean(image, _FIT)
    variance = namespace(x).abs(at.local_mean(x * x, _FIT) - mean_x**2)
    gain = (at.local_mean(x * image, _FIT) - mean_x * mean) / (variance + _FLAT)
    return at.local_mean(gain, _FIT) * x + at.local_mean(mean - gain * mean_x, _FIT)


STEP = Step(_calmed, reach=_TEST)
