"""Local principal components along time, for long recordings of a still scene.

Each patch's frames make a matrix. Its mean frame is kept, and the singular values of the rest are
shrunk as is best for the squared error (Gavish and Donoho 2017).
"""

import itertools

import numpy as np

import clearhub

from . import _papers
from ._arrays import from_planes, to_planes
from ._support import positive

_PATCH = 16
_STEP = 8
#: Few components are found in few frames, so it asks for runs of up to so many.
_RUN = 1024


def _shrunk(y: np.ndarray, d: np.ndarray | None, sigma: float) -> np.ndarray:
    """Shrink a matrix whose rows are frames. Or give the derivative of that along `d`."""
    moving = y - y.mean(0)
    is_wide = y.shape[0] < y.shape[1]
    x = moving.T if is_wide else moving
    short, long = sorted([max(y.shape[0] - 1, 1), y.shape[1]])
    unit = sigma**2 * long
    ratio = short / long
    powers, basis = np.linalg.eigh(x.T @ x / unit)
    kept = powers > (1 + ratio**0.5) ** 2
    power = powers[kept]
    leading = basis[:, kept]
    root = np.sqrt((power - ratio - 1) ** 2 - 4 * ratio) + 1e-12
    gains = root / power
    if d is None:
        result = (x @ leading * gains) @ leading.T
        return y.mean(0) + (result.T if is_wide else result)
    e = (d - d.mean(0)).T if is_wide else d - d.mean(0)
    # A matrix function's derivative has the divided differences of its gains (Daleckii and Krein).
    slopes = ((power - ratio - 1) / root - gains) / power
    gaps = power[:, None] - powers
    every = np.r_[np.zeros(len(powers) - len(power)), gains]
    is_tie = np.abs(gaps) < 1e-9 * power[:, None]
    divided = np.where(
        is_tie, slopes[:, None], (gains[:, None] - every) / np.where(is_tie, 1, gaps)
    )
    change = ((x @ leading).T @ e + (e @ leading).T @ x) @ basis / unit
    half = leading @ (divided * change * np.where(kept, 0.5, 1)) @ basis.T
    result = (e @ leading * gains) @ leading.T + x @ (half + half.T)
    return d.mean(0) + (result.T if is_wide else result)


def _by_patches(
    y: np.ndarray, d: np.ndarray | None, channel_axis: int | None, sigma: float, workers: int | None
) -> np.ndarray:
    from ._compiled import in_threads

    sigma = positive("sigma", sigma)
    # As (frame, colour, Y, X).
    movies = [np.moveaxis(to_planes(x, channel_axis), 1, 0) for x in (y, d) if x is not None]
    frames, _, *shape = movies[0].shape
    total = np.zeros_like(movies[0])
    weights = np.zeros(shape)
    rows, columns = ([*range(0, n - _PATCH, _STEP), max(n - _PATCH, 0)] for n in shape)
    taper = np.sin(np.pi * (np.arange(_PATCH) + 0.5) / _PATCH) ** 2

    def one(corner: tuple[int, int]) -> np.ndarray:
        top, left = corner
        own = [x[..., top : top + _PATCH, left : left + _PATCH] for x in movies]
        data, *direction = (x.reshape(frames, -1).astype(float) for x in own)
        return _shrunk(data, next(iter(direction), None), sigma).reshape(own[0].shape)

    for top in rows:
        patches = in_threads(one, itertools.product([top], columns), workers)
        for left, patch in zip(columns, patches, strict=True):
            place = np.s_[..., top : top + _PATCH, left : left + _PATCH]
            window = np.outer(*(taper[:n] for n in patch.shape[2:]))
            total[place] += window * patch
            weights[place] += window
    total /= weights
    return from_planes(np.moveaxis(total, 0, 1), channel_axis)


def lowrank(
    y: np.ndarray, channel_axis: int | None, sigma: float, workers: int | None = None
) -> np.ndarray:
    """Local principal components along time, for a still scene."""
    return _by_patches(y, None, channel_axis, sigma, workers)


def _jvp(
    y: np.ndarray, d: np.ndarray, channel_axis: int | None, sigma: float, workers: int | None = None
) -> np.ndarray:
    return _by_patches(y, d, channel_axis, sigma, workers)


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        clearhub.Denoiser(
            "lowrank",
            lowrank,
            jvp=_jvp,
            citation=_papers.LOW_RANK,
            refit_strength=1.2,
            ndim=2,
            margin=_PATCH,
            period=_STEP,
            time=True,
            time_margin=0,
            operators=False,
            numpy_only=True,
            run_length=_RUN,
        )
    ]
