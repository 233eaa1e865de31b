"""Keep the correction only where it stands out from the noise that the guide lets through.

Elsewhere the guide's plateaus are noise. There the part of the correction which follows the
estimate's own shapes gets a test of its own. The numbers were tuned on `benchmarks/guided.py`.
"""

import functools

from clearhub.arrays import Array, Map, clipped, namespace
from clearhub.guides.guide import GuideStep, GuideView

# Radii, in pixels of a plane.
_FIT_RADIUS = 4
_SURROUNDINGS_RADIUS = 32
#: Those within which the correction, and its fit, are tested against noise.
_TEST_RADIUS = 16
_TEST_RADIUS_OF_FIT = 64
#: The estimate's local variance, over the noise's, below which it counts as flat.
_FLAT = 0.05
#: The factor on the probe's power. The guide has seen the data's noise and not the probe, so it
#: passes more of the former.
_STRICT = 1.5
#: The same for a signal's pulse or a blurred edge, which is too slight for so strict a test.
_LENIENT = 0.5
#: The same for photons under a blur, tuned on `benchmarks/deconvolution.py`.
_OF_BLURRED_PHOTONS = 1.2
#: The factor on all three where planes are pooled, tuned on `benchmarks/time_and_depth.py`.
_WARY = 2.0


def _calmed(view: GuideView, correction: Array, jvp: Map, wariness: float = 1.0) -> Array:
    """Give f + t·(c − f), for the correction c, its trusted fit f, and the trust t in c.

    All are in units of the local noise until they are returned.
    """
    caution = wariness * _caution(view)
    noise_level = view.noise_level
    whitened = correction / noise_level
    passed_noise = jvp(view.simulated_noise()) / noise_level
    fitted = _fit_to_estimate(view)
    fit = fitted(whitened)
    fit = fit * _trust(view, fit, fitted(passed_noise), _TEST_RADIUS_OF_FIT, caution)
    trust = _trust(view, whitened, passed_noise, _TEST_RADIUS, caution)
    return noise_level * (fit + trust * (whitened - fit))


def _caution(view: GuideView) -> float:
    if view.tile.operator.pixelwise and view.setup.space > 1:
        return _STRICT
    return _OF_BLURRED_PHOTONS if view.tile.weights else _LENIENT


def _trust(view: GuideView, image: Array, noise: Array, radius: int, caution: float) -> Array:
    """Give 1 − (the noise's share of the image's local power)⁴."""
    power = view.local_mean(image * image, radius, colours=True)
    noise_power = view.local_mean(noise * noise, radius, colours=True)
    share = clipped(caution * noise_power / (power + 1e-12), None, 1.0)
    return 1 - (share**2) ** 2


def _fit_to_estimate(view: GuideView) -> Map:
    """Give the local fit a·x + b to the estimate x, with a = cov(x, image) / (var x + flat).

    This is the guided filter of He, Sun and Tang (2013).
    """
    # Less its surroundings, or its square would lose the detail on a high baseline.
    surroundings = view.local_mean(view.even_estimate, _SURROUNDINGS_RADIUS)
    x = (view.even_estimate - surroundings) / view.sigma
    mean_x = view.local_mean(x, _FIT_RADIUS)
    variance = namespace(x).abs(view.local_mean(x * x, _FIT_RADIUS) - mean_x**2)

    def fitted(image: Array) -> Array:
        mean = view.local_mean(image, _FIT_RADIUS)
        covariance = view.local_mean(x * image, _FIT_RADIUS) - mean_x * mean
        gain = covariance / (variance + _FLAT)
        offset = mean - gain * mean_x
        return view.local_mean(gain, _FIT_RADIUS) * x + view.local_mean(offset, _FIT_RADIUS)

    return fitted


_calmed_warily = functools.partial(_calmed, wariness=_WARY)

STEP = GuideStep(
    order=10,
    alone=_calmed,
    # Where planes are pooled, little is left to find, and each place is tested several times.
    on_means=_calmed_warily,
    on_pooled=_calmed_warily,
    sentence=(
        "where the correction was no more than noise, it was replaced by a local linear fit to "
        "the estimate"
    ),
    reference=(
        "He K, Sun J, Tang X (2013). Guided image filtering. IEEE Trans. Pattern Anal. Mach. "
        "Intell. 35, 1397–1409."
    ),
    reach=_TEST_RADIUS,
)
