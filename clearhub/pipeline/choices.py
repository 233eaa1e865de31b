"""What was chosen for a channel beyond the numbers of its `Result`, for the record."""

from collections import defaultdict
from typing import Any

from clearhub.jacobian.steps import Step
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import summarised
from clearhub.noise.models import Stabilised
from clearhub.pipeline.preparation import Prepared
from clearhub.tiling import Tiling


def choices(
    prepared: Prepared, tiling: Tiling, step: Step | None, *, is_corrected: bool
) -> dict[str, Any]:
    """Give the keys that `docs/jobs.md` lists under ``choices``. None means "does not apply"."""
    data, setup = prepared.data, prepared.setup
    plan, summary, noise, guide = data.plan, data.summary, setup.noise, setup.guide
    operator, solver = plan.operator, setup.solver(plan.operator, noise)
    uneven = "stabilised" if operator.pixelwise else "weighted"
    source = "given" if plan.noises else "corrected" if is_corrected else "estimated"
    jacobian = step.scheme if step else "exact"
    blocks = prepared.blocks(setup.method).layout
    pools = guide and guide.pools and plan.settings.pool and setup.pooled in blocks.block
    return {
        "unchanged": noise.sigma == 0,
        "noise_source": source if setup.noises else None,
        "correlated_sigma": prepared.reading.pixel_sigma,
        "own_noise": _own_noise(noise),
        "uneven_noise": uneven if isinstance(noise, Stabilised) else None,
        "operator": operator._kind,
        "solver": solver,
        "darkness": setup.darkness if solver == "richardson-lucy" else None,
        "misfit": setup.misfit if solver == "richardson-lucy" else None,
        "floor": setup.floor,
        "scale": setup.scale,
        "noise_seen": setup.noise_seen,
        "denoiser_axes": "".join(plan.layout.block),
        "denoiser_pools": setup.pooled if setup.run_axis and setup.pooled else None,
        "guide_pools": setup.pooled if pools else None,
        "guide_strength": setup.guide_strength(guide, operator, noise) if guide else None,
        "jacobian": jacobian if setup.linearized else None,
        "estimate_rescaled": prepared.rescaling is not None,
        "missing_pixels": summary.missing,
        "flat_areas": summary.flat is not None,
        "hot_pixels": summary.hot.count if summary.hot else 0,
        "halo": dict(tiling.halo) if tiling.cuts(blocks) else None,
        "repeats": plan.settings.repeats,
    }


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
