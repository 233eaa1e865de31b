"""What a `Result` and a record tell of one channel."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from clearhub.data import Channel
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import summarised
from clearhub.pipeline.driver import ChannelResult
from clearhub.tiling import Tiling


@dataclass(frozen=True)
class Numbers:
    """`Result` explains these. `choices` holds the rest of what the record tells."""

    rho: float | None
    epsilon: float | None
    sigma: float | None
    noise: Noise | tuple[Noise, ...] | None
    strength: float | None
    sure: Any
    calls: int
    frame_sigmas: tuple[float, ...] | None
    choices: dict[str, Any]

    @classmethod
    def of(cls, result: ChannelResult, tiling: Tiling, calls: int) -> "Numbers":
        channel = result.channel
        step = result.totals.step
        return cls(
            rho=result.rho,
            epsilon=step.epsilon if step else None,
            sigma=channel.noise.sigma,
            noise=channel.noise.described(),
            strength=channel.setup.strength,
            sure=channel.search.risks if channel.search else None,
            calls=calls,
            frame_sigmas=_frame_sigmas(channel),
            choices=_choices(channel, tiling, step.scheme if step else "exact"),
        )


def rms(values: list[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))


def _frame_sigmas(channel: Channel) -> tuple[float, ...] | None:
    """Give each frame's σ, as the rms over its slices, if they differ."""
    noise = channel.noise
    if not noise.planes:
        return None
    frames = range(channel.layout.lengths.get("T", 1))
    slices = range(channel.layout.lengths.get("Z", 1))
    sigmas = tuple(rms([noise.law_at((t, z)).sigma or 0 for z in slices]) for t in frames)
    return sigmas if len(set(sigmas)) > 1 else None


def _choices(channel: Channel, tiling: Tiling, jacobian: str) -> dict[str, Any]:
    """Give the keys that `docs/jobs.md` lists under ``choices``. None means "does not apply"."""
    plan = channel.plan
    setup = channel.setup
    noise = channel.noise
    summary = channel.summary
    guide = plan.guide
    solver = setup.solver(plan.operator, noise)
    fits_photons = solver == "richardson-lucy"
    runs = channel.runs(plan.method)
    pooled = plan.blocking.axis
    if pooled and all(len(runs.layout.span(run, pooled)) == 1 for run in runs.indices):
        pooled = None
    guide_pools = guide and guide.is_default and plan.blocking.guide_may_pool
    source = "given" if plan.noise.given else noise.source
    taken = plan.blocking.denoiser_axes
    return {
        "unchanged": noise.sigma == 0,
        "denoiser": plan.denoiser.name if plan.denoiser else None,
        "noise_source": source if noise.noises else None,
        "noise_doubts": sorted(noise.doubts),
        "own_noise": _own_noise(noise),
        "uneven_noise": _uneven_noise(channel),
        "map": _map(channel),
        "spectrum": setup.spectrum_handling(plan.operator, noise, taken),
        "data_as_it_is": not noise.is_even and not setup.stabilises,
        "operator": plan.operator.kind,
        "solver": solver,
        "darkness": noise.darkness if fits_photons else None,
        "misfit": noise.misfit if fits_photons else None,
        "floor": setup.floor,
        "scale": setup.scale,
        "noise_seen": setup.noise_seen,
        "output_line": setup.denoiser.output_line if setup.denoiser else None,
        "refit_strength": channel.found_strength,
        "denoiser_axes": "".join(plan.layout.block),
        "denoiser_pools": pooled if setup.run_axis else None,
        "guide_pools": pooled if guide_pools else None,
        "guide_strength": guide.strength(plan.operator, noise, setup.space) if guide else None,
        "jacobian": jacobian if plan.linearized else None,
        "estimate_rescaled": bool(channel.estimate and channel.estimate.rescaling),
        "missing_pixels": summary.missing,
        "flat_areas": summary.flat is not None,
        "hot_pixels": summary.hot.count if summary.hot else 0,
        "halo": dict(tiling.halo) if tiling.cuts(runs.layout) else None,
        "repeats": plan.repeats,
        "colours": None,
    }


def _uneven_noise(channel: Channel) -> str | None:
    """Say how the denoiser, or else its guide, met noise that differs from pixel to pixel."""
    is_met = channel.setup.stabilises or any(used.stabilises for used in channel.plan.denoisers)
    if channel.noise.is_even or not is_met:
        return None
    return "stabilised" if channel.plan.operator.pixelwise else "weighted"


def _map(channel: Channel) -> str | None:
    """Say how the denoiser met the noise's map in plain denoising. Elsewhere that is a weight."""
    denoiser = channel.setup.denoiser
    has_map = channel.noise.has_field or channel.camera_maps is not None
    if not (has_map and denoiser and denoiser.stabilises and channel.plan.operator.pixelwise):
        return None
    is_given = denoiser.wants("noise_map") and not channel.setup.is_prior(channel.plan.operator)
    return "given" if is_given else "evened"


def _own_noise(noise: NoiseModel) -> list[dict[str, Any]]:
    """List each noise that some planes have of their own, with their frames and slices."""
    planes_of = defaultdict(list)
    for plane, law in sorted(noise.planes.items()):
        planes_of[law].append(plane)
    return [
        {"planes": planes, "noise": [summarised(colour) for colour in law.noises]}
        for law, planes in planes_of.items()
    ]
