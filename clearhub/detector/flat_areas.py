"""Pixels without noise in a noisy image: padding, burnt-in marks, blank frames and saturation.

They show as runs of one value. Noise leaves such runs too where it is sparse, clipped or under one
count. But its runs are ragged: soon after one ends, the value is back. Narrow objects saturate
without any run, and show as a pile of pixels at the greatest value.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import array_api_compat as compat

from clearhub.arrays import Array, along, counts, namespace

#: The shortest run that counts, in pixels.
RUN = 16
#: The side of the least saturated area, in pixels.
_SOLID_SIDE = 3
#: So few of a kind may be chance.
_STRAYS = 2
#: The fewest rough pixels that can show noise.
_LEAST_ROUGH = 200

# Those below were set by trial, against `tests/detector`.
#: A value within so many σ of a limit is near it.
_NEAR = 1.5
#: In noise, at least this share of the rough pixels zigzag. White noise has 2/3.
_ZIGZAG_SHARE = 0.55
#: An image is noisy if more than this share of its pixels are rough.
_NOISY_SHARE = 0.3
#: It has some noise if more than this share are.
_SPARSE_SHARE = 0.01
#: At most this share of the runs of a flat area end raggedly.
_RAGGED_SHARE = 0.3
#: At least this share of an overexposed area is solid.
_SOLID_SHARE = 0.7
#: A pile at the greatest value is at least this share of the pixels within reach of it. That is
#: 0.06 in a real confocal frame whose noise is cut off, and from 0.77 in an overexposed section.
_PILED = 0.55
#: Under this share of the pile's neighbours lie near it. That section has up to 0.17, and
#: photographs with clipped noise from 0.36.
_STEEP = 0.3
#: Optics raise the neighbours of a saturated pixel by this share of its height. Those of a hot
#: pixel or of burnt-in text are not raised.
_RAISED = 0.2


class _Value(Enum):
    """The channel's least value, its greatest, or any other."""

    LOW = auto()
    HIGH = auto()
    OTHER = auto()


class _Pixels(Enum):
    """The kinds of pixel that are counted. Some are counted for each `_Value`, or each axis."""

    #: Those with data.
    ALL = auto()
    #: For either limit: those at it, and those near it but not at it.
    AT = auto()
    NEAR = auto()
    #: Those below the greatest value that photon noise could have carried there.
    WITHIN_REACH = auto()
    #: Those that differ from all their nearest neighbours.
    ROUGH = auto()
    #: Rough ones that are above both their neighbours in a row, or below both.
    ZIGZAG = auto()
    #: For each axis of a plane: those at which a run along it starts.
    STARTS_ALONG = auto()
    #: For each value: where a run of it starts, where one ends, and where it is then soon back.
    RUN_STARTS = auto()
    RUN_ENDS = auto()
    RAGGED_ENDS = auto()
    #: Lower ones that follow the greatest value in a row; those near it; those that are raised.
    RIM = auto()
    NEAR_RIM = auto()
    RAISED_RIM = auto()
    #: Those of the greatest value, in the blocks that have enough of them for an area.
    IN_AREAS = auto()
    #: Of these: the ones in a solid square, and for each axis the ones whose next is one too.
    SOLID = auto()
    JOINED = auto()


#: What is counted, each with the marks of its pixels.
_Marks = Iterator[tuple[Hashable, Array]]
#: A plane's axes are told apart by their place from the end, since a signal has only the last.
_LAST_AXIS = -1


