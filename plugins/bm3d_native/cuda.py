"""BM3D over a run of frames on a GPU: the tables and the launches of its kernels."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._arrays import Array, kernels, like, namespace
from .covariance import LEAST_VARIANCE
from .geometry import PATCH, STEP, WINDOW, Grouping, SearchWindow, transforms

_MATCHING = Path(__file__).with_name("matching.cu")
_FILTERING = Path(__file__).with_name("filtering.cu")
#: The candidates that a thread measures at once.
_STRIP = 8
#: The warps of a block. Each has one reference.
_WARPS = 4


@dataclass(frozen=True)
class Groups:
    """For each reference: its group's size, and its members as indices into the offsets."""

    sizes: Array
    members: Array
    offsets: Array


@functools.cache
def _strips(search: SearchWindow) -> tuple[np.ndarray, np.ndarray]:
    """Cover a search with strips down its columns.

    Give the offset at which each starts, of the shape (3, strips), and the index of each offset
    that it holds, of the shape (`_STRIP`, strips). That is −1 outside the search.
    """
    ranks = {tuple(offset): n for n, offset in enumerate(search.offsets.tolist())}
    tops: dict[int, int] = {}
    for dt, dy, _ in ranks:
        tops[dt] = min(dy, tops.get(dt, dy))
    firsts = [(dt, dy, dx) for dt, dy, dx in ranks if (dy - tops[dt]) % _STRIP == 0]
    # Near ones first, which saves insertions, but neighbours in a row stay together.
    firsts.sort(key=lambda first: (abs(first[0]), abs(first[1] + _STRIP // 2), first))
    held = [[ranks.get((dt, dy + s, dx), -1) for dt, dy, dx in firsts] for s in range(_STRIP)]
    return np.array(firsts, np.int32).T.copy(), np.array(held, np.int32)


def match(frames: Array, search: SearchWindow, grouping: Grouping, workers: int | None) -> Groups:
    xp = namespace(frames)
    kept = grouping.kept
    references = search.references(frames.shape).astype(np.uint8)
    shape = references.shape
    tables = (*_strips(search), search.offsets.astype(np.int32))
    strips, ranks, offsets = (xp.asarray(table, device=frames.device) for table in tables)
    favours = xp.asarray(grouping.favours(search), dtype=frames.dtype, device=frames.device)
    members = kernels.empty((*shape, kept), frames, xp.int16)
    sizes = xp.asarray(references, device=frames.device)
    kernels.launch(
        *(_MATCHING, "match", kernels.blocks_for(math.prod(shape), _WARPS), 32 * _WARPS),
        *(frames, strips, ranks, strips.shape[1], *frames.shape, kept),
        *(grouping.limit * PATCH**2, favours, members, sizes),
        PATCH=PATCH,
        STEP=STEP,
        STRIP=_STRIP,
        THREADS=32 * _WARPS,
    )
    return Groups(sizes, members, offsets)


def sums(
    images: Sequence[Array],
    groups: Groups,
    wiener: bool,
    level: float,
    covariances: np.ndarray | None,
    workers: int | None,
) -> tuple[Array, Array]:
    y = images[0]
    xp = namespace(images[0])
    # The sums' fixed point is fitted to the peaks of the data and of its tangent, if there is one.
    # They stay on the device, so nothing waits.
    peaks = xp.stack([xp.max(xp.abs(x)) for x in (y, images[len(images) // 2])])
    forward, inverse = (tuple(table.ravel()) for table in transforms(wiener=wiener))
    launch = functools.partial(
        kernels.launch,
        _FILTERING,
        STEP=STEP,
        KEPT=groups.members.shape[-1],
        WIENER=wiener,
        IMAGES=len(images),
        FORWARD=forward,
        INVERSE=inverse,
        WINDOW=tuple(WINDOW),
        CORRELATED=covariances is not None,
        LEAST_VARIANCE=(LEAST_VARIANCE,),
    )
    table = [peaks, 0, 0, 0]  # White noise has none, and this is not read.
    if covariances is not None:
        table = [like(covariances, y), *(length // 2 for length in covariances.shape[:3])]
    fixed = xp.zeros((2, *y.shape), dtype=xp.int64, device=y.device)
    unused = [peaks] * (4 - len(images))  # The kernel has four pointers to images.
    launch(
        *("filter", y.shape[0] * math.prod(groups.sizes.shape), PATCH**2),
        *(*images, *unused, groups.members, groups.sizes, groups.offsets),
        *(peaks, float(level), *table, *y.shape, fixed),
    )
    out = kernels.empty(fixed.shape, y)
    planes = y.shape[0] * y.shape[1]
    blocks = kernels.blocks_for(math.prod(y.shape))
    launch("finish", blocks, kernels.THREADS, fixed, peaks, planes, *y.shape[2:], out)
    return out[0], out[1]
