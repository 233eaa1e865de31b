"""The one preparation of a channel, for refits, audits, studies and `check`."""

import math
from dataclasses import replace

import numpy as np

from clearhub import progress
from clearhub.arrays import Array
from clearhub.data import Channel
from clearhub.data.given_estimate import given_estimate
from clearhub.data.noise_choice import choose_noise
from clearhub.data.plane_noise import by_plane
from clearhub.errors import InputError
from clearhub.estimators import counting
from clearhub.jacobian.steps import DifferenceStep
from clearhub.methods.base import Plain, Refit
from clearhub.methods.covariant import Covariant
from clearhub.noise import Noise, NoiseModel
from clearhub.pipeline.deconvolution import for_deconvolution
from clearhub.pipeline.first_run import FirstRun, work_of_first_run
from clearhub.pipeline.lone_colour import with_lone_colour
from clearhub.pipeline.refit_strength import seeks_strength, with_refit_strength
from clearhub.pipeline.scale import with_scale
from clearhub.pipeline.still_scenes import with_denoiser_for_its_scene
from clearhub.pipeline.strength import with_best_strength, work_of_search
from clearhub.pipeline.training import with_training
from clearhub.pipeline.units import in_right_units
from clearhub.plan import Plan
from clearhub.registry.spec import ConfiguredDenoiser, Denoiser
from clearhub.setup import Setup

#: Where the stabilised noise falls below this share of σ, the paper's refits weaken with it. Set by
#: trial, against `tests/detector/test_noise_as_it_comes.py`.
FULL_SHARE = 0.85
#: An operator whose gain is within this of 1 leaves the level of darkness as it is.
_UNIT_GAIN = 0.05


def prepare(channel: Channel, *, with_noise: bool = False) -> Channel:
    """Settle a surveyed channel's estimate, noise and setup.

    Its noise is measured if that is asked for, or if anything needs it.
    """
    plan = channel.plan
    if channel.is_blank_colour and channel.is_own_result:
        return _set_up(channel, NoiseModel.of([Noise()]))
    if plan.estimate is not None:
        channel = replace(channel, estimate=given_estimate(channel))
    recorded = plan.noise.recorded[0][0] if plan.noise.recorded else None
    if recorded and recorded.noises and not plan.noise.given:
        noise = recorded.with_colour_axis(plan.layout.channel_axis)
    elif with_noise or _needs_noise(plan):
        noise = settle_noise(channel, plan.noise.kind)
    else:
        noise = NoiseModel()
    return _set_up(channel, noise)


def settle_noise(channel: Channel, kind: str, *, white: bool = False) -> NoiseModel:
    """Take the noise that was given, or measure this `kind`: for each plane, if they differ."""
    noise = choose_noise(channel, kind, white=white)
    if noise.sigma and not channel.plan.noise.given and len(channel.blocks.indices) > 1:
        return by_plane(channel, noise, kind, white=white)
    return noise


def with_white_noise(channel: Channel) -> Channel:
    """Prepare the channel again, taking all that is correlated in it for structure."""
    noise = settle_noise(channel, channel.plan.noise.kind, white=True)
    return _set_up(channel, replace(noise, source="corrected"))


def strength_alone(channel: Channel) -> float | None:
    """Give the strength at which the denoiser would run with the same settings and no refit."""
    if channel.setup.strength is None or isinstance(channel.plan.strength, float):
        return channel.setup.strength
    alone = channel.with_method(Plain()).with_setup(strength=1.0)
    if channel.plan.strength == "auto":
        alone = with_best_strength(alone)
    return alone.setup.strength


def _needs_noise(plan: Plan) -> bool:
    if plan.noise.is_wanted or (plan.denoiser and plan.denoiser.scale == "auto"):
        return True
    if plan.denoiser and plan.denoiser.spec.fit:  # The function that it returns may take σ.
        return True
    return any(denoiser.spec.stabilise or denoiser.needs_sigma for denoiser in plan.denoisers)


def work_of_preparation(channel: Channel) -> float:
    """Give the trials' usual work, where one run on the whole channel is 1."""
    search = work_of_search(channel) if channel.plan.strength == "auto" else 0
    return search + (work_of_first_run(channel) if _is_tried(channel.plan) else 0)


def _is_tried(plan: Plan) -> bool:
    return plan.is_stranger and plan.operator.is_identity


def _set_up(channel: Channel, noise: NoiseModel) -> Channel:
    """Give the channel with this noise, and with all that follows from it."""
    channel = _with_noise(replace(channel, first_run=None), noise)
    if channel.noise.sigma == 0:
        return _left_unchanged(channel)
    channel = with_denoiser_for_its_scene(channel)
    is_untrained = channel.plan.denoiser is not None and channel.plan.denoiser.spec.fit
    if is_untrained:
        channel = with_training(with_scale(channel))
    plan = channel.plan

    # What only trials can settle.
    with counting(plan.denoiser) as trials:
        if plan.layout.colour is not None:
            channel = with_lone_colour(channel)
        if plan.operator.spreads_light:
            channel = for_deconvolution(channel)
        if not is_untrained:
            channel = with_scale(channel)
        if _is_tried(plan):
            share = work_of_first_run(channel) / work_of_preparation(channel)
            with progress.part(0, share):
                channel = _with_first_run(channel)
        if plan.strength == "auto":
            channel = with_best_strength(channel)
    return replace(channel, trial_calls=trials.calls)


