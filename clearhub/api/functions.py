"""`refit` and its kin. Each puts its keywords into the settings model, and runs the pipeline."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from clearhub.api.arguments import (
    DenoiserLike,
    NoiseLike,
    OperatorLike,
    Sigma,
    explains_keywords,
    plan_for,
    request,
    require_name,
)
from clearhub.api.dask_arrays import DaskData
from clearhub.api.linearized import Linearized
from clearhub.arrays import Array
from clearhub.arrays.devices import computing_on
from clearhub.data.survey import survey
from clearhub.diagnosis.noise import of_doubts
from clearhub.errors import InputError
from clearhub.io import Image
from clearhub.keys import NOISE_KINDS
from clearhub.notices import warn
from clearhub.pipeline.preparation import prepare
from clearhub.result import Result
from clearhub.settings import BoostSettings, DenoiseSettings, NoiseSettings, Settings
from clearhub.stages import process


def _for_caller(result: Result, data: Array) -> Result:
    """Raise a result's warnings, and give its images in the kind of array that came."""
    for notice in result.warnings:
        warn(notice)
    if isinstance(data, DaskData):
        images = ("refit", "estimate", "correction", "std")
        result = replace(result, **{name: data.wrap(getattr(result, name)) for name in images})
    return replace(result, warnings=[str(notice) for notice in result.warnings])


