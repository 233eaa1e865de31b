"""Pixels without noise in a noisy image: padding, burnt-in marks, blank frames and saturation.

They show as runs of one value. Noise leaves such runs too where it is sparse, clipped or under one
count. But its runs are ragged: soon after one ends, the value is back. Narrow objects saturate
without any run, and show as a pile of pixels at the greatest value.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from clearhub.arrays import Array, along, counts, namespace
from clearhub.detector.neighbours import all_of, covered

#: The shortest run that counts, and the side of the least saturated area.
RUN, _SOLID = 16, 3
#: So few of a kind may be chance.
_STRAYS = 2
# Set by trial, against `tests/detector`. A value within so many σ of a limit is near it.
_NEAR = 1.5
#: Shares of the pixels: of rough ones that zigzag, and of rough ones in much and in any noise.
_ZIGZAG, _NOISY, _SPARSE = 0.55, 0.3, 0.01
#: The share of runs that may end raggedly, and that of an overexposed area which is solid.
_RAGGED, _COMPACT = 0.3, 0.7
#: A pile at the greatest value is at least this share of the pixels within reach of it. That is
#: 0.06 in a real confocal frame whose noise is cut off, and from 0.77 in an overexposed section.
_PILED = 0.55
#: Under this share of the pile's neighbours lie near it. That section has up to 0.17, and
#: photographs with clipped noise from 0.36.
_STEEP = 0.3
#: Optics raise the neighbours of a saturated pixel by this share of its height. Those of a hot
#: pixel or of burnt-in text are not raised.
_RAISED = 0.2
_KINDS = ("low", "high", "other")

Marks = Iterator[tuple[str, Array]]


@dataclass(frozen=True)
class FlatAreas:
    """The rule by which one channel's noiseless pixels are known. Its data has this range."""

    low: float
    high: float
    #: Whose runs count: those of the least value, the greatest, or any other.
    runs: tuple[str, ...]
    #: Values of which every pixel counts: one that is far from all others, or a piled limit.
    foreign: tuple[float, ...]
    #: How many pixels are at the greatest value, if that is the detector's limit.
    saturated: int
    #: Whether areas of the greatest value count, be they saturated or burnt in.
    solid: bool

    def marks(self, y: Array, axes: Sequence[int]) -> Array:
        xp = namespace(y)
        found = xp.zeros_like(y, dtype=xp.bool)
        for axis in axes if self.runs else ():
            if y.shape[axis] >= RUN:
                found = found | covered(_run_starts(y, axis), axis, RUN)
        for kind, marks in _kinds(y, self.low, self.high).items():
            found = found if kind in self.runs else found & ~marks
        for value in self.foreign:
            found = found | (y == value)
        return found | _solid(y == self.high, axes) if self.solid else found


