"""Finding the units in which a stranger wants its input, and those in which it gives its output.

Errors are SURE's on a crop, over the noise's power. The numbers were set by trial, on FFDNet, DnCNN
and Noise2Void, and against `tests/pipeline/test_strangers.py`.
"""

import math
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.data import Channel
from clearhub.data.noise_choice import sigma_if_measurable
from clearhub.data.resemblance import Resemblance
from clearhub.errors import DenoiserError
from clearhub.estimators.cell_fit import CellFit
from clearhub.noise import NoiseModel
from clearhub.notices import collect_warnings
from clearhub.pipeline.first_run import CROP_PIXELS, FirstRun
from clearhub.pipeline.scale import errors_on_crop, with_scale
from clearhub.registry.spec import ConfiguredDenoiser, OutputLine, is_trained, is_tuned_to_sigma
from clearhub.tile import Tile

#: Under this error it denoises.
_DENOISED = 0.8
#: Above this it does harm.
_HARMFUL = 1.2
#: A network that takes more than so many times the noise may do better at another scale.
_HARSH = 1.25
#: A scale must leave at most this share of the error, less `_SURE`.
_BETTER = 0.85
_SURE = 0.03
#: Outputs are alike within this share of the noise.
_ALIKE = 0.05
#: Gains are alike within this factor.
_SAME_GAIN = 1.3
#: The usual changes of units. One is taken if it gives the data's level to within this share.
_USUAL_GAINS = (255.0, 65535.0, 257.0, 1 / 255, 1 / 65535, 1 / 257)
_SAME_LEVEL = 0.003
#: Values suit a network for 0–1 if their peak lies between these.
_UNIT_PEAK = (1 / 8, 4)


def in_right_units(channel: Channel, first_run: FirstRun) -> ConfiguredDenoiser | None:
    """Give the denoiser with the scale and the output line that it needs, if it needs any."""
    denoiser = channel.setup.denoiser
    seen = first_run.resemblance
    if denoiser is None or seen is None or denoiser.output_line:
        return None
    # One that was trained on this very data has seen its units.
    knows_units = is_tuned_to_sigma(denoiser.spec) or denoiser.is_fitted
    may_need_scale = denoiser.scale is None and not knows_units
    strength = channel.setup.strength or 1
    is_harsh = is_trained(denoiser.spec) and seen.taken > _HARSH * max(strength, 1)
    is_suspect = (is_harsh or not seen.looks_denoised(strength)) and not seen.multiple
    if not (seen.has_other_units or (may_need_scale and is_suspect)):
        return None
    with collect_warnings():
        trials = _Trials(channel, first_run)
        as_it_is = trials.with_output_line(trials.channel) if seen.has_other_units else None
        scaled = trials.best_scale(as_it_is or trials.channel) if may_need_scale else None
    best = scaled or as_it_is
    return best.setup.denoiser if best else None


def _suits_a_network(channel: Channel) -> bool:
    least, most = _UNIT_PEAK
    return least < max(map(abs, channel.setup.value_range)) < most


def _line_of(fit: CellFit) -> tuple[float, float]:
    """Prefer a usual gain to the fitted one, which also undoes a little of the denoiser's bias."""
    for gain in _USUAL_GAINS:
        is_level = math.isclose(gain * (fit.level - fit.gap), fit.level, rel_tol=_SAME_LEVEL)
        if is_level and 1 / _SAME_GAIN < fit.gain / gain < _SAME_GAIN:
            return gain, 0.0
    return float(fit.gain), float(fit.offset)


