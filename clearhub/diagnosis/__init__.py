"""Every check of the data and of a result, and the order in which they are made.

A check is named for the kind of its warning, and gives that warning or None. Its thresholds stand
above it. They were set by trial, against the sound and the faulty cases of the tests that it names.
"""

from collections.abc import Iterator

from clearhub import progress
from clearhub.data import Channel
from clearhub.diagnosis import data, denoiser, noise, output, psf, refit
from clearhub.methods.base import Plain
from clearhub.notices import Notice, retract, warn
from clearhub.pipeline.driver import ChannelResult


def diagnose_data(channel: Channel) -> None:
    """Warn of whatever the preparation of one channel has found."""
    output.refuse_hidden_fault(channel)
    for notice in filter(None, _of_data(channel)):
        warn(notice)


def _of_data(channel: Channel) -> Iterator[Notice | None]:
    plan = channel.plan
    has_blur = plan.is_transmitted or plan.operator.point_spread is not None
    if has_blur:
        yield from psf.psf(plan)
    yield data.estimate_units(channel)
    yield output.found_scale(channel)
    yield output.output_units(channel)
    yield data.ambiguous_axes(channel)
    yield data.missing(channel)
    yield data.hot_pixels(channel)
    yield data.saturated(channel)
    yield data.negative(channel)
    if channel.noise.doubts:
        yield from noise.of_doubts(channel)
    yield data.no_noise(channel)
    yield denoiser.strength(channel)
    yield denoiser.device(channel)
    if has_blur:
        yield psf.misfit(channel.noise)


class MixedColours(Exception):
    """The denoiser has filtered the colours as an axis of space, and can get them one by one."""


def diagnose_result(result: ChannelResult, *, may_repeat: bool = False) -> None:
    """Warn of whatever is wrong with one channel's result.

    If the caller `may_repeat` the work, `MixedColours` is raised in place of that warning.
    """
    channel = result.channel
    is_judged = result.rho is not None or isinstance(channel.plan.method, Plain)
    if not is_judged or channel.noise.sigma == 0:
        return
    with progress.part(0, 0):
        misuse = misuse_of(result)
        if misuse is None:
            for notice in filter(None, _of_result(result)):
                warn(notice)
            return
        if misuse.kind == "colour" and may_repeat and channel.plan.can_part_colours:
            raise MixedColours
        # Whatever else is wrong follows from that, and its cure would mislead.
        retract("rounding", "jumps")
        warn(misuse)


def misuse_of(result: ChannelResult) -> Notice | None:
    """Say what went wrong, if the denoiser's output does not look like denoised data."""
    channel = result.channel
    return output.false_output(channel) or output.wiped_out(channel) or denoiser.misuse(result)


def _of_result(result: ChannelResult) -> Iterator[Notice | None]:
    channel = result.channel
    yield refit.light(result)
    if result.rho is None:
        return
    if channel.plan.noise.given:
        yield noise.given_noise(channel)
    if channel.plan.guide:
        yield refit.poor_fit(result)
    else:
        root_cause = refit.few_photons(channel) or refit.few_pixels(result)
        if root_cause:
            yield root_cause
            return
        yield refit.of_rho(result)
    yield refit.noise_back(result)