class FlatAreaSearch:
    """Gathers the evidence for a channel's `FlatAreas`, part by part."""

    def __init__(self, low: float, high: float, mean: float, noise: float) -> None:
        self._low = low
        self._high = high
        self._mean = mean
        self._noise = noise
        self._tally = Counter[str]()

    def add(self, y: Array, axes: Sequence[int], block: Sequence[int]) -> None:
        """Take a part of the data, the axes of its planes, and those of its blocks."""
        last = axes[-1]
        starts = {axis: _run_starts(y, axis) for axis in axes if y.shape[axis] >= RUN}
        found = self._count(
            [*self._values(y, axes), *((f"along {a}", s) for a, s in starts.items())]
        )
        self._tally["in runs"] += found.get(f"along {last}", 0)
        for axis in (axis for axis in starts if found[f"along {axis}"]):
            self._count(self._runs(y, axis, starts[axis]))
        if found["at high"] > 1:
            self._count(self._rims(y, last))
        if found["at high"] >= _SOLID ** len(axes):
            self._count(self._areas(y, axes, block))

    def _count(self, marks: Iterable[tuple[str, Array]]) -> dict[str, int]:
        named = dict(marks)
        self._tally.update(found := dict(zip(named, counts([*named.values()]), strict=True)))
        return found

    def _values(self, y: Array, axes: Sequence[int]) -> Marks:
        """Mark the extremes, the pixels that differ from all neighbours, and those that zigzag."""
        xp = namespace(y)
        yield "pixels", ~xp.isnan(y)
        for kind, value, sign in (("low", self._low, 1), ("high", self._high, -1)):
            yield f"at {kind}", y == value
            yield f"near {kind}", (sign * (y - value) < _NEAR * self._noise) & (y != value)
        # If it is photon noise, its σ at the top is √((high − low) / (mean − low)) times the usual.
        growth = math.sqrt((self._high - self._low) / max(self._mean - self._low, 1e-300))
        yield "within reach", (y > self._high - _NEAR * self._noise * growth) & (y != self._high)
        if min(y.shape[axis] for axis in axes) < 3:
            return
        inner = tuple(slice(1, -1) if a in axes else slice(None) for a in range(y.ndim))
        rough = ~xp.isnan(own := y[inner])
        for axis in axes:
            before, after = (
                y[(*inner[:axis], at, *inner[axis + 1 :])] for at in (slice(0, -2), slice(2, None))
            )
            rises, falls = own > before, own > after
            rough = rough & (rises | (own < before)) & (falls | (own < after))
        yield "rough", rough
        yield "zigzag", rough & (rises == falls)

    def _runs(self, y: Array, axis: int, starts: Array) -> Marks:
        length, first = y.shape[axis] - RUN - 3, along(y, axis, 0, starts.shape[axis])
        for kind, marks in _kinds(first, self._low, self._high).items():
            yield f"runs of {kind}", (own := starts & marks)
            if length > 0:
                value, *later = (
                    along(y, axis, k, k + length) for k in (0, RUN, RUN + 1, RUN + 2, RUN + 3)
                )
                ends = along(own, axis, 0, length) & (later[0] != value)
                back = (later[1] == value) | (later[2] == value) | (later[3] == value)
                yield f"ends of {kind}", ends
                yield f"ragged {kind}", ends & back

    def _rims(self, y: Array, axis: int) -> Marks:
        """Mark the pixels that follow one of the greatest value along an axis, and are lower."""
        following = along(y, axis, 1, None)
        rim = (along(y, axis, 0, -1) == self._high) & (following < self._high)
        yield "rim", rim
        yield "near rim", rim & (following > self._high - _NEAR * self._noise)
        yield "raised rim", rim & (following > self._mean + _RAISED * (self._high - self._mean))

    @property
    def _is_piled(self) -> bool:
        """Whether objects have run into the greatest value, and not noise.

        Noise that is cut off there leaves far more pixels just below, and those lie beside it.
        """
        tally = self._tally
        is_measured = tally["rough"] > _NOISY * tally["pixels"]  # A drawing has flat tops too.
        is_pile = tally["at high"] >= max(_SOLID**2, _PILED * tally["within reach"])
        is_steep = tally["near rim"] < _STEEP * tally["rim"]
        is_raised = tally["raised rim"] > tally["rim"] / 2
        return is_measured and is_pile and is_steep and is_raised

    def _areas(self, y: Array, axes: Sequence[int], block: Sequence[int]) -> Marks:
        """Mark the shape of the greatest value's areas, in the blocks that have enough of it."""
        xp, at = namespace(y), y == self._high
        each = xp.sum(xp.astype(at, y.dtype), axis=tuple(block), keepdims=True)
        yield "solid", _solid(at := at & (each >= _SOLID ** len(axes)), axes)
        yield "in areas", at
        for n, axis in enumerate(axes):
            yield f"joined {n}", (joined := along(at, axis, 1, None) & along(at, axis, 0, -1))
        yield "joined", joined

    @property
    def _rough_share(self) -> float:
        """The share of noisy pixels outside the runs. It is 0 in a drawing, or a smooth image."""
        tally = self._tally
        if tally["rough"] < 200 or tally["zigzag"] < _ZIGZAG * tally["rough"]:
            return 0.0
        return tally["rough"] / max(tally["pixels"] - tally["in runs"], 1)

    @property
    def is_noisy(self) -> bool:
        return self._rough_share > _NOISY

    def result(self) -> FlatAreas | None:
        tally, values = self._tally, {"low": self._low, "high": self._high}
        apart = [kind for kind in values if tally[f"near {kind}"] <= _STRAYS]
        runs = [
            kind
            for kind in _KINDS
            if tally[f"runs of {kind}"] > _STRAYS
            and tally[f"ragged {kind}"] <= _RAGGED * tally[f"ends of {kind}"]
            and (self.is_noisy or (kind in apart and self._rough_share > _SPARSE))
        ]
        # A bar is far longer than it is wide, and so is padding. An overexposed area is not.
        stretches = [
            tally["in areas"] - tally[f"joined {n}"] for n in "01" if f"joined {n}" in tally
        ]
        is_area = "high" in apart or tally["solid"] >= _COMPACT * tally["joined"]
        limited = self.is_noisy and tally["solid"] > 0 and is_area
        saturated = limited and max(stretches) < 4 * min(stretches)
        foreign = [values[kind] for kind in apart if kind in runs or (kind == "high" and limited)]
        if self._is_piled:
            saturated = True
            foreign = list({*foreign, self._high})
        if not (runs or foreign or limited):
            return None
        return FlatAreas(
            self._low,
            self._high,
            tuple(runs),
            tuple(foreign),
            tally["at high"] * saturated,
            limited,
        )


def _kinds(y: Array, low: float, high: float) -> dict[str, Array]:
    return dict(zip(_KINDS, (y == low, y == high, (y != low) & (y != high)), strict=True))


def _run_starts(y: Array, axis: int) -> Array:
    return all_of(along(y, axis, 1, None) == along(y, axis, 0, -1), axis, RUN - 1)


def _solid(marks: Array, axes: Sequence[int]) -> Array:
    """Keep the marks that lie in a solid square."""
    if min(marks.shape[axis] for axis in axes) < _SOLID:
        return marks & ~marks
    for axis in axes:
        marks = all_of(marks, axis, _SOLID)
    for axis in axes:
        marks = covered(marks, axis, _SOLID)
    return marks
