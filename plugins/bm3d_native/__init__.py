"""Collaborative filtering, compiled, with exact Jacobians: of planes, of movies and of volumes.

BM3D is by Dabov, Foi, Katkovnik and Egiazarian (2007). All three group patches of 8 × 8, and differ
only in where they seek them.
"""

import functools
from typing import Any

import clearhub

from .. import _papers
from .._arrays import Array, namespace, to_planes
from .._support import count, estimate_of
from .covariance import correlation_of
from .filtering import Filtering, View
from .geometry import PATCH, STEP, SearchWindow

#: The frames on each side that are searched, by default and at most.
_REACH = 8
_FARTHEST = 32
# Radii of the search in a patch's own frame, in the next ones, and in all beyond. Tuned, like the
# weight of a side view, on `benchmarks/time_and_depth.py`.
_IN_A_PLANE = (19,)
_IN_TIME = (14, 4, 4, 3, 3, 2)
_IN_DEPTH = (12, 3, 2, 2)
_SIDEWAYS = (6, 2, 2, 1)
_SIDE_VIEW = 0.5
#: The same for a volume's slices in a reconstruction. Tuned on `benchmarks/deconvolution.py`.
_AS_A_PRIOR = (25,)
#: Slices are unlike if they differ so many times more than neighbouring cells do within one.
_UNLIKE = 1.25
_CELL = 4
#: Planes share their noise if it correlates by more than this.
_SHARED = 0.8
#: From so many planes on, each patch is in so many groups that one reference in four will do.
_MANY_PLANES = 16


@functools.cache
def _search(
    radii: tuple[int, ...], reach: int | None = None, *, is_sparse: bool = False
) -> SearchWindow:
    if reach is not None:
        radii = (*radii, *radii[-1:] * reach)[: reach + 1]
    return SearchWindow(radii, is_sparse=is_sparse)


def _bm3d(
    y: Array,
    channel_axis: int | None,
    sigma: float,
    strength: float = 1.0,
    workers: int | None = None,
    noise_spectrum: Array | None = None,
    is_batch: bool = False,
    is_prior: bool = False,
) -> Filtering:
    search = _search(_IN_A_PLANE)
    if is_prior and is_batch:  # It is called along each axis in turn, so it sees each voxel often.
        search = _search(_AS_A_PRIOR, is_sparse=True)
    views = [View(search)]
    return Filtering(y, channel_axis, sigma, noise_spectrum, strength, workers, views)


def _vbm3d(
    y: Array,
    channel_axis: int | None,
    sigma: float,
    strength: float = 1.0,
    workers: int | None = None,
    noise_spectrum: Array | None = None,
    reach: int = _REACH,
) -> Filtering:
    reach = count("reach", reach, most=_FARTHEST)
    if y.shape[0] == 1:
        search = _search(_IN_A_PLANE)
    elif _planes_share_noise(noise_spectrum, channel_axis):
        search = _search(_IN_A_PLANE + _IN_TIME[1:], reach)
    else:
        search = _search(_IN_TIME, reach, is_sparse=len(y) >= _MANY_PLANES)
    return Filtering(y, channel_axis, sigma, noise_spectrum, strength, workers, [View(search)])


def _time_margin(reach: int = _REACH) -> int:
    """Groups chain further, but what comes from there is under a hundredth of the noise."""
    return 3 * count("reach", reach, most=_FARTHEST) // 2


def _bm4d(
    y: Array,
    channel_axis: int | None,
    sigma: float,
    strength: float = 1.0,
    workers: int | None = None,
    noise_spectrum: Array | None = None,
) -> Filtering:
    grey = namespace(y).mean(to_planes(y, channel_axis), axis=0)
    if grey.ndim < 2:
        raise clearhub.InputError("'bm4d-native' filters 2-D images and volumes, and not a signal.")
    if grey.ndim == 2 or len(grey) == 1:
        views = [View(_search(_IN_A_PLANE))]
    elif _planes_share_noise(noise_spectrum, channel_axis):
        views = [View(_search(_IN_A_PLANE + _IN_DEPTH[1:]))]
    else:
        views = [View(_search(_IN_DEPTH, is_sparse=len(grey) >= _MANY_PLANES))]
        if _has_side_views(grey):
            views += [View(_search(_SIDEWAYS, is_sparse=True), axis, _SIDE_VIEW) for axis in (2, 3)]
    return Filtering(y, channel_axis, sigma, noise_spectrum, strength, workers, views)


def _planes_share_noise(spectrum: Array | None, channel_axis: int | None) -> bool:
    """Say whether neighbours add so little that a patch's own plane is the place to search."""
    correlation = correlation_of(spectrum, channel_axis)
    if correlation is None or len(correlation) == 1:
        return False
    frame, row, column = (side // 2 for side in correlation.shape)
    return bool(correlation[frame + 1, row, column] > _SHARED)


def _has_side_views(volume: Array) -> bool:
    """Say whether a patch fits across the slices, and these are as alike as nearby pixels."""
    if min(volume.shape) < PATCH:  # A mirrored slice would bring its noise twice.
        return False
    xp = namespace(volume)
    rows, columns = (n // _CELL for n in volume.shape[1:])
    cells = volume[:, : rows * _CELL, : columns * _CELL]
    cells = xp.mean(xp.reshape(cells, (-1, rows, _CELL, columns, _CELL)), axis=(2, 4))
    cells = cells - xp.mean(cells, axis=(1, 2), keepdims=True)
    across, *within = (float(xp.mean(xp.diff(cells, axis=axis) ** 2)) for axis in range(3))
    return across <= _UNLIKE * sum(within) / 2


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    def spec(name: str, linearize: Any, summary: str, **facts: Any) -> clearhub.Denoiser:
        return clearhub.Denoiser(
            name,
            estimate_of(linearize, summary),
            linearize=linearize,
            refit_strength=2.0,
            margin=32,
            operators=False,
            numpy_only=True,
            cuda=True,
            **facts,
        )

    in_time = {
        "ndim": 2,
        "time": True,
        "period": 2 * STEP,
        "time_margin": _time_margin,
        "citation": _papers.BM3D_OF_MOVIES,
    }
    return [
        spec(
            "bm3d-native", _bm3d, "BM3D, free and fast.", ndim=2, period=STEP, citation=_papers.BM3D
        ),
        spec("vbm3d", _vbm3d, "BM3D whose groups reach into the frames nearby.", **in_time),
        spec(
            "bm4d-native",
            _bm4d,
            "BM3D of a volume, in all three directions.",
            depth_margin=12,
            period=2 * STEP,
            citation=_papers.BM3D_OF_VOLUMES,
        ),
    ]