@explains_keywords
def refit(
    y: Array | Image,
    denoiser: DenoiserLike | None = None,
    *,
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
    estimate: Array | Image | None = None,
    rho: float | None = None,
    guess: Array | None = None,
    resamples: int | None = None,
    regions: Array | str | os.PathLike[str] | None = None,
) -> Result:
    """Denoise `y`, then give the estimate its lost contrast back: x̂ + ρ·J(y − Φx̂).

    Parameters
    ----------
    y : array or Image
        The noisy data, in any units and any array API library. It is never changed. An `Image`
        from `read` brings its axes, and its alpha is carried through. A Dask array is
        computed at once, tile by tile, and gives Dask arrays.
    denoiser : str, callable, Denoiser or dict, optional
        A registered name, ``file.py:function``, ``package.module:function``, a function, or the
        file of a BioImage.IO model or an Octave function. A dict has one of those as its ``name``,
        with options of `Denoiser`. Left out, it is the built-in one that suits the data, and the
        method is "guided".
    sigma : float or array or path, optional
        The standard deviation of white noise in the units of `y`: a number, a map with a frame's
        shape or its file, or a list with one for each channel. It is estimated when it is left out
        and the denoiser needs it.
    noise : {"auto", "gaussian", "poisson-gaussian", "rician"} or Noise or path, optional
        The kind of noise to estimate or, in place of `sigma`, a known one: a `Noise`, a list with
        one for each channel, or the file that ``clearhub noise`` wrote. The default is "auto",
        which takes whichever the data shows. A denoiser that takes no σ then gets the data as it
        is.
    missing : float or array of bool, optional
        A value, or an image, that marks pixels without data. NaN, a masked array's mask and a
        file's no-data value always do. They stay out of everything, and come back as NaN.
    hot_pixels : bool, default False
        Whether to replace isolated outliers by their neighbours' mean, before anything else.
    strength : float or "auto", optional
        1 is the denoiser's best setting for plain denoising. That is the guided refit's default.
        The paper's refits need more, and take the denoiser's ``refit_strength``. "auto" takes the
        least estimated error (SURE).
    params : dict, optional
        The denoiser's own parameters. One given here wins over the default from `sigma`.
    scale : float or "auto" or "z-score", optional
        For a denoiser that expects 0–1: the data value that it must see as 1. "auto" shifts and
        scales data in any units to that range. Under "z-score" it sees the channel less its mean,
        over its standard deviation. A network that fails without one gets the one that works.
    python : path, optional
        The interpreter in which ``file.py:function`` or ``module:function`` runs. That needs NumPy,
        and not clearhub. Its process starts once, and stays until one of its files is edited.
    axes : str, optional
        A letter for each axis: ``X``, ``Y``, ``Z`` space, ``T`` time, ``S`` colour, ``C``
        channels. The default is ``X``, ``YX`` or ``ZYX``. Channels are refitted apart; frames are
        filtered one at a time and share σ, strength and ρ. Colours are filtered together if they
        are a photograph's, and else apart.
    channel_axis : int, optional
        The position of ``S``, as in scikit-image.
    operator : Mask, Blur, Downsample or Matrix, optional
        Φ, where the data is Φx plus noise. The denoiser is then a reconstructor from `y` to x̂, or
        the prior of one. It may be described as in YAML, or be a list of one blur a channel.
    psf : array, Image, path or dict, optional
        Short for a `Blur`: a measured PSF, a field of beads, or the keys of the optics, such as
        ``{"na": 1.2, "wavelength": 0.52, "immersion": 1.33}``. A list has one for each channel.
    deconvolve : bool, default False
        Whether to undo the blur of the optics that `y`, an `Image` from a file, states.
    prior : bool, default False
        Whether the denoiser is a plain one that takes σ, to serve as the prior of a plug-and-play
        reconstruction. That is implied for one that declares ``operators=False``.
    nonnegative : bool, default False
        Under an operator, whether to keep the estimate and the refit above the offset of a given
        `Noise`, or else above 0. The light that this adds is taken from nearby.
    pool : bool, default True
        Whether the denoiser that clearhub chooses, and the default guide, take the frames of a
        movie or the slices of a stack together.
    jacobian : {"auto", "exact", "finite"}
        "auto" is exact where the denoiser has an exact Jacobian.
    epsilon : "auto" or float
        The finite-difference step. A number gives equation 41 of [1]_ exactly, in two calls.
    seed : int
        The seed of everything random.
    tile : int, optional
        Work in overlapping tiles of this side, with one σ, strength, step and ρ for them all.
    workers : int, optional
        How many cores to use. The built-in kernels use all by default. Other denoisers get their
        tiles and frames in so many processes.
    device : {"cpu", "cuda"}, optional
        Where to compute; by default where `y` is. Results come back to where `y` is.
    scheduler : str, optional
        The address of a Dask scheduler for the tiles and frames. By default they go to the current
        Dask client, if there is one and `workers` is left out.
    method : {"covariant", "invariant", "guided"}, optional
        Equation 34 of [1]_, which is the default with a named denoiser; equation 10, for the
        denoisers that can compute it; or our extension, which takes J from a `guide`. That costs
        almost no PSNR, and calls the denoiser once. It is the default for a trained model that
        takes no σ.
    guide : str, callable or Denoiser, optional
        Whose Jacobian the guided refit takes, at its refit strength: any denoiser, or "self". The
        default is built on total variation. `jacobian` and `epsilon` then concern the guide.
    estimate : array or Image, optional
        In place of a denoiser, an image that other software made of `y`. One in other units, such
        as 0–1, is brought to the data's, with a warning. One that does not lie on `y` is refused.
    rho : float, optional
        A fixed weight for the correction, in place of the paper's. 1 serves better when the
        paper's overshoots, and is the guided refit's default.
    guess : array, optional
        A guess of the noiseless data, at which x̂, J and ρ are taken (equation 14).
    resamples : int, optional
        How many simulated repeats give `Result.std` and the error bars of `regions`.
    regions : array of int or path, optional
        A label image, in which 0 is background, or its file; or Fiji's outlines, as a ``.roi`` or
        ``.zip`` file. Each region's means are measured, with error bars from 20 repeats unless
        `resamples` says otherwise.

    Returns
    -------
    Result
        The refit, the plain estimate and the numbers behind them.

    Warns
    -----
    ClearhubWarning
        When the refit should not be trusted. The message names the cure.

    References
    ----------
    .. [1] C.-A. Deledalle, N. Papadakis, J. Salmon, S. Vaiter, "CLEAR: Covariant LEAst-square
       Re-fitting with applications to image restoration", 2017.

    Examples
    --------
    Soft thresholding shrinks what it keeps, and the refit undoes that:

    >>> import numpy as np, clearhub
    >>> def soft(y):
    ...     return y - np.clip(y, -2, 2)
    >>> result = clearhub.refit(np.array([0.5, 9.0, -1.0, -7.0]), soft)
    >>> result.estimate, result.refit.round(6)
    (array([ 0.,  7.,  0., -5.]), array([ 0.,  9.,  0., -7.]))
    """
    data, plan = plan_for(y, request(Settings, **locals()))
    return _for_caller(process(data, plan), data)


@explains_keywords
def denoise(
    y: Array | Image,
    denoiser: DenoiserLike | None = None,
    *,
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
    seed: int = 0,
    tile: int | None = None,
    workers: int | None = None,
    device: Literal["cpu", "cuda"] | None = None,
    scheduler: str | None = None,
) -> Array:
    """Run a denoiser, with no refit.

    Parameters
    ----------
    y, denoiser, sigma, noise, params, scale, python, axes, channel_axis, operator, seed
        As in `refit`.
    prior, nonnegative, pool, missing, hot_pixels, tile, workers, device, scheduler
        As in `refit`.
    strength : float or "auto", default 1
        1 is the denoiser's best setting for plain denoising.

    Returns
    -------
    array
        The estimate x̂, in the library, device and units of `y`.
    """
    data, plan = plan_for(y, request(DenoiseSettings, **locals()))
    return _for_caller(process(data, plan), data).refit


