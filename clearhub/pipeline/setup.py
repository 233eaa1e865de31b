"""What all tiles of a channel share: the denoiser, its noise and strength, and the method."""

import math
from dataclasses import dataclass, replace

import numpy as np

from clearhub.arrays import Array
from clearhub.errors import InputError
from clearhub.estimator import Estimator
from clearhub.jacobian.steps import Step
from clearhub.methods.base import Method, Refit
from clearhub.methods.covariant import Covariant
from clearhub.noise import Noise
from clearhub.noise.models import NoiseModel, White, model_of, stabilised_share
from clearhub.notices import Notice, collect_warnings, warn
from clearhub.pipeline import survey
from clearhub.pipeline.frame_levels import usual_frames, with_frame_levels
from clearhub.pipeline.loading import Loader, Tile
from clearhub.pipeline.noise_choice import choose_noise
from clearhub.pipeline.plug_and_play import PlugAndPlay
from clearhub.registry import Denoiser, defaults
from clearhub.registry.spec import has_strength, is_prior, needs_sigma
from clearhub.settings import Settings
from clearhub.tiling.layout import Channel

#: Where the stabilised noise falls below this share of σ, the paper's refits weaken with it.
FULL_SHARE = 0.85
_NO_NOISE = Notice(
    "no-noise",
    "No noise was found, so the data is returned unchanged.",
    "If it has some, give `sigma`.",
)


@dataclass(frozen=True)
class Setup:
    """The settings, with what they left open filled in. It travels to workers with each tile."""

    spec: Denoiser
    settings: Settings
    method: Method
    #: The noise as it was given or measured, for each colour if they differ, and its model.
    noises: list[Noise]
    noise: NoiseModel
    strength: float | None = None
    channel_axis: int | None = None
    value_range: tuple[float, float] | None = None
    spacing: tuple[float, ...] | None = None
    #: Without one, each finite difference searches for its own.
    step: Step | None = None
    #: The share of σ that the stabilised noise really has. It falls short at few photons.
    noise_share: float = 1.0
    #: The rms of the data about its mean, and the value that results may not fall below.
    spread: float = 0.0
    floor: float | None = None
    is_default_guide: bool = False

    @property
    def fine_share(self) -> float:
        """The share of σ that a guide meets, at the fine scales where correlated noise is weak."""
        return 0.8 if any(noise._coarse for noise in self.noises) else 1.0

    @property
    def linearized(self) -> Denoiser | None:
        """The denoiser whose Jacobian the method takes."""
        return self.method.guide_for(self.spec) or (self.spec if self.method.linearizes else None)

    def of_guide(self, method: Method, tile: Tile) -> "Setup":
        """Give the setup of the method's guide, at its refit strength."""
        guide, own = method.guide_for(self.spec), getattr(method, "guide", None)
        assert guide is not None
        strength, settings = guide.refit_strength, self.settings
        if own is None:
            space, operator = len(tile.window.layout.space), tile.operator
            counted = operator.pictorial and space > 1
            settings = _with(
                settings, defaults.guide_params(pixelwise=operator.pixelwise) if counted else {}
            )
            strength = defaults.guide_strength(space, pixelwise=operator.pixelwise)
        elif isinstance(own, Denoiser):
            settings = _with(settings, {})
        # The guide must find objects of a few dozen photons, so it weakens faster than the noise.
        share = 1.0 if tile.is_weighted else self.noise_share
        strength *= max(share**1.35, 1 / 3) * self.fine_share
        scaled = strength if has_strength(guide, settings.params) else None
        return replace(
            self, spec=guide, settings=settings, strength=scaled, is_default_guide=own is None
        )

    def is_prior(self, tile: Tile) -> bool:
        return tile.operator.for_denoiser is not None and is_prior(self.spec, self.settings.prior)

    def estimator(self, tile: Tile) -> Estimator:
        settings = self.settings
        context = {
            "sigma": tile.noise.sigma,
            "strength": self.strength,
            "channel_axis": self.channel_axis,
            "value_range": self.value_range,
            "spacing": self.spacing,
            "workers": settings.workers,
            "noise_scale": tile.noise_scale,
        }
        if self.is_prior(tile):
            return PlugAndPlay(
                self.spec, settings.params, tile, context, settings.scale, self.spread
            )
        if self.is_default_guide and not (tile.operator.pixelwise or tile.is_weighted):
            context["noise_scale"] = 1.0  # So its few iterations are those that converge quickly.
        return Estimator(self.spec, settings.params, tile.operator, context, settings.scale)