@dataclass(frozen=True)
class FlatAreas:
    """The rule by which one channel's noiseless pixels are known. Its data has this range."""

    low: float
    high: float
    #: The values whose runs count.
    runs: tuple[_Value, ...]
    #: Values of which every pixel counts: one that is far from all others, or a piled limit.
    foreign: tuple[float, ...]
    #: How many pixels are at the greatest value, if that is the detector's limit.
    saturated: int
    #: Whether areas of the greatest value count, be they saturated or burnt in.
    solid: bool

    def marks(self, y: Array, axes: Sequence[int]) -> Array:
        """Mark them in `y`, whose planes have these `axes`."""
        xp = namespace(y)
        is_flat = xp.zeros_like(y, dtype=xp.bool)
        for axis in axes:
            if self.runs and y.shape[axis] >= RUN:
                is_flat = is_flat | _covered(_run_starts(y, axis), axis, RUN)
        for value, has_value in _by_value(y, self.low, self.high).items():
            if value not in self.runs:
                is_flat = is_flat & ~has_value
        for number in self.foreign:
            is_flat = is_flat | (y == number)
        if self.solid:
            is_flat = is_flat | _in_solid_squares(y == self.high, axes)
        return is_flat


class FlatAreaSearch:
    """Gathers the evidence for a channel's `FlatAreas`, part by part.

    It takes the channel's least, greatest and mean value, and its noise's σ.
    """

    def __init__(self, low: float, high: float, mean: float, noise: float) -> None:
        self._low = low
        self._high = high
        self._mean = mean
        self._noise = noise
        self._tally = Counter[Hashable]()

    def add(self, y: Array, axes: Sequence[int], block: Sequence[int]) -> None:
        """Take a part of the data, the axes of its planes, and those of its blocks."""
        starts = {
            place: _run_starts(y, axis)
            for place, axis in _from_the_end(axes)
            if y.shape[axis] >= RUN
        }
        along_axes = [((_Pixels.STARTS_ALONG, place), marks) for place, marks in starts.items()]
        in_part = self._count([*self._limits(y), *_roughness(y, axes), *along_axes])
        for place, marks in starts.items():
            if in_part[_Pixels.STARTS_ALONG, place]:
                self._count(self._runs(y, axes[place], marks))
        at_high = in_part[_Pixels.AT, _Value.HIGH]
        if at_high > 1:
            self._count(self._rims(y, axes[_LAST_AXIS]))
        if at_high >= _SOLID_SIDE ** len(axes):
            self._count(self._areas(y, axes, block))

    def _count(self, marks: Iterable[tuple[Hashable, Array]]) -> dict[Hashable, int]:
        """Add to the tally, in one wait for a GPU. Give what was added."""
        by_kind = dict(marks)
        added = dict(zip(by_kind, counts(list(by_kind.values())), strict=True))
        self._tally.update(added)
        return added

    def _limits(self, y: Array) -> _Marks:
        near = _NEAR * self._noise
        yield _Pixels.ALL, ~namespace(y).isnan(y)
        yield (_Pixels.AT, _Value.LOW), y == self._low
        yield (_Pixels.NEAR, _Value.LOW), (y - self._low < near) & (y != self._low)
        yield (_Pixels.AT, _Value.HIGH), y == self._high
        yield (_Pixels.NEAR, _Value.HIGH), (self._high - y < near) & (y != self._high)
        # If it is photon noise, its σ at the top is √((high − low) / (mean − low)) times the usual.
        growth = math.sqrt((self._high - self._low) / max(self._mean - self._low, 1e-300))
        yield _Pixels.WITHIN_REACH, (y > self._high - near * growth) & (y != self._high)

    def _runs(self, y: Array, axis: int, starts: Array) -> _Marks:
        # The number of places at which a run and the four pixels after it fit.
        places = y.shape[axis] - RUN - 3

        def ahead(distance: int) -> Array:
            return along(y, axis, distance, distance + places)

        first_pixels = along(y, axis, 0, starts.shape[axis])
        for value, has_value in _by_value(first_pixels, self._low, self._high).items():
            starts_of_value = starts & has_value
            yield (_Pixels.RUN_STARTS, value), starts_of_value
            if places > 0:
                run = ahead(0)
                ends = along(starts_of_value, axis, 0, places) & (ahead(RUN) != run)
                is_back = (
                    (ahead(RUN + 1) == run) | (ahead(RUN + 2) == run) | (ahead(RUN + 3) == run)
                )
                yield (_Pixels.RUN_ENDS, value), ends
                yield (_Pixels.RAGGED_ENDS, value), ends & is_back

    def _rims(self, y: Array, axis: int) -> _Marks:
        following = along(y, axis, 1, None)
        rim = (along(y, axis, 0, -1) == self._high) & (following < self._high)
        raised_level = self._mean + _RAISED * (self._high - self._mean)
        yield _Pixels.RIM, rim
        yield _Pixels.NEAR_RIM, rim & (following > self._high - _NEAR * self._noise)
        yield _Pixels.RAISED_RIM, rim & (following > raised_level)

    def _areas(self, y: Array, axes: Sequence[int], block: Sequence[int]) -> _Marks:
        xp = namespace(y)
        in_areas = y == self._high
        per_block = xp.sum(xp.astype(in_areas, y.dtype), axis=tuple(block), keepdims=True)
        in_areas = in_areas & (per_block >= _SOLID_SIDE ** len(axes))
        yield _Pixels.IN_AREAS, in_areas
        yield _Pixels.SOLID, _in_solid_squares(in_areas, axes)
        for place, axis in _from_the_end(axes):
            joined = along(in_areas, axis, 1, None) & along(in_areas, axis, 0, -1)
            yield (_Pixels.JOINED, place), joined

    @property
    def is_noisy(self) -> bool:
        return self._rough_share() > _NOISY_SHARE

    def result(self) -> FlatAreas | None:
        runs = tuple(value for value in _Value if self._has_flat_runs(value))
        has_areas = self._has_areas_of_high()
        is_piled = self._is_piled()
        foreign = []
        if self._is_apart(_Value.LOW) and _Value.LOW in runs:
            foreign.append(self._low)
        if is_piled or (self._is_apart(_Value.HIGH) and (_Value.HIGH in runs or has_areas)):
            foreign.append(self._high)
        if not (runs or foreign or has_areas):
            return None
        is_saturated = is_piled or (has_areas and self._areas_are_round())
        saturated = self._tally[_Pixels.AT, _Value.HIGH] if is_saturated else 0
        return FlatAreas(self._low, self._high, runs, tuple(foreign), saturated, has_areas)

    def _rough_share(self) -> float:
        """Give the share of noisy pixels outside the runs: 0 in a drawing, or a smooth image."""
        tally = self._tally
        rough = tally[_Pixels.ROUGH]
        if rough < _LEAST_ROUGH or tally[_Pixels.ZIGZAG] < _ZIGZAG_SHARE * rough:
            return 0.0
        return rough / max(tally[_Pixels.ALL] - tally[_Pixels.STARTS_ALONG, _LAST_AXIS], 1)

    def _is_apart(self, value: _Value) -> bool:
        """Say whether this is a limit that hardly any other pixel comes near."""
        return value is not _Value.OTHER and self._tally[_Pixels.NEAR, value] <= _STRAYS

    def _has_flat_runs(self, value: _Value) -> bool:
        """Say whether the runs of this value are areas without noise, in an image that has some."""
        tally = self._tally
        if tally[_Pixels.RUN_STARTS, value] <= _STRAYS:
            return False
        if tally[_Pixels.RAGGED_ENDS, value] > _RAGGED_SHARE * tally[_Pixels.RUN_ENDS, value]:
            return False
        return self.is_noisy or (self._is_apart(value) and self._rough_share() > _SPARSE_SHARE)

    def _has_areas_of_high(self) -> bool:
        """Say whether the greatest value fills areas, as clipped noise does not."""
        solid = self._tally[_Pixels.SOLID]
        is_compact = solid >= _SOLID_SHARE * self._tally[_Pixels.JOINED, _LAST_AXIS]
        return self.is_noisy and solid > 0 and (is_compact or self._is_apart(_Value.HIGH))

    def _areas_are_round(self) -> bool:
        """Tell overexposed areas from a bar or padding, which is far longer than it is wide."""
        tally = self._tally
        # Each unbroken stretch along an axis has one pixel that is not joined to its next.
        stretches = [
            tally[_Pixels.IN_AREAS] - tally[_Pixels.JOINED, place]
            for place in (_LAST_AXIS - 1, _LAST_AXIS)
            if (_Pixels.JOINED, place) in tally
        ]
        return max(stretches) < 4 * min(stretches)

    def _is_piled(self) -> bool:
        """Say whether objects have run into the greatest value, and not noise.

        Noise that is cut off there leaves far more pixels just below, and those lie beside it.
        """
        tally = self._tally
        # A drawing has flat tops too.
        is_measured = tally[_Pixels.ROUGH] > _NOISY_SHARE * tally[_Pixels.ALL]
        least_pile = max(_SOLID_SIDE**2, _PILED * tally[_Pixels.WITHIN_REACH])
        is_pile = tally[_Pixels.AT, _Value.HIGH] >= least_pile
        is_steep = tally[_Pixels.NEAR_RIM] < _STEEP * tally[_Pixels.RIM]
        is_raised = tally[_Pixels.RAISED_RIM] > tally[_Pixels.RIM] / 2
        return is_measured and is_pile and is_steep and is_raised


