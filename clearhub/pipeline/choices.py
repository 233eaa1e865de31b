"""What was chosen for a channel beyond the numbers of its `Result`, for the record."""

from collections import defaultdict
from typing import Any

from clearhub.jacobian.steps import Step
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import summarised
from clearhub.noise.models import Stabilised
from clearhub.pipeline.preparation import Prepared
from clearhub.registry.spec import takes_even_noise
from clearhub.tiling import Channel, Tiling


def choices(prepared: Prepared, tiling: Tiling, step: Step | None) -> dict[str, Any]:
    """Give the keys that `docs/jobs.md` lists under ``choices``. None means "does not apply"."""
    data = prepared.data
    setup = prepared.setup
    plan, summary, noise, guide = data.plan, data.summary, setup.noise, setup.guide
    operator, solver = plan.operator, setup.solver(plan.operator, noise)
    jacobian = step.scheme if step else "exact"
    blocks = prepared.blocks(setup.method)
    denoiser_pools = setup.run_axis and _joins_planes(blocks, setup.pooled)
    guide_pools = guide and guide.pools and plan.settings.pool
    guide_pools = guide_pools and _joins_planes(blocks, setup.pooled)
    return {
        "unchanged": noise.sigma == 0,
        "noise_source": _source(prepared) if setup.noises else None,
        "noise_doubts": sorted(prepared.reading.doubts),
        "correlated_sigma": prepared.reading.pixel_sigma,
        "own_noise": _own_noise(noise),
        "uneven_noise": _uneven_noise(prepared),
        "data_as_it_is": isinstance(noise, Stabilised) and not setup.stabilises,
        "operator": operator._kind,
        "solver": solver,
        "darkness": setup.darkness if solver == "richardson-lucy" else None,
        "misfit": setup.misfit if solver == "richardson-lucy" else None,
        "floor": setup.floor,
        "scale": setup.scale,
        "noise_seen": setup.noise_seen,
        "denoiser_axes": "".join(plan.layout.block),
        "denoiser_pools": setup.pooled if denoiser_pools else None,
        "guide_pools": setup.pooled if guide_pools else None,
        "guide_strength": setup.guide_strength(guide, operator, noise) if guide else None,
        "jacobian": jacobian if setup.linearized else None,
        "estimate_rescaled": prepared.rescaling is not None,
        "missing_pixels": summary.missing,
        "flat_areas": summary.flat is not None,
        "hot_pixels": summary.hot.count if summary.hot else 0,
        "halo": dict(tiling.halo) if tiling.cuts(blocks.layout) else None,
        "repeats": plan.settings.repeats,
        "colours": None,
    }


def _joins_planes(channel: Channel, letter: str) -> bool:
    """Say whether any block has several planes along this axis."""
    if not letter:
        return False
    return any(len(channel.layout.span(block, letter)) > 1 for block in channel.blocks)


def _source(prepared: Prepared) -> str:
    if prepared.data.plan.noises:
        return "given"
    return "corrected" if prepared.reading.is_corrected else "estimated"


def _uneven_noise(prepared: Prepared) -> str | None:
    """Say how the denoiser, or else its guide, met noise that differs from pixel to pixel."""
    setup = prepared.setup
    guide = setup.guide
    is_met = setup.stabilises
    if guide and not guide.is_self:
        is_met |= takes_even_noise(guide.denoiser, {}, is_stated=setup.is_noise_stated)
    if not (is_met and isinstance(setup.noise, Stabilised)):
        return None
    return "stabilised" if prepared.data.plan.operator.pixelwise else "weighted"


def _own_noise(noise: NoiseModel) -> list[dict[str, Any]]:
    """List each noise that some planes have of their own, with their frames and slices."""
    planes = defaultdict(list)
    for at, model in sorted(noise.planes.items()):
        planes[model].append(at)
    return [
        {"planes": own, "noise": [summarised(each) for each in _noises(model)]}
        for model, own in planes.items()
    ]


def _noises(model: NoiseModel) -> tuple[Noise, ...]:
    return model.noises if isinstance(model, Stabilised) else (Noise(read_noise=model.sigma),)
