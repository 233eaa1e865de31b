"""Keep the correction only where it stands out from the noise that the guide lets through.

Elsewhere the guide's plateaus are noise. There the part of the correction which follows the
estimate's own shapes gets a test of its own. The numbers were tuned on `benchmarks/guided.py`.
"""

import functools
from dataclasses import dataclass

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


@dataclass(frozen=True)
class _Caution:
    """A correction is trusted from so many times the probe's power on.

    The guide has seen the data's noise and not the probe, so it passes more of the former.
    """

    #: For what follows the estimate's shapes, and for edges of the guide's own.
    shapes: float
    edges: float
    #: So many plateaus of noise are added to the probe's. Each has a sum of squares of σ².
    plateaus: float = 0.0
    #: Few photons have a long upper tail. With n of them, both rise by 1 + skew / (1 + n).
    skew: float = 0.0


# The skew was tuned on dim confocal frames.
_IN_A_PLANE = _Caution(1.5, 2.0, skew=2.0)
# A pooled place is tested many times, and one probe may show next to nothing there. Tuned on
# `benchmarks/time_and_depth.py`.
_ON_MEANS = _Caution(2.0, 3.0, plateaus=2.0)
_ON_POOLED = _Caution(2.0, 3.0, plateaus=4.0)
#: A signal's pulse or a blurred edge is too slight for so strict a test.
_IF_SLIGHT = _Caution(0.5, 0.5)
#: For photons under a blur, tuned on `benchmarks/deconvolution.py`.
_OF_BLURRED_PHOTONS = _Caution(1.2, 1.2)


def _calmed(view: GuideView, correction: Array, jvp: Map, caution: _Caution = _IN_A_PLANE) -> Array:
    """Give f + t·(c − f), for the correction c, its trusted fit f, and the trust t in its edges.

    All are in units of the local noise until they are returned.
    """
    if not view.tile.operator.pixelwise or view.setup.space == 1:
        caution = _OF_BLURRED_PHOTONS if view.tile.weights else _IF_SLIGHT

    photons = view.tile.noise.photons(view.estimate) + 0 * view.estimate
    for_skew = 1 + caution.skew / (1 + clipped(photons, 0.0, None))

    def share_of_noise(image: Array, noise: Array, radius: int) -> Array:
        power = view.local_mean(image * image, radius, colours=True)
        noise_power = view.local_mean(noise * noise, radius, colours=True)
        return for_skew * (noise_power + caution.plateaus / radius**2) / (power + 1e-12)

    noise_level = view.noise_level
    whitened = correction / noise_level
    probe = jvp(view.simulated_noise()) / noise_level
    fitted = _fit_to_estimate(view)
    fit = fitted(whitened)
    share = share_of_noise(whitened, probe, _TEST_RADIUS)
    share_in_fit = share_of_noise(fit, fitted(probe), _TEST_RADIUS_OF_FIT)
    fit = fit * _trust(caution.shapes * namespace(fit).minimum(share, share_in_fit))
    return noise_level * (fit + _trust(caution.edges * share) * (whitened - fit))


def _trust(share: Array) -> Array:
    """Give 1 − share⁴."""
    return 1 - (clipped(share, None, 1.0) ** 2) ** 2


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


STEP = GuideStep(
    order=10,
    alone=_calmed,
    on_means=functools.partial(_calmed, caution=_ON_MEANS),
    on_pooled=functools.partial(_calmed, caution=_ON_POOLED),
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
