"""Checks of the noise that was measured or given. See `tests/noise`."""

import math
from collections.abc import Iterator

from clearhub.data.channel import Channel, Summary
from clearhub.data.noise_choice import measure_noise
from clearhub.data.plane_noise import noise_ratio
from clearhub.errors import InputError
from clearhub.noise import Noise
from clearhub.noise.description import in_words, summarised, with_sigma
from clearhub.notices import Notice

_GIVE_IT = "If you know the noise, give `sigma` or `noise`."


def of_doubts(channel: Channel) -> Iterator[Notice]:
    """Say what the data shows against the noise that was taken, or leaves open."""
    doubts = channel.noise.doubts
    sigma = channel.noise.sigma
    if "no photons" in doubts:
        yield Notice(
            "noise-model",
            "The noise does not grow with the brightness in this image, so it is treated as "
            "Gaussian.",
            "If you know the gain, give `noise=Noise(gain=..., offset=...)`.",
        )
    elif "photons" in doubts:
        yield Notice(
            "noise-model",
            "The noise grows with the brightness, as photon noise does, so one sigma leaves bright "
            "areas noisy and smooths dark ones away. Noise that differs from pixel to pixel "
            f"{channel.plan.noise.why_even_only}",
        )
    if "correlated photons" in doubts:
        yield Notice(
            "correlated-noise",
            "The noise is correlated between neighbouring pixels, as after resampling. The gain is "
            "that of a resampled pixel, and lower than the detector's.",
            "Use the raw data if you have it.",
        )
    if "undecided" in doubts:
        yield Notice(
            "uncertain-noise",
            "Structure fills this image down to its finest detail, so its noise cannot be told "
            f"from it. A low level was taken (sigma {sigma:.3g}), and some noise may be left.",
            _GIVE_IT,
        )
    elif "texture" in doubts and sigma:
        yield Notice(
            "uncertain-noise",
            f"All that varies in this image looks like correlated noise (sigma {sigma:.3g}), and "
            "was taken for it. If it is a fine, even texture, that is erased.",
            _GIVE_IT,
        )


#: A given noise is measured carefully if a quick look is off by this factor.
_SUSPECT = 1.4
#: It is wrong if the careful measurement is off by this one.
_WRONG = 1.7
_WRONG_GAIN = 2.5
#: The user sees what too low a σ leaves. Without error bars, only this factor is worth a word.
_FAR_TOO_LOW = 4.0
#: Fewer values than this leave the measurement to chance.
_LEAST_VALUES = 1000
#: A mistake explains a given value if it gives that to this factor.
_EXPLAINED = 1.35


def given_noise(channel: Channel) -> Notice | None:
    """Say whether the noise that was given is far from what the data shows."""
    plan = channel.plan
    sigma = channel.noise.sigma
    has_pixels = plan.operator.pictorial and channel.summary.pixels >= _LEAST_VALUES
    has_bars = plan.regions is not None or plan.keeps_std
    is_used = has_bars or plan.guide or (plan.denoiser and plan.denoiser.needs_sigma)
    if not (has_pixels and sigma and is_used):
        return None
    ratio = noise_ratio(channel)
    if ratio is None or _is_near(ratio, 1, _SUSPECT):
        return None
    try:
        measured = measure_noise(channel, "auto")
    except InputError:
        return None
    given = channel.noise.noises[0]
    [shown] = measured.told

    # Correlated noise may be given by a pixel's σ, or by that of its coarse scales.
    least = shown.sigma or 0
    most = least * max(measured.white_level(measured.axes[1:]), 1)
    if "undecided" in measured.doubts:  # All that is known is that it does not exceed the data.
        least = 0.0
        most = math.sqrt(channel.summary.variance) / _WRONG
    has_gains = given.gain and shown.gain and least * _EXPLAINED > most and not measured.doubts
    if not given.gain:
        least = min(least, measured.noises[0].read_noise or least)
        if not has_bars:
            least *= _WRONG / _FAR_TOO_LOW
    is_too_high = sigma > most * _WRONG and ratio < 1
    is_too_low = sigma < least / _WRONG and ratio > 1
    has_wrong_gain = has_gains and not _is_near(given.gain, shown.gain, _WRONG_GAIN)
    if not most or not (is_too_high or is_too_low or has_wrong_gain):
        return None

    effect = "erases structure" if sigma > most else "leaves noise, and error bars too small"
    as_shown = f"a spread of only {most * _WRONG:.3g} in all"
    if least:
        as_shown = in_words(summarised(shown))
    return Notice(
        "given-noise",
        f"The noise was given as {in_words(summarised(with_sigma(given, sigma)))}, but the data "
        f"shows {as_shown}. It was kept, which {effect}. {_mistake(given, shown, channel.summary)}",
        f"Correct it, or leave `{plan.noise.keyword}` out.",
    )


def _mistake(given: Noise, shown: Noise, summary: Summary) -> str:
    if given.gain and _is_near(1 / given.gain, shown.gain, _EXPLAINED):
        return (
            "The gain is in counts for each photon (ADU/e⁻), and a camera's sheet often gives its "
            f"inverse (e⁻/ADU). Is it {1 / given.gain:.3g}?"
        )
    if given.gain and _is_near(given.gain, shown.gain, _EXPLAINED):
        return "The gain fits, so check the offset and the read noise, which are in counts."
    if given.gain:
        return "The gain is in counts for each photon (ADU/e⁻), after any amplifying or rescaling."
    if _is_near(given.read_noise, (shown.sigma or 0) ** 2, _EXPLAINED):
        return "Is it the variance? Sigma is the root of that."
    return f"Sigma is in the data's units, which run from {summary.low:.4g} to {summary.high:.4g}."


def _is_near(a: float, b: float, factor: float) -> bool:
    return b / factor < a < b * factor
