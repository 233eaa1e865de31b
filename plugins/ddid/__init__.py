"""Dual-domain image denoising (Knaus and Zwicker 2013). The engine takes its Jacobian."""

import numpy as np

import clearhub

from .._arrays import Array, from_planes, like, mirrored, namespace, to_planes
from .._support import Range, opponent_basis, positive
from . import portable

#: The range and the frequency parameter of each pass.
_PASSES = (100.0, 4.0), (8.7, 0.4), (0.7, 0.8)


def ddid(
    y: Array,
    channel_axis: int | None,
    value_range: Range,
    sigma: float,
    strength: float = 1.0,
    workers: int | None = None,
) -> Array:
    """Dual-domain image denoising."""
    sigma, origin = positive("sigma", sigma), value_range[0]
    planes = to_planes(y, channel_axis)
    basis = like(opponent_basis(planes.shape[0]), y)
    guide = _mixed(basis, (planes - origin) / sigma)
    noisy = mirrored(guide, portable.RADIUS, (1, 2))
    for gamma_r, gamma_f in _PASSES:
        arguments = (
            mirrored(guide, portable.RADIUS, (1, 2)),
            noisy,
            strength * gamma_r,
            strength * gamma_f,
        )
        if isinstance(y, np.ndarray):
            from .kernel import one_pass

            guide = one_pass(*arguments, workers)
        else:
            guide = portable.one_pass(*arguments)
    return from_planes(_mixed(basis.T, guide) * sigma + origin, channel_axis)


def _mixed(matrix: Array, planes: Array) -> Array:
    return namespace(planes).sum(matrix[:, :, None, None] * planes[None, ...], axis=1)


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    # Its strength scales variances, not σ, so it takes more of it before a refit pays.
    return [clearhub.Denoiser("ddid", ddid, ndim=2, margin=32, refit_strength=3, operators=False)]