def _with_noise(channel: Channel, noise: NoiseModel) -> Channel:
    summary = channel.summary
    noise = replace(noise, axes=channel.layout.stack_axes).in_data(summary.mean, summary.variance)
    channel = replace(channel, noise=noise)
    return channel if noise.sigma == 0 else replace(channel, setup=_setup(channel))


def _with_first_run(channel: Channel) -> Channel:
    """Run a stranger, and settle its units and its strength from what it has made."""
    first_run = FirstRun.of(channel)
    denoiser = first_run and in_right_units(channel, first_run)
    if denoiser:
        is_scale_found = denoiser.scale != channel.setup.scale
        channel = replace(channel.with_denoiser(denoiser), is_scale_found=is_scale_found)
        if denoiser.scale == "auto" and channel.noise.sigma is None:
            mixes_colours = channel.setup.mixes_colours
            channel = _with_noise(channel, settle_noise(channel, channel.plan.noise.kind))
            channel = channel.with_setup(mixes_colours=mixes_colours)
        if is_scale_found:
            channel = with_scale(channel)
        first_run = FirstRun.of(channel)
    channel = replace(channel, first_run=first_run)
    if not seeks_strength(channel.plan):
        return channel
    if channel.plan.found_strengths:
        return replace(channel, found_strength=channel.plan.found_strengths[0])
    return with_refit_strength(channel)


def _setup(channel: Channel) -> Setup:
    plan = channel.plan
    summary = channel.summary
    pixel = [n if letter == "S" else 1 for letter, n in plan.layout.block.items()]
    stabilised_low = channel.noise.stabilise(np.full(pixel, summary.low)).min()
    stabilised_high = channel.noise.stabilise(np.full(pixel, summary.high)).max()
    return Setup(
        plan.denoiser,
        plan.blocking,
        axes="".join(plan.layout.block),
        strength=_strength(plan, channel.noise),
        seed=plan.seed,
        workers=plan.workers,
        jacobian=plan.jacobian,
        step=None if plan.epsilon is None else DifferenceStep((plan.epsilon,), "forward"),
        is_noise_stated=plan.noise.is_stated,
        ignores_spectrum=plan.method.needs_even_noise,
        channel_axis=channel.image.channel_axis,
        spacing=plan.spacing,
        raw_range=(summary.low, summary.high),
        stabilised_range=(float(stabilised_low), float(stabilised_high)),
        mean=summary.mean,
        spread=math.sqrt(summary.variance),
        floor=_floor(plan, channel.noise),
    )


def _strength(plan: Plan, noise: NoiseModel) -> float | None:
    """Give the strength that was asked for, or else the method's. A search starts from that."""
    denoiser = plan.denoiser
    if denoiser is None or not denoiser.has_strength:
        return None
    if isinstance(plan.strength, float):
        return plan.strength
    strength = plan.method.default_strength(denoiser.spec)
    if plan.found_strengths and seeks_strength(plan):
        strength = plan.found_strengths[0]
    if plan.method.linearizes and denoiser.stabilises:
        strength *= min(noise.stabilised_share / FULL_SHARE, 1.0)
    return strength


def _floor(plan: Plan, noise: NoiseModel) -> float | None:
    """Give the level of darkness, if results must stay above it: a given noise's offset."""
    if not plan.nonnegative:
        return 0.0 if noise.law.has_floor else None
    gain = plan.operator.gain
    offset = min((given.offset for given in plan.noise.given), default=0.0)
    return offset if abs(gain - 1) < _UNIT_GAIN or gain <= 0 else offset / gain


def _identity(y: Array) -> Array:
    return y


#: The right denoiser for data without noise.
_IDENTITY = ConfiguredDenoiser.of(Denoiser("unchanged", _identity, jvp=lambda y, d: d))


def _left_unchanged(channel: Channel) -> Channel:
    """Plan to give data without noise back as it is. Any refit of the identity does that."""
    plan = channel.plan
    if not plan.operator.is_identity and not channel.is_own_result:
        raise InputError("No noise was found in the data. Give sigma.")
    method = plan.method
    if isinstance(method, Refit) or method.linearizes:
        method = Covariant()
    blocking = plan.blocking.without_runs()
    plan = replace(plan, denoiser=_IDENTITY, method=method, blocking=blocking)
    setup = Setup(_IDENTITY, blocking, "".join(plan.layout.block))
    return replace(channel, plan=plan, setup=setup, search=None, trial_calls=0)
