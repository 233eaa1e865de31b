"""Block matching: for every reference patch, the patches nearby that are most like it."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled import aligned, in_threads, inlined, kernel
from .geometry import PATCH, STEP, Grouping, Search

_BAND = 4, 192  # reference rows and columns in a task
_FAR = 1e15  # No patch that leaves the image is like any inside it.

u = np.uint64


@dataclass(frozen=True)
class Matches:
    """For each reference: its group's size, and its members as indices into the offsets."""

    sizes: np.ndarray
    members: np.ndarray
    search: Search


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
def _match_band(phases: Any, first: Any, search: Any, limit: Any, out: Any, work: Any) -> None:
    """Match a band of references, from the `first` frame, row and column on.

    `phases[frame, p]` holds the columns p, p + 3, p + 6... of a frame with a `border`.
    """
    (sizes, members), (sums, worst, distances, found, better) = out, work
    offsets, favours, border = search
    columns, kept = members.shape[1:]
    (frame, top, left), (frames, _, height, width) = first, phases.shape
    flat, stride, plane = phases.reshape(-1), u(width), height * width
    count = u((columns + 2 + 15) // 16 * 16)
    for row in range(len(members)):
        distances[:], worst[:] = limit, limit
        distances[:, 0], members[row] = -_FAR, 0
        y = border + STEP * (top + row)
        for offset in range(1, len(offsets)):
            dt, dy, dx = offsets[offset]
            if not (0 <= frame + dt < frames and border <= y + dy <= height - border - PATCH):
                continue
            for phase in range(STEP):
                x = border + STEP * left + phase
                here = (STEP * frame + x % STEP) * plane + y * width + x // STEP
                there = (STEP * (frame + dt) + (x + dx) % STEP) * plane
                there += (y + dy) * width + (x + dx) // STEP
                _column_sums(sums[phase], flat, u(here), u(there), stride, count)
            a, b, c, favour = sums[0], sums[1], sums[2], favours[offset]
            for i in range(count):
                j, k = i + u(1), i + u(2)
                found[i] = (a[i] + b[i] + c[i]) + (a[j] + b[j] + c[j]) + (a[k] + b[k]) - favour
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


def match(frames: np.ndarray, search: Search, grouping: Grouping, workers: int | None) -> Matches:
    shape = len(frames), *((n - PATCH) // STEP + 1 for n in frames.shape[1:])
    border, real, kept = search.radius, frames.dtype.type, grouping.kept
    slack = -(frames.shape[2] + 2 * border) % STEP + 20 * STEP
    padded = np.pad(frames, ((0, 0), (border,) * 2, (border, border + slack)), constant_values=_FAR)
    phases = np.stack([padded[..., phase::STEP] for phase in range(STEP)], axis=1)
    phases = np.ascontiguousarray(phases)
    matches = Matches(np.empty(shape, np.uint8), np.empty((*shape, kept), np.int16), search)

    tables = search.offsets, real(grouping.favour * PATCH**2) * search.same_place, border

    def one(first: tuple[int, ...]) -> None:
        frame, top, left = first
        band = np.s_[frame, top : top + _BAND[0], left : left + _BAND[1]]
        out = matches.sizes[band].copy(), matches.members[band].astype(np.int32)
        line = _BAND[1] + 32
        shapes = (STEP, line), (line,), (line, kept), (line,)
        work = *(aligned(shape, real) for shape in shapes), np.empty(line, np.uint64)
        _match_band(phases, first, tables, real(grouping.limit * PATCH**2), out, work)
        matches.sizes[band], matches.members[band] = out

    in_threads(one, itertools.product(*map(range, (0, 0, 0), shape, (1, *_BAND))), workers)
    return matches
