"""Block matching: for every reference patch, the patches nearby that are most like it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled import aligned, in_threads, inlined, kernel
from .geometry import OFFSETS, PATCH, SEARCH, STEP

_BAND = 4, 192  # reference rows and columns in a task
_FAR = 1e15  # No patch that leaves the image is like any inside it.

u = np.uint64


@dataclass(frozen=True)
class Matches:
    """For each reference: its group's size, and its members as indices into `OFFSETS`."""

    sizes: np.ndarray
    members: np.ndarray


@inlined
def _column_sums(out: Any, image: Any, here: Any, there: Any, stride: Any, count: Any) -> None:
    for i in range(count):
        total = out.dtype.type(0)
        for k in range(PATCH):
            step = image[here + u(k) * stride + i] - image[there + u(k) * stride + i]
            total += step * step
        out[i] = total


@inlined
def _insert(distances: Any, members: Any, distance: Any, offset: int) -> None:
    """Put a candidate in its place in a sorted list, without a branch."""
    kept = len(members)
    for k in range(kept - 1, 0, -1):
        earlier, own = distances[u(k - 1)], distances[u(k)]
        moves = earlier > distance
        members[u(k)] = members[u(k - 1)] if moves else offset if own > distance else members[u(k)]
        distances[u(k)] = min(max(earlier, distance), own)


@kernel
def _match_band(
    phases: Any, top: int, left: int, offsets: Any, limit: Any, out: Any, work: Any
) -> None:
    """Match a band of references. `phases[p]` holds the image's columns p, p + 3, p + 6..."""
    (sizes, members), (sums, worst, distances, found, better) = out, work
    columns, kept = members.shape[1:]
    flat, stride, plane = phases.reshape(-1), u(phases.shape[2]), phases[0].size
    count = u((columns + 2 + 15) // 16 * 16)
    for row in range(len(members)):
        distances[:], worst[:] = limit, limit
        distances[:, 0], members[row] = -1, 0
        y = SEARCH + STEP * (top + row)
        for offset in range(1, len(offsets)):
            dy, dx = offsets[offset]
            for phase in range(STEP):
                x = SEARCH + STEP * left + phase
                here = x % STEP * plane + y * phases.shape[2] + x // STEP
                there = (x + dx) % STEP * plane + (y + dy) * phases.shape[2] + (x + dx) // STEP
                _column_sums(sums[phase], flat, u(here), u(there), stride, count)
            a, b, c = sums[0], sums[1], sums[2]
            for i in range(count):
                j, k = i + u(1), i + u(2)
                found[i] = (a[i] + b[i] + c[i]) + (a[j] + b[j] + c[j]) + (a[k] + b[k])
            hits = u(0)
            for i in range(u(columns)):
                better[hits] = i
                hits += u(found[i] < worst[i])
            for hit in range(hits):
                i = better[hit]
                _insert(distances[i], members[row, i], found[i], offset)
                worst[i] = distances[i, kept - 1]
        for column in range(columns):
            size = 1
            while 2 * size <= kept and distances[column, 2 * size - 1] < limit:
                size *= 2
            sizes[row, column] = size


def match(image: np.ndarray, kept: int, limit: float, workers: int | None) -> Matches:
    rows, columns = ((n - PATCH) // STEP + 1 for n in image.shape)
    slack = -(image.shape[1] + 2 * SEARCH) % STEP + 20 * STEP
    padded = np.pad(image, ((SEARCH, SEARCH), (SEARCH, SEARCH + slack)), constant_values=_FAR)
    phases = np.stack([padded[:, phase::STEP] for phase in range(STEP)])
    matches = Matches(
        np.empty((rows, columns), np.uint8), np.empty((rows, columns, kept), np.int16)
    )
    real = image.dtype.type

    def one(corner: tuple[int, int]) -> None:
        band = np.s_[corner[0] : corner[0] + _BAND[0], corner[1] : corner[1] + _BAND[1]]
        out = matches.sizes[band].copy(), matches.members[band].astype(np.int32)
        line = _BAND[1] + 32
        shapes = (STEP, line), (line,), (line, kept), (line,)
        work = *(aligned(shape, real) for shape in shapes), np.empty(line, np.uint64)
        _match_band(phases, *corner, OFFSETS, real(limit * PATCH**2), out, work)
        matches.sizes[band], matches.members[band] = out

    corners = [(r, c) for r in range(0, rows, _BAND[0]) for c in range(0, columns, _BAND[1])]
    in_threads(one, corners, workers)
    return matches
