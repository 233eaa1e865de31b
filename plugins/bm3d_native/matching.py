"""Block matching: for every reference patch, the patches nearby that are most like it."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled import aligned, in_threads, inlined, kernel
from .geometry import PATCH, STEP, Grouping, SearchWindow

#: The rows of references in a task.
_BAND_ROWS = 8
#: The columns of references in a task.
_BAND_COLUMNS = 192
#: The value around the image. No patch that holds it is like any that does not.
_FAR = 1e15

u = np.uint64


@dataclass(frozen=True)
class Matches:
    """For each reference: its group's size, and its members as indices into the offsets."""

    sizes: np.ndarray
    members: np.ndarray
    search: SearchWindow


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
    """Put a candidate in its place in a sorted list. Every entry is written, so none need jump."""
    kept = len(members)
    for k in range(kept - 1, 0, -1):
        earlier = distances[u(k - 1)]
        present = distances[u(k)]
        if earlier > distance:
            member = members[u(k - 1)]
        elif present > distance:
            member = offset
        else:
            member = members[u(k)]
        members[u(k)] = member
        distances[u(k)] = min(max(earlier, distance), present)


@kernel
def _match_band(phases: Any, first: Any, search: Any, limit: Any, out: Any, work: Any) -> None:
    """Match a band of references, from the `first` frame, row and column on.

    `phases[frame, p]` holds the columns p, p + 3, p + 6... of a frame with a `border`. The sizes
    come as 1 for each reference that is to get a group, and as 0 for the others.
    """
    sizes, members = out
    sums, worst, distances, candidate, better = work
    offsets, favours, border = search
    columns, kept = members.shape[1:]
    frame, top, left = first
    frames, _, height, width = phases.shape
    flat = phases.reshape(-1)
    stride = u(width)
    plane = height * width
    count = u((columns + 2 + 15) // 16 * 16)
    for row in range(len(members)):
        if not sizes[row].any():
            continue
        distances[:] = limit
        worst[:] = -_FAR
        for column in range(columns):
            if sizes[row, column]:
                worst[column] = limit
        distances[:, 0] = -_FAR
        members[row] = 0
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
            a = sums[0]
            b = sums[1]
            c = sums[2]
            favour = favours[offset]
            any_better = False
            for i in range(count):
                j = i + u(1)
                k = i + u(2)
                candidate[i] = (a[i] + b[i] + c[i]) + (a[j] + b[j] + c[j]) + (a[k] + b[k]) - favour
                any_better |= candidate[i] < worst[i]
            if not any_better:
                continue
            hits = u(0)
            for i in range(u(columns)):
                better[hits] = i
                hits += u(candidate[i] < worst[i])  # A branch here would be mispredicted.
            for hit in range(hits):
                i = better[hit]
                _insert(distances[i], members[row, i], candidate[i], offset)
                worst[i] = distances[i, kept - 1]
        for column in range(columns):
            size = np.int64(sizes[row, column])
            while 0 < 2 * size <= kept and distances[column, 2 * size - 1] < limit:
                size *= 2
            sizes[row, column] = size


def match(
    frames: np.ndarray, search: SearchWindow, grouping: Grouping, workers: int | None
) -> Matches:
    count, _, width = frames.shape
    sizes = search.references(frames.shape).astype(np.uint8)
    shape = sizes.shape
    border = search.radius
    real = frames.dtype.type
    kept = grouping.kept
    # The phases get equal widths, and room for the whole vectors that the kernel reads.
    slack = -(width + 2 * border) % STEP + 20 * STEP
    padded = np.pad(frames, ((0, 0), (border,) * 2, (border, border + slack)), constant_values=_FAR)
    phases = np.stack([padded[..., phase::STEP] for phase in range(STEP)], axis=1)
    phases = np.ascontiguousarray(phases)
    matches = Matches(sizes, np.empty((*shape, kept), np.int16), search)

    # The kernel's distances are sums over a patch, not means.
    favours = grouping.favours(search).astype(real)
    limit = real(grouping.limit * PATCH**2)

    def match_band(first: tuple[int, ...]) -> None:
        frame, top, left = first
        band = np.s_[frame, top : top + _BAND_ROWS, left : left + _BAND_COLUMNS]
        sizes = matches.sizes[band].copy()
        members = matches.members[band].astype(np.int32)
        line = _BAND_COLUMNS + 32
        work = (
            aligned((STEP, line), real),
            aligned((line,), real),
            aligned((line, kept), real),
            aligned((line,), real),
            np.empty(line, np.uint64),
        )
        _match_band(phases, first, (search.offsets, favours, border), limit, (sizes, members), work)
        matches.sizes[band] = sizes
        matches.members[band] = members

    tops = range(0, shape[1], _BAND_ROWS)
    lefts = range(0, shape[2], _BAND_COLUMNS)
    in_threads(match_band, itertools.product(range(count), tops, lefts), workers)
    return matches