@explains_keywords
def linearize(
    y: Array | Image,
    denoiser: DenoiserLike,
    *,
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
    prior: bool = False,
    jacobian: Literal["auto", "exact", "finite"] = "auto",
    epsilon: float | Literal["auto"] = "auto",
    seed: int = 0,
    tile: int | None = None,
    workers: int | None = None,
    device: Literal["cpu", "cuda"] | None = None,
) -> Linearized:
    """Linearize a denoiser at `y`.

    It may be any function, and is taken as it is: no units and no strength are sought for it.

    Parameters
    ----------
    y, denoiser, sigma, noise, strength, params, scale, python, axes, channel_axis
        As in `refit`.
    missing, hot_pixels, operator, prior, jacobian, epsilon, seed, tile, workers, device
        As in `refit`.

    Returns
    -------
    object
        Its ``estimate`` is x̂, and its ``jvp(d)`` is the Jacobian at `y` times a direction `d`.

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> clearhub.linearize(np.array([1.0, 3.0]), np.square).jvp(np.ones(2)).round(5)
    array([2., 6.])
    """
    require_name(denoiser)
    data, plan = plan_for(y, request(Settings, **locals()))
    if isinstance(data, DaskData):
        raise InputError("A linearization is held in memory. Compute the Dask array first.")
    return Linearized.at(data, replace(plan, is_stranger=False))


@explains_keywords
def boost(
    y: Array | Image,
    denoiser: DenoiserLike,
    *,
    method: Literal["twicing", "bregman", "sos"] = "twicing",
    steps: int = 2,
    alpha: float | None = None,
    tau: float | None = None,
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
    prior: bool = False,
    nonnegative: bool = False,
    seed: int = 0,
    tile: int | None = None,
    workers: int | None = None,
    device: Literal["cpu", "cuda"] | None = None,
    scheduler: str | None = None,
) -> Array:
    """Run a denoiser again on what it left out: the rivals of a refit.

    Unlike a refit, boosting may bring back structure that the first estimate did not have.

    Parameters
    ----------
    y, denoiser, sigma, noise, params, scale, python, axes, channel_axis, operator, seed
        As in `refit`.
    prior, nonnegative, missing, hot_pixels, tile, workers, device, scheduler
        As in `refit`.
    method : {"twicing", "bregman", "sos"}
        Equation 51, 52 or 53 of the paper.
    steps : int, default 2
        How often the denoiser runs. Step 1 is the plain estimate.
    alpha, tau : float, default 1
        For "sos": how much of the estimate strengthens the data, and the rate.
    strength : float or "auto", default 1
        As in `denoise`.

    Returns
    -------
    array
        The last step's image.

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> clearhub.boost(np.array([8.0, 4.0]), lambda y: y / 2, steps=3)
    array([7. , 3.5])
    """
    require_name(denoiser)
    data, plan = plan_for(y, request(BoostSettings, **locals()))
    return _for_caller(process(data, plan), data).refit


@explains_keywords
def estimate_noise(
    y: Array | Image,
    noise: Literal["auto", "gaussian", "poisson-gaussian", "rician"] | None = "auto",
    *,
    missing: float | Array | None = None,
    axes: str | None = None,
    channel_axis: int | None = None,
) -> Any:
    """Estimate the noise from the flattest patches of an image.

    Padding, black bars and saturated areas are left out. An image alone cannot tell a camera's
    offset from its read noise: see `Noise`.

    Parameters
    ----------
    y, missing, axes, channel_axis
        As in `refit`.
    noise : {"auto", "gaussian", "poisson-gaussian", "rician"}, default "auto"
        The kind to estimate. "auto" takes whichever the data shows, but for Rician noise.
        "gaussian" is white and even, and the others have any further part that is clear.

    Returns
    -------
    Noise or tuple of Noise
        One for each ``C`` channel if there are any. Its ``sigma`` is its rms over the image.

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> y = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(clearhub.estimate_noise(y).sigma)
    5
    """
    if noise is not None and not (isinstance(noise, str) and noise in NOISE_KINDS):
        raise InputError(
            'noise must be "auto", "gaussian", "poisson-gaussian" or "rician": the kind to find.'
        )
    data, plan = plan_for(y, request(NoiseSettings, **locals()))
    noises = []
    with computing_on(data):
        for surveyed in survey(data, plan):
            channel = prepare(surveyed, with_noise=True)
            for notice in of_doubts(channel):
                if notice.kind != "uncertain-noise":  # That one is about a result.
                    warn(notice)
            noises.append(channel.noise.described())
    return tuple(noises) if "C" in plan.layout.axes else noises[0]
