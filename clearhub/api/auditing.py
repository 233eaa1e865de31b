"""`audit`: what a denoiser does to the user's own data."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from clearhub.api.arguments import (
    DenoiserLike,
    NoiseLike,
    OperatorLike,
    Sigma,
    explains_keywords,
    plan_for,
    request,
)
from clearhub.arrays import Array
from clearhub.audits.findings import MEASURES_OF_REFIT, run_audit
from clearhub.io import Image
from clearhub.notices import warn
from clearhub.settings import AuditSettings


@explains_keywords
def audit(
    y: Array | Image,
    denoiser: DenoiserLike | None = None,
    *,
    shape: Literal["spot", "disc", "line"] | None = None,
    radii: Sequence[float] | None = None,
    heights: Sequence[float] = (1, 2, 4, 8),
    frames: int = 1,
    sigma: Sigma = None,
    noise: NoiseLike = None,
    missing: float | Array | None = None,
    hot_pixels: bool = False,
    strength: float | Literal["auto"] | None = None,
    params: Mapping[str, Any] | None = None,
    scale: float | Literal["auto", "z-score"] | None = None,
    python: str | os.PathLike[str] | None = None,
    axes: str | None = None,
    channel_axis: int | None = None,
    operator: OperatorLike = None,
    psf: Any = None,
    deconvolve: bool = False,
    prior: bool = False,
    nonnegative: bool = False,
    pool: bool = True,
    jacobian: Literal["auto", "exact", "finite"] = "auto",
    epsilon: float | Literal["auto"] = "auto",
    seed: int = 0,
    tile: int | None = None,
    workers: int | None = None,
    device: Literal["cpu", "cuda"] | None = None,
    scheduler: str | None = None,
    method: Literal["covariant", "invariant", "guided"] | None = None,
    guide: DenoiserLike | None = None,
    estimate: None = None,
    rho: float | None = None,
) -> list[dict[str, Any]]:
    """Add faint objects to `y`, and measure how much a denoiser and its refit let through.

    It needs no reference. The noise, strength, step and ρ stay those of the untouched data. Of
    large data it takes a few frames or crops.

    Parameters
    ----------
    y, denoiser, sigma, noise, missing, hot_pixels, strength, params, scale, axes, channel_axis
        As in `refit`.
    prior, nonnegative, pool, jacobian, epsilon, seed, workers, device, scheduler, method, guide
        As in `refit`.
    python, operator, rho
        As in `refit`.
    shape : {"spot", "disc", "line"}, optional
        Gaussian spots, flat discs, or curved lines with a Gaussian profile; by default all. In a
        volume they are balls and tubes. A signal gets no lines.
    radii : sequence of float, optional
        In pixels. A spot's or a line's is its half width at half height. By default 1.5, 2.5 and 4
        for spots, 2, 4 and 8 for discs, and 1, 1.5 and 2.5 for lines.
    heights : sequence of float, default (1, 2, 4, 8)
        In units of the local noise. Under photon noise an object brings its own.
    frames : int, default 1
        In a movie, for how many frames each object lasts.
    tile : int, optional
        About the largest side of a crop.
    estimate : None
        An image made elsewhere is refused, since nothing can be run again.

    Returns
    -------
    list of dict
        For each ``shape``, ``radius`` and ``height``: the share of the added shape that comes
        through in the ``estimate`` and in the ``refit``, by least squares, where 1 is faithful;
        their standard errors ``estimate_std`` and ``refit_std``; the median ``amplitude`` in the
        data's units; and the number of ``objects``. The estimate is the refit's, at its strength.
        ``estimate_invented`` and ``refit_invented`` count the spots beyond that ``height`` which
        each shows in 512² empty pixels with the data's noise, whatever the shape and the radius.
        For data with a ``C`` axis those eight are tuples, with a value for each channel.

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> y = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> [row] = clearhub.audit(y, "tv", method="guided", shape="disc", radii=[3], heights=[3])
    >>> round(row["estimate"], 2), round(row["refit"], 2)
    (0.78, 0.95)
    """
    settings = request(AuditSettings, **locals())
    data, plan = plan_for(y, settings)
    findings = run_audit(data, plan, settings)
    for notice in findings.warnings:
        warn(notice)
    return findings.rows(MEASURES_OF_REFIT)
