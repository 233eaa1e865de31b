"""What a `scale` needs of the data: its range or moments, and the noise that a network suits."""

import math
from dataclasses import replace
from typing import Any

from clearhub import arrays, progress
from clearhub.arrays.averages import cell_means
from clearhub.data import Channel
from clearhub.estimators.units import Extent
from clearhub.methods.base import Plain
from clearhub.notices import collect_warnings
from clearhub.pipeline.driver import run_in_memory
from clearhub.pipeline.strength import probed, risk
from clearhub.setup import Setup
from clearhub.tiling import SPACE, Tiling
from clearhub.tiling.windows import reading_side

#: Nearly all published checkpoints for one level of noise are for one of these.
_TRAINED = (15 / 255, 25 / 255, 50 / 255)
#: The share of the data's range that must fit between 0 and 1.
_FITTING = 0.8
_CROP_PIXELS = 128**2
#: The image's range is the data's, less so many σ at each end. Fitted on FFDNet and Set12.
_NOISE_REACH = 2.5
#: The side of the cells whose means that range must hold.
_CELL = 4


def with_scale(channel: Channel) -> Channel:
    """Settle what an automatic scale needs, for the denoiser or its guide."""
    scales = [denoiser.scale for denoiser in channel.plan.denoisers]
    if "z-score" in scales:
        channel = channel.with_setup(moments=_moments(channel))
    if "auto" not in scales or not channel.plan.operator.is_identity:
        return channel
    channel = channel.with_setup(extent=extent(channel))
    denoiser = channel.setup.denoiser
    if denoiser is None or denoiser.scale != "auto" or denoiser.needs_sigma or denoiser.spec.fit:
        return channel
    return _with_noise_seen(channel)


def _moments(channel: Channel) -> tuple[float, float]:
    """Give the mean and the standard deviation of what the denoiser gets."""
    summary = channel.summary
    if (
        not channel.setup.stabilises
        or channel.noise.is_even
        or not channel.plan.operator.is_identity
    ):
        return summary.mean, math.sqrt(summary.variance)
    count = 0
    total = 0.0
    power = 0.0
    middle = sum(channel.setup.value_range) / 2
    for window in Tiling(reading_side(channel.layout)).windows(channel.blocks):
        image = channel.setup.input(channel.tile(window)) - middle
        count += arrays.size(image)
        total += arrays.total(image)
        power += arrays.dot(image, image)
    return middle + total / count, math.sqrt(max(power / count - (total / count) ** 2, 0))


def extent(channel: Channel) -> Extent:
    """Find the range of the image without its noise, as the denoiser sees it.

    Where the noise has a floor, as few photons and clipped values do, the image lies close to the
    data's end. Local means show that, and the data's own ends show small spots.
    """
    layout = channel.layout
    sigma = channel.noise.sigma or 0
    reach = _NOISE_REACH * sigma
    # A frame has one range in all its tiles, and so have all frames that are pooled.
    ranges: dict[Any, tuple[float, float]] = {}
    for window in Tiling(reading_side(layout)).windows(channel.blocks):
        image = channel.setup.input(channel.tile(window))
        sides = zip(layout.block, image.shape, strict=True)
        cells = [min(_CELL, n) if letter in SPACE else 1 for letter, n in sides]
        darkest, brightest = arrays.value_range(image)
        least, most = arrays.value_range(cell_means(image, cells))
        place = [part for part in window.index if isinstance(part, int)]
        frame = () if channel.setup.blocking.denoiser_pools else tuple(place)
        low, high = ranges.get(frame, (least, most))
        ranges[frame] = min(low, least, darkest + reach), max(high, most, brightest - reach)
    return Extent.of(ranges.values(), sigma)


def _with_noise_seen(channel: Channel) -> Channel:
    """Try the usual levels beside the data's own range, and keep the one with the least SURE."""
    setup = channel.setup
    sigma = channel.noise.sigma
    if not (sigma and setup.extent):
        return channel
    levels = [level for level in _TRAINED if sigma / level >= _FITTING * setup.extent.width]
    if not levels:
        return channel
    trials = [replace(setup, noise_seen=level) for level in (None, *levels)]
    errors = errors_on_crop(channel, trials)
    return replace(channel, setup=trials[errors.index(min(errors))])


def errors_on_crop(channel: Channel, setups: list[Setup]) -> list[float]:
    """Estimate the mean squared error of each setup's denoiser, over σ²."""
    crop = channel.trial_tile(_CROP_PIXELS)
    probe = probed(crop, (channel.plan.seed, 4))
    errors = []
    with progress.part(0, 0), collect_warnings():
        for setup in setups:
            [x], _ = run_in_memory(setup, Plain(), [crop])
            [moved], _ = run_in_memory(setup, Plain(), [probe])
            errors.append(risk(crop, x, [(probe, moved)]) / arrays.size(crop.data))
    return [error / (channel.noise.sigma or 1) ** 2 for error in errors]
