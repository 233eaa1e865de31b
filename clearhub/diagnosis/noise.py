"""Checks of the noise that was measured or given. See `tests/noise`."""

import math

from clearhub.data.channel import Summary
from clearhub.data.noise_choice import measure_noise
from clearhub.data.plane_noise import noise_ratio
from clearhub.errors import InputError
from clearhub.noise import Noise
from clearhub.noise.description import in_words, summarised, with_sigma
from clearhub.notices import Notice
from clearhub.pipeline import Prepared
from clearhub.registry.spec import needs_sigma


def noise_model(prepared: Prepared) -> Notice | None:
    if "no photons" in prepared.reading.doubts:
        return Notice(
            "noise-model",
            "The noise does not grow with the brightness in this image, so it is treated as "
            "Gaussian.",
            "If you know the gain, give `noise=Noise(gain=..., offset=...)`.",
        )
    if "photons" in prepared.reading.doubts:
        return Notice(
            "noise-model",
            "The noise grows with the brightness, as photon noise does, so one sigma leaves bright "
            "areas noisy and smooths dark ones away. Noise that differs from pixel to pixel "
            f"{prepared.data.plan.even_noise_only}",
        )
    return None


def correlated_noise(prepared: Prepared) -> Notice | None:
    if "correlated photons" not in prepared.reading.doubts:
        return None
    cause = (
        "The noise is correlated between neighbouring pixels, as after resampling. The gain is "
        "that of its coarser scales, and not the detector's."
    )
    return Notice("correlated-noise", cause, "Use the raw data if you have it.")


def uncertain_noise(prepared: Prepared) -> Notice | None:
    sigma, cure = prepared.setup.noise.sigma, "If you know the noise, give `sigma` or `noise`."
    if "undecided" in prepared.reading.doubts:
        cause = (
            "Structure fills this image down to its finest detail, so its noise cannot be told "
            f"from it. A low level was taken (sigma {sigma:.3g}), and some noise may be left."
        )
        return Notice("uncertain-noise", cause, cure)
    if "texture" in prepared.reading.doubts and sigma:
        cause = (
            f"All that varies in this image looks like correlated noise (sigma {sigma:.3g}), and "
            "was taken for it. If it is a fine, even texture, that is erased."
        )
        return Notice("uncertain-noise", cause, cure)
    return None


#: A given noise is measured carefully if a quick look is off by this factor, and is wrong if that
#: is off by the next. A gain is wrong if it is off by the last.
_SUSPECT, _WRONG, _WRONG_GAIN = 1.4, 1.7, 2.5
#: The user sees what too low a σ leaves. Without error bars, only this factor is worth a word.
_FAR_TOO_LOW = 4.0
#: Fewer values than this leave the measurement to chance.
_LEAST_VALUES = 1000
#: A mistake explains a given value if it gives that to this factor.
_EXPLAINED = 1.35


def given_noise(prepared: Prepared) -> Notice | None:
    """Say whether the noise that was given is far from what the data shows."""
    data, model = prepared.data, prepared.setup.noise
    has_pixels = data.plan.operator.pictorial and data.summary.pixels >= _LEAST_VALUES
    settings, guide = data.plan.settings, data.plan.guide
    has_bars = settings.regions is not None or bool(settings.resamples)
    is_used = has_bars or guide or needs_sigma(data.plan.spec, settings.params)
    if not (data.plan.noises and has_pixels and model.sigma and is_used):
        return None
    if (ratio := noise_ratio(data, model)) is None or _is_near(ratio, 1, _SUSPECT):
        return None
    try:
        reading, pixel = measure_noise(data, "auto"), measure_noise(data, "gaussian").noises[0]
    except InputError:
        return None
    given, [found] = prepared.setup.noises[0], reading.noises
    # Correlated noise may be given by a pixel's σ, or by that of its coarse scales.
    least, most = sorted((pixel.sigma or 0, found.sigma or 0))
    if "undecided" in reading.doubts:  # All that is known is that it does not exceed the data.
        least, most = 0.0, math.sqrt(data.summary.variance) / _WRONG
    has_gains = given.gain and found.gain and least * _EXPLAINED > most and not reading.doubts
    if not given.gain:
        least = min(least, found.read_noise or least) * (1 if has_bars else _WRONG / _FAR_TOO_LOW)
    is_too_high = model.sigma > most * _WRONG and ratio < 1
    is_too_low = model.sigma < least / _WRONG and ratio > 1
    has_wrong_gain = has_gains and not _is_near(given.gain, found.gain, _WRONG_GAIN)
    if not most or not (is_too_high or is_too_low or has_wrong_gain):
        return None
    effect = "erases structure" if model.sigma > most else "leaves noise, and error bars too small"
    shown = in_words(summarised(found)) if least else f"a spread of only {most * _WRONG:.3g} in all"
    return Notice(
        "given-noise",
        f"The noise was given as {in_words(summarised(with_sigma(given, model.sigma)))}, but the "
        f"data shows {shown}. It was kept, which {effect}. {_mistake(given, found, data.summary)}",
        f"Correct it, or leave `{'sigma' if data.plan.settings.sigma else 'noise'}` out.",
    )


def _mistake(given: Noise, found: Noise, summary: Summary) -> str:
    if given.gain and _is_near(1 / given.gain, found.gain, _EXPLAINED):
        return (
            "The gain is in counts for each photon (ADU/e⁻), and a camera's sheet often gives its "
            f"inverse (e⁻/ADU). Is it {1 / given.gain:.3g}?"
        )
    if given.gain and _is_near(given.gain, found.gain, _EXPLAINED):
        return "The gain fits, so check the offset and the read noise, which are in counts."
    if given.gain:
        return "The gain is in counts for each photon (ADU/e⁻), after any amplifying or rescaling."
    if _is_near(given.read_noise, (found.sigma or 0) ** 2, _EXPLAINED):
        return "Is it the variance? Sigma is the root of that."
    return f"Sigma is in the data's units, which run from {summary.low:.4g} to {summary.high:.4g}."


def _is_near(a: float, b: float, factor: float) -> bool:
    return b / factor < a < b * factor


def no_noise(prepared: Prepared) -> Notice | None:
    if prepared.setup.noise.sigma != 0 or not prepared.data.summary.pixels:
        return None
    cause = "No noise was found, so the data is returned unchanged."
    return Notice("no-noise", cause, "If it has some, give `sigma`.")
