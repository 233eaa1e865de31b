"""Keep the correction only where it stands out from the noise that the guide lets through.

Elsewhere the guide's plateaus are noise. There the part of the correction which follows the
estimate's own shapes gets a test of its own. The numbers were tuned on `benchmarks/guided.py`.
"""

import functools

from clearhub.arrays import Array, Map, namespace
from clearhub.arrays.formulas import deferred, fused
from clearhub.guides.base import Step
from clearhub.linearization import Linearization

# Radii in pixels of a plane: of the fit to the estimate and of the estimate's surroundings, and of
# the tests against noise of the correction and of its fit.
_FIT, _SURROUNDINGS, _TEST, _TEST_OF_FIT = 4, 32, 16, 64
#: The estimate's local variance, over the noise's, below which it counts as flat.
_FLAT = 0.05
#: The guide has seen the data's noise and not the probe, so it passes more of the former. A
#: signal's pulse or a blurred edge is too slight for so strict a test.
_STRICT, _LENIENT = 1.5, 0.5
#: The same for photons under a blur, tuned on `benchmarks/deconvolution.py`.
_OF_BLURRED_PHOTONS = 1.2
#: The factor on both where planes are pooled, tuned on `benchmarks/time_and_depth.py`.
_WARY = 2.0


@fused
def _calmed(at: Linearization, correction: Array, jvp: Map, wariness: float = 1.0) -> Array:
    lenient = _OF_BLURRED_PHOTONS if at.is_weighted else _LENIENT
    caution = wariness * (_STRICT if at.pixelwise and at.space > 1 else lenient)
    level, fitted = at.noise_level, _fit_to_estimate(at)
    whitened, passed = correction / level, deferred(jvp(at.simulated_noise())) / level
    fit = fitted(whitened)
    fit = fit * _trust(at, fit, fitted(passed), _TEST_OF_FIT, caution)
    return level * (fit + _trust(at, whitened, passed, _TEST, caution) * (whitened - fit))


def _trust(at: Linearization, image: Array, noise: Array, radius: int, caution: float) -> Array:
    """Give 1 − (the noise's share of the image's local power)⁴."""
    power, of_noise = (at.local_mean(x * x, radius, colours=True) for x in (image, noise))
    share = namespace(image).clip(caution * of_noise / (power + 1e-12), None, 1.0)
    return 1 - (share**2) ** 2


def _fit_to_estimate(at: Linearization) -> Map:
    """Give the local fit by a gain and an offset of the estimate (He, Sun and Tang 2013)."""
    # Less its surroundings, or its square would lose the detail on a high baseline.
    x = (deferred(at.even_estimate) - at.local_mean(at.even_estimate, _SURROUNDINGS)) / at.sigma
    mean_x = at.local_mean(x, _FIT)
    variance = namespace(x).abs(at.local_mean(x * x, _FIT) - mean_x**2)

    def fitted(image: Array) -> Array:
        mean = at.local_mean(image, _FIT)
        gain = (at.local_mean(x * image, _FIT) - mean_x * mean) / (variance + _FLAT)
        return at.local_mean(gain, _FIT) * x + at.local_mean(mean - gain * mean_x, _FIT)

    return fitted


STEP = Step(_calmed, reach=_TEST)
WARY_STEP = Step(functools.partial(_calmed, wariness=_WARY), reach=_TEST)
