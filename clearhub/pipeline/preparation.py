"""The one preparation of a channel, for refits, audits, studies and `check`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from clearhub.arrays import Array
from clearhub.data import ChannelData, Tile
from clearhub.data.given_estimate import Rescaling, with_estimate
from clearhub.data.plane_noise import SettledNoise, as_recorded, settle_noise
from clearhub.errors import InputError
from clearhub.estimators import counting
from clearhub.jacobian.steps import Step
from clearhub.methods.base import Method, Plain, Refit
from clearhub.methods.covariant import Covariant
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.models import stabilised_share
from clearhub.noise.reading import Reading
from clearhub.pipeline.lone_colour import with_lone_colour
from clearhub.pipeline.photons import with_photon_fit
from clearhub.pipeline.runs import FEW_FRAMES, as_run, in_runs, suits_batches
from clearhub.pipeline.scale import with_scale
from clearhub.pipeline.setup import Setup
from clearhub.pipeline.strength import Search, with_strength
from clearhub.planning import ELSEWHERE, Plan
from clearhub.registry import Denoiser
from clearhub.registry.spec import has_strength, needs_sigma, takes_even_noise
from clearhub.settings import Settings
from clearhub.tiling import Channel

#: Where the stabilised noise falls below this share of σ, the paper's refits weaken with it. Set by
#: trial, against `tests/detector/test_noise_as_it_comes.py`.
FULL_SHARE = 0.85
#: An operator whose gain is within this of 1 leaves the level of darkness as it is.
_UNIT_GAIN = 0.05


@dataclass(frozen=True)
class Prepared:
    """A channel with its estimate, noise and strength settled, and what was found on the way."""

    data: ChannelData
    setup: Setup
    rescaling: Rescaling | None
    reading: Reading
    search: Search | None
    #: The denoiser's calls that all this took.
    calls: int

    def crop(self, pixels: int, frames: int = FEW_FRAMES) -> Tile:
        """Give a crop for the denoiser. If that takes runs, it has so many frames or slices."""
        window = as_run(self.data.crop(pixels), self.blocks(), frames)
        return self.data.tile(window, self.setup.noise)

    def with_method(self, method: Method) -> "Prepared":
        return replace(self, setup=replace(self.setup, method=method))

    def blocks(self, *methods: Method) -> Channel:
        """Give the channel in the blocks that the denoiser and these methods' guides take."""
        return in_runs(self.data, self.setup, *methods)

    def batches(self) -> Channel:
        """Do the same for its own method. A GPU also takes separate planes together, if it can."""
        data = self.data
        setup = self.setup
        return in_runs(data, setup, setup.method, batched=data.is_for_gpu and suits_batches(setup))


def prepare(data: ChannelData, *, with_noise: bool = False) -> Prepared:
    """Settle a surveyed channel. Its noise is measured if asked for, or if anything needs it."""
    rescaling = None
    is_left_alone = data.is_blank_colour and data.is_own_result
    if data.plan.settings.estimate is not None and not is_left_alone:
        data, rescaling = with_estimate(data)
    noise = SettledNoise(Reading([]), NoiseModel(None))
    recorded = data.plan.recorded_noise(data.channel.number)
    if is_left_alone:
        noise = SettledNoise(Reading([Noise()]), NoiseModel(0.0))
    elif recorded and recorded.reading.noises and not data.plan.noises:
        noise = as_recorded(data, recorded)
    elif with_noise or _needs_noise(data.plan):
        noise = settle_noise(data, data.plan.settings.noise_kind)
    return _prepared(data, noise, rescaling)


def _needs_noise(plan: Plan) -> bool:
    settings = plan.settings
    guide = plan.guide
    if settings.needs_noise or (settings.scale or plan.spec.scale) == "auto":
        return True
    denoisers = [] if plan.spec is ELSEWHERE else [(plan.spec, settings.params)]
    if guide and not guide.is_self:
        denoisers.append((guide.denoiser, {}))
    return any(spec.stabilise or needs_sigma(spec, params) for spec, params in denoisers)


def with_white_noise(prepared: Prepared) -> Prepared:
    """Prepare the channel again, taking all that is correlated in it for structure."""
    noise = settle_noise(prepared.data, prepared.data.plan.settings.noise_kind, white=True)
    noise = replace(noise, reading=replace(noise.reading, is_corrected=True))
    return _prepared(prepared.data, noise, prepared.rescaling)


def strength_alone(prepared: Prepared) -> float | None:
    """Give the strength at which the denoiser would run with the same settings and no refit."""
    setup, plain = prepared.setup, Plain()
    if setup.strength is None or isinstance(setup.settings.strength, float):
        return setup.strength
    alone = replace(setup, method=plain, strength=plain.default_strength(setup.spec))
    return with_strength(prepared.data, alone)[0].strength


def _prepared(data: ChannelData, noise: SettledNoise, rescaling: Rescaling | None) -> Prepared:
    setup = _setup(data, noise)
    with counting(setup.spec) as trials:
        setup = with_lone_colour(data, setup)
        setup = with_photon_fit(data, setup)
        setup = with_scale(data, setup)
        setup, search = with_strength(data, setup)
    return Prepared(data, setup, rescaling, noise.reading, search, trials.calls)


def _setup(data: ChannelData, settled: SettledNoise) -> Setup:
    plan, summary, noise = data.plan, data.summary, settled.model
    spec, settings, method, axes = plan.spec, plan.settings, plan.method, "".join(plan.layout.block)
    if noise.sigma == 0:
        if settings.operator is not None and not data.is_own_result:
            raise InputError("No noise was found in the data. Give sigma.")
        method = Covariant() if isinstance(method, Refit) or method.linearizes else method
        return Setup(_UNCHANGED, Settings.of(), method, settled.reading.noises, noise, axes)
    given = settings.strength if isinstance(settings.strength, float) else None
    share = stabilised_share(noise, summary.mean, summary.variance)
    stabilises = takes_even_noise(spec, settings.params, is_stated=plan.is_noise_stated)
    fewer = min(share / FULL_SHARE, 1.0) if method.linearizes and stabilises else 1.0
    strength = given or method.default_strength(spec) * fewer
    shape = [n if axis == "S" else 1 for axis, n in plan.layout.block.items()]
    low, high = (noise.stabilise(np.full(shape, value)) for value in (summary.low, summary.high))
    return Setup(
        spec,
        settings.without_images(),
        method,
        settled.reading.noises,
        noise,
        axes,
        strength=strength if has_strength(spec, settings.params) else None,
        channel_axis=data.image.channel_axis,
        raw_range=(summary.low, summary.high),
        stabilised_range=(float(low.min()), float(high.max())),
        is_noise_stated=plan.is_noise_stated,
        spacing=plan.spacing,
        step=None if settings.epsilon == "auto" else Step((settings.epsilon,), "forward"),
        noise_share=share,
        spread=math.sqrt(summary.variance),
        floor=_floor(data) if settings.nonnegative else None,
        pooled=plan.pooled,
    )


def _floor(data: ChannelData) -> float:
    """Give the level of darkness: a given noise's offset, in the image's units."""
    given, gain = data.plan.given_noise(data.channel.number or 0), data.plan.operator.gain
    offset = min((one.offset for one in given), default=0.0)
    return offset if abs(gain - 1) < _UNIT_GAIN or gain <= 0 else offset / gain


def _same(y: Array) -> Array:
    return y


_UNCHANGED = Denoiser("unchanged", _same, jvp=lambda y, d: d)