class _Trials:
    """Calls of the denoiser on one plane or crop, whose noise is taken to be white."""

    def __init__(self, channel: Channel, first_run: FirstRun) -> None:
        sigma = channel.noise.sigma or sigma_if_measurable(channel)
        self._noise = sigma or (first_run.resemblance.noise if first_run.resemblance else 0)
        if not channel.noise.sigma:
            channel = replace(channel, noise=NoiseModel.white(self._noise))
        self.channel = channel
        self._first_run = first_run

    def _tile(self, pixels: int) -> Tile:
        tile = self.channel.trial_tile(pixels)
        return replace(tile, noise=replace(tile.noise, field=None, correlation=None))

    def _compared(self, channel: Channel, tile: Tile, y: Array) -> Resemblance:
        x = channel.setup.estimator(tile)(y)
        return Resemblance(y, x, "".join(tile.window.layout.block), self._noise)

    def with_output_line(self, channel: Channel) -> Channel:
        """Fit the line. If the data at a third of its contrast needs another, each call does."""
        # It is fitted to a whole block, where that was run: a denoiser may take no other shape.
        tile = self._tile(arrays.size(self._first_run.tile.data))
        y = channel.setup.input(tile)
        fit = self._compared(channel, tile, y).fit
        faint = self._compared(channel, tile, fit.level + (y - fit.level) / 3).fit
        is_fixed = 1 / _SAME_GAIN < faint.gain / fit.gain < _SAME_GAIN
        line: OutputLine = _line_of(fit) if is_fixed else "each call"
        assert channel.setup.denoiser is not None
        return channel.with_denoiser(replace(channel.setup.denoiser, output_line=line))

    def best_scale(self, as_it_is: Channel) -> Channel | None:
        """Give the channel with the scale that is clearly better than none, if there is one."""
        denoiser = self.channel.setup.denoiser
        assert denoiser is not None
        is_network = is_trained(denoiser.spec)
        try:
            if self._ignores_scale(as_it_is):
                return None
            [before] = errors_on_crop(as_it_is, [as_it_is.setup])
        except DenoiserError:  # It may need a whole frame.
            return None
        trials = [self._scaled(replace(denoiser, scale=scale)) for scale in ("auto", "z-score")]
        after, best = min(trials, key=lambda trial: trial[0])
        if after < _BETTER * before - _SURE and (after < _DENOISED or self._only_smooths(best)):
            # A plain filter that works has the units that its user chose.
            is_misfed = is_network or before > _DENOISED or not self._is_plain(as_it_is)
            return best if is_misfed else None
        is_distorted = is_network and before > _HARMFUL and not self._only_smooths(as_it_is)
        if is_distorted and not _suits_a_network(self.channel):
            raise DenoiserError(
                f"The network {denoiser.name!r} distorts this data as it is, from 0 to 1, and "
                "as z-scores. Give the scale that it was trained on, or normalise the data in a "
                "function around it. With scale=1 it gets the data as it is."
            )
        return None

    def _scaled(self, denoiser: ConfiguredDenoiser) -> tuple[float, Channel]:
        try:
            channel = with_scale(self.channel.with_denoiser(denoiser))
            return errors_on_crop(channel, [channel.setup])[0], channel
        except DenoiserError:
            return math.inf, self.channel

    def _only_smooths(self, channel: Channel) -> bool:
        tile = self._tile(CROP_PIXELS)
        return self._compared(channel, tile, channel.setup.input(tile)).only_smooths

    def _ignores_scale(self, channel: Channel) -> bool:
        """Say whether the values give the same image in very different units, as with a blur."""
        peak = max(map(abs, channel.setup.value_range))
        gain = 255 if _suits_a_network(channel) else 1 / peak
        return self._commutes(channel, gain, 0.0)

    def _is_plain(self, channel: Channel) -> bool:
        """Say whether it treats a negative as it does the image. No network does."""
        return self._commutes(channel, -1.0, sum(channel.setup.value_range))

    def _commutes(self, channel: Channel, gain: float, offset: float) -> bool:
        tile = self._tile(CROP_PIXELS)
        y = channel.setup.input(tile)
        estimator = channel.setup.estimator(tile)
        change = (estimator(gain * y + offset) - offset) / gain - estimator(y)
        return arrays.rms(change) < _ALIKE * self._noise