def _with(settings: Settings, params: dict[str, int]) -> Settings:
    return settings.model_copy(update={"params": params, "scale": None, "prior": False})


def settle_noise(
    loader: Loader, channel: Channel, kind: str | None
) -> tuple[list[Noise], NoiseModel]:
    """Take the noise that was given, or measure this `kind`: for each frame, if they differ."""
    colour = channel.layout.channel_axis
    with collect_warnings() as notices:
        noise = model_of(noises := choose_noise(loader, channel, kind), colour)
    if not loader.plan.noises and noise.sigma and (usual := usual_frames(loader, channel, noise)):
        with collect_warnings() as others:
            common = choose_noise(loader, usual, kind)
        if common[0].sigma:
            own = with_frame_levels(loader, channel, usual, model_of(common, colour))
            noises, noise, notices = (
                (common, own, others) if own.frames else (noises, noise, notices)
            )
    for notice in notices:
        warn(notice)
    return noises, noise


def make_setup(loader: Loader, channel: Channel, *, with_noise: bool = False) -> Setup:
    """Settle a channel's noise, if anything needs it, and take the given or default strength."""
    plan, summary = loader.plan, loader.summary
    spec, settings = plan.spec, plan.settings
    for notice in survey.notices(loader):
        warn(notice)
    guide = plan.method.guide_for(spec) or spec
    wanted = needs_sigma(spec, settings.params) or (guide is not spec and needs_sigma(guide, {}))
    needed = with_noise or wanted or settings.needs_noise or plan.method.needs_noise
    noises, noise = (
        settle_noise(loader, channel, settings.noise_kind) if needed else ([], White(None))
    )
    if noise.sigma == 0:
        if settings.operator is not None:
            raise InputError("No noise was found in the data. Give sigma.")
        if summary.pixels:
            warn(_NO_NOISE)
        method = (
            Covariant() if isinstance(plan.method, Refit) or plan.method.linearizes else plan.method
        )
        return Setup(_UNCHANGED, Settings.of(), method, noises, noise)
    given = settings.strength if isinstance(settings.strength, float) else None
    share = stabilised_share(noise, summary.mean, summary.variance)
    fewer = min(share / FULL_SHARE, 1.0) if plan.method.linearizes else 1.0
    strength = given or plan.method.default_strength(spec) * fewer
    shape = [n if axis == "S" else 1 for axis, n in channel.layout.block.items()]
    low, high = (noise.stabilise(np.full(shape, value)) for value in (summary.low, summary.high))
    return Setup(
        spec,
        settings.without_images(),
        plan.method,
        noises,
        noise,
        strength if has_strength(spec, settings.params) else None,
        loader.image.channel_axis,
        (float(low.min()), float(high.max())),
        plan.spacing,
        None if settings.epsilon == "auto" else Step((settings.epsilon,), "forward"),
        share,
        math.sqrt(max(summary.variance, 0.0)),
        _floor(loader, channel) if settings.nonnegative else None,
    )


def _floor(loader: Loader, channel: Channel) -> float:
    """Give the level of darkness: a given noise's offset, in the image's units."""
    plan = loader.plan
    offset = min((one.offset for one in plan.given_noise(channel.number or 0)), default=0.0)
    gain = plan.operator.gain
    return offset if abs(gain - 1) < 0.05 or gain <= 0 else offset / gain


def _same(y: Array) -> Array:
    return y


_UNCHANGED = Denoiser("unchanged", _same, jvp=lambda y, d: d)