def _from_the_end(axes: Sequence[int]) -> Iterator[tuple[int, int]]:
    return enumerate(axes, start=-len(axes))


def _roughness(y: Array, axes: Sequence[int]) -> _Marks:
    if min(y.shape[axis] for axis in axes) < 3:
        return
    inner = tuple(slice(1, -1) if axis in axes else slice(None) for axis in range(y.ndim))
    centre = y[inner]
    rough = ~namespace(y).isnan(centre)
    for axis in axes:
        before = y[(*inner[:axis], slice(0, -2), *inner[axis + 1 :])]
        after = y[(*inner[:axis], slice(2, None), *inner[axis + 1 :])]
        rises = centre > before
        falls = centre > after
        # `!=` would count a missing neighbour as one that differs.
        rough = rough & (rises | (centre < before)) & (falls | (centre < after))
    yield _Pixels.ROUGH, rough
    yield _Pixels.ZIGZAG, rough & (rises == falls)


def _by_value(y: Array, low: float, high: float) -> dict[_Value, Array]:
    return {_Value.LOW: y == low, _Value.HIGH: y == high, _Value.OTHER: (y != low) & (y != high)}


def _run_starts(y: Array, axis: int) -> Array:
    """Mark where `RUN` equal values in a row start. The axis gets shorter by one less."""
    return _starts(along(y, axis, 1, None) == along(y, axis, 0, -1), axis, RUN - 1)


def _in_solid_squares(marks: Array, axes: Sequence[int]) -> Array:
    """Keep the marks that lie in a solid square."""
    if min(marks.shape[axis] for axis in axes) < _SOLID_SIDE:
        return namespace(marks).zeros_like(marks)
    for axis in axes:
        marks = _starts(marks, axis, _SOLID_SIDE)
    for axis in axes:
        marks = _covered(marks, axis, _SOLID_SIDE)
    return marks


def _starts(marks: Array, axis: int, length: int) -> Array:
    """Mark where `length` marks in a row start. The axis gets shorter by one less."""
    reached = 1
    while reached < length:  # Each pass doubles the length of the rows that are marked.
        shift = min(reached, length - reached)
        marks = along(marks, axis, shift, None) & along(marks, axis, 0, -shift)
        reached += shift
    return marks


def _covered(starts: Array, axis: int, length: int) -> Array:
    """Undo `_starts`: mark `length` pixels from each start."""
    xp = namespace(starts)
    shape = list(starts.shape)
    shape[axis] = length - 1
    no_start = xp.ones(tuple(shape), dtype=xp.bool, device=compat.device(starts))
    return ~_starts(xp.concat([no_start, ~starts, no_start], axis=axis), axis, length)
