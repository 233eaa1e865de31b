"""Checks of a stranger's first output. See `tests/pipeline/test_strangers.py`."""

import math

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.data import Channel
from clearhub.data.resemblance import SMALL_CELL, Resemblance
from clearhub.diagnosis.denoiser import may_lack_scale, scale_cure
from clearhub.errors import DenoiserError
from clearhub.notices import Notice, worded


def found_scale(channel: Channel) -> Notice | None:
    if not channel.is_scale_found:
        return None
    scale = channel.setup.scale
    how = "from 0 to 1" if scale == "auto" else "as z-scores"
    return Notice(
        "scale",
        f"{channel.setup.name!r} has no scale. In a trial it did clearly better with the values "
        f"{how}, so it gets them so.",
        f'Give `scale="{scale}"`, or the one that it was trained on. `scale=1` changes nothing.',
    )


def output_units(channel: Channel) -> Notice | None:
    line = channel.setup.denoiser.output_line if channel.setup.denoiser else None
    if line is None:
        return None
    how = "call by call, since it normalises whatever it gets"
    if line != "each call":
        how = "as {:.5g} × output {:+.5g}".format(*line)
    return Notice(
        "output-units",
        f"The output of {channel.setup.name!r} is not in the data's units. It was rescaled to "
        f"them, {how}.",
        "To have it used untouched, have it return values in the units of its input.",
    )


def refuse_hidden_fault(channel: Channel) -> None:
    """Stop a guided refit of a false estimate, which the guide would make look sound."""
    fault = false_output(channel) if channel.plan.guide else None
    if fault:
        raise DenoiserError(
            f"{worded(fault, ())} A guided refit would hide that, and be no better than the guide "
            "alone."
        )


#: An output with under this share of the data's clear structure is blind to it.
_BLIND = 0.05
#: One with under this share has wiped it out.
_WIPED = 0.5
_CHECK = "Try it with `clearhub check`."
_WIDTH = (
    "Is its sigma a width in pixels? It is told the noise there, so give that width in `params`."
)


def false_output(channel: Channel) -> Notice | None:
    """Say why the output is no image of this data, if it is none."""
    seen = channel.first_run.resemblance if channel.first_run else None
    if seen is None:
        return None
    stated = f"The output of {channel.setup.name!r} does not resemble the data: it"
    if _is_the_noise(seen):
        cause = f"{stated} looks like the noise. Many networks predict that, and not the image."
        return Notice("resemblance", cause, "Have the denoiser return its input minus that output.")
    if seen.is_only_shrunk:
        return None
    if seen.fit.gain < 0 and seen.is_related:
        cause = f"{stated} is its negative."
        return Notice("resemblance", cause, "Have it return the image with the sign that it has.")
    moved = seen.details.misalignment()
    if moved:
        cure = "Have it return the image as it got it: check its padding and the order of its axes."
        return Notice("resemblance", f"{stated} {moved}.", cure)
    if _is_far(seen):
        cause = f"{stated} runs from {_range(seen.x)}, and its input from {_range(seen.y)}."
        cure = "Have it return values in the units of its input, and check the type of any file."
        # What cuts off at 1 has lost the image before any trial could judge it.
        if may_lack_scale(channel.setup) or math.isclose(arrays.value_range(seen.x)[1], 1):
            cure = f"{scale_cure(channel.setup)} Otherwise h{cure[1:]}"
        return Notice("resemblance", cause, cure)
    if seen.structure_kept < _BLIND:
        cause = f"{stated} ignores the data's clear structure."
        return Notice("resemblance", cause, _WIDTH if _may_be_a_width(channel) else _CHECK)
    if seen.details.has_other_detail():
        return Notice("resemblance", f"{stated} has detail that the data lacks.", _CHECK)
    return None


def wiped_out(channel: Channel) -> Notice | None:
    seen = channel.first_run.resemblance if channel.first_run else None
    if seen is None or seen.structure_kept >= _WIPED or not _may_be_a_width(channel):
        return None
    cause = (
        f"{channel.setup.name!r} keeps only {seen.structure_kept:.0%} of the data's coarse "
        "structure."
    )
    return Notice("resemblance", cause, _WIDTH)


def _may_be_a_width(channel: Channel) -> bool:
    denoiser = channel.setup.denoiser
    seen = channel.first_run.resemblance
    is_smooth = seen.fine(seen.x) < _BLIND * seen.fine(seen.y)
    return (
        denoiser is not None
        and denoiser.needs_sigma
        and is_smooth
        and seen.fit.gain_error < math.inf
    )


#: What predicts the noise has under this share of the data's cell means.
_EMPTY = 0.4
#: It also has under this share of their spread.
_FEATURELESS = 0.5
#: The most fine detail that it leaves in the data, over the noise.
_LEFT = 0.75
#: The least that it has itself.
_TAKEN = 0.65


def _is_the_noise(seen: Resemblance) -> bool:
    noise = seen.fine(seen.y)
    data_means = seen.coarse(seen.y)
    estimate_means = seen.coarse(seen.x)
    is_empty = (
        arrays.rms(estimate_means) < _EMPTY * arrays.rms(data_means)
        and _spread(estimate_means) < _FEATURELESS * _spread(data_means) + noise / SMALL_CELL
    )
    has_the_noise = seen.fine(seen.y - seen.x) < _LEFT * noise
    return is_empty and has_the_noise and seen.fine(seen.x) > _TAKEN * noise


# An estimate lies within max(1.25 times the data's spread, 4.5 times its noise) of the data.
_SPREADS = 1.25
_NOISES = 4.5
#: One that has under this share of the data's level is dark.
_DARK = 0.1


def _is_far(seen: Resemblance) -> bool:
    noise = seen.fine(seen.y)
    is_near = arrays.rms(seen.y - seen.x) <= max(_SPREADS * _spread(seen.y), _NOISES * noise)
    level = arrays.rms(seen.coarse(seen.y))
    is_dark = level > noise and arrays.rms(seen.coarse(seen.x)) < _DARK * level
    return is_dark or not is_near


def _spread(image: Array) -> float:
    return arrays.rms(image - arrays.namespace(image).mean(image))


def _range(image: Array) -> str:
    low, high = arrays.value_range(image)
    return f"{low:.4g} to {high:.4g}"
