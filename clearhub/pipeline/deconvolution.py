"""What a deconvolution must know of its channel: its darkness, the PSF's misfit, and its prior."""

import itertools
import math
from dataclasses import replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays.averages import cell_means
from clearhub.data import Channel
from clearhub.estimators import Counting
from clearhub.estimators.richardson_lucy import RichardsonLucy, momenta_worth
from clearhub.guides import default_guide
from clearhub.pipeline.darkness import dark_levels
from clearhub.tile import Tile
from clearhub.tiling import SPACE, Window
from clearhub.tiling.windows import centred

#: The misfit is taken on a crop of this side, through all slices.
_SIDE = 192
#: It is averaged in cells of this side, where noise cancels and a wrong PSF does not.
_CELL = 4
#: Sound data's misfit has less than so many times the noise's variance.
_SOUND = 3.0
#: The plain iterations after which sound data is fitted down to its noise.
_LONG = 2000
#: The misfit is looked at after each so many steps.
_LOOK = 8


def for_deconvolution(channel: Channel) -> Channel:
    """Add those facts to a channel whose operator spreads light."""
    plan = channel.plan
    if not channel.summary.variance or not channel.noise.noises:
        return channel
    window = _crop(channel)
    crop = channel.tile(window)
    channel = _with_fit(channel, window, dark_levels(channel, crop))
    if channel.setup.is_prior(plan.operator) or not plan.is_stranger:
        channel = channel.with_setup(flips=_flips(crop))
    if channel.setup.is_prior(plan.operator) and not plan.is_denoiser_named:
        channel = channel.with_setup(flat_prior=default_guide().denoiser)
    return channel


def _with_fit(channel: Channel, window: Window, levels: list[float]) -> Channel:
    """Take the first of these dark levels under which the PSF explains the data, or the last."""
    fitted = channel
    for level in levels:
        fitted = _with_darkness(channel, level)
        is_fitted = fitted.setup.solver(channel.plan.operator, fitted.noise) == "richardson-lucy"
        if not is_fitted and level == levels[-1]:
            break
        with progress.part(0, 0, "trying the PSF"):
            misfit = _misfit(fitted, fitted.tile(window))
        if is_fitted:
            fitted = replace(fitted, noise=replace(fitted.noise, misfit=misfit))
        if misfit == 1:
            break
    return fitted


def _with_darkness(channel: Channel, dark: float) -> Channel:
    """Hold the results above it. Under Gaussian noise, a named denoiser's are left as they are."""
    floor = channel.setup.floor
    if channel.noise.has_photons or not channel.plan.is_denoiser_named:
        floor = max(dark / channel.plan.operator.gain, -math.inf if floor is None else floor)
    return replace(channel, noise=replace(channel.noise, darkness=dark)).with_setup(floor=floor)


def _crop(channel: Channel) -> Window:
    is_local = channel.plan.operator.reach is not None
    sides = {
        letter: _SIDE if is_local and letter != "Z" and length >= 1.5 * _SIDE else length
        for letter, length in channel.layout.space.items()
    }
    return centred(channel.layout, channel.crop(64**2).index, sides)


def _flips(crop: Tile) -> tuple[int, ...]:
    """Name the axes along which most of the light lies in the far half."""
    y = arrays.to_numpy(crop.data).astype(np.float64)
    flips = []
    for axis, letter in enumerate(crop.window.layout.block):
        profile = np.moveaxis(y, axis, 0).reshape(y.shape[axis], -1).sum(axis=1)
        if letter in SPACE and np.arange(len(profile)) @ (profile - profile[::-1]) > 0:
            flips.append(axis)
    return tuple(flips)


def _misfit(channel: Channel, crop: Tile) -> float:
    """Give what a long fit without a prior leaves of the data, over the noise's variance."""
    setup = channel.setup
    counting = Counting.of(crop.noise, setup.mean, setup.spread)
    fit = RichardsonLucy(crop.operator, counting, crop.data, saturated=crop.saturated)
    block = channel.layout.block
    # A crop's rim has light from beyond it, which no fit can explain.
    sides = zip(crop.data.shape, block.values(), strict=True)
    inner = tuple(slice(n // 4, -n // 4) if n < whole else slice(None) for n, whole in sides)
    power = math.inf
    steps = fit.steps(fit.first(), momenta_worth(_LONG, 1))
    for u in itertools.islice(steps, _LOOK - 1, None, _LOOK):
        progress.report(0)
        expected = fit.expected(u)
        left = (fit.counts(expected)[0] - expected[0]) / arrays.clipped(
            expected[0], 1.0, None
        ) ** 0.5
        left = arrays.to_numpy(crop.counted(left))[inner]
        cell = [1 if a == "S" else min(_CELL, n) for a, n in zip(block, left.shape, strict=True)]
        power = float(np.mean(cell_means(left, cell) ** 2)) * math.prod(cell)
        power /= channel.noise.white_level("".join(block)) ** 2
        if power <= _SOUND:
            break
    return max(power - _SOUND + 1, 1.0)
