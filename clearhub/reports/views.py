"""Which planes a page shows of each channel, and their values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from clearhub.arrays import Index
from clearhub.io.axes import by_letter
from clearhub.pages.words import joined
from clearhub.reports.images import Images, Source
from clearhub.reports.recorded import RecordedChannel

NOUNS = {"T": "frame", "Z": "slice", "Y": "row", "X": "column"}
# The most pixels that are read along an axis.
_SIDE = 2048
_SIDE_UNDER_OPERATOR = 768
_SIGNAL_LENGTH = 4000
_DEPTH = 512
_SLICES_TRIED = 9


@dataclass(frozen=True)
class Part:
    """What gets pictures of its own: a channel, or one colour of it unless it is a photograph."""

    channel: RecordedChannel
    colours: range

    @property
    def title(self) -> str:
        is_one_colour = "S" in self.channel.record["input"]["axes"] and len(self.colours) == 1
        # The title of a colour that was kept apart names it already.
        if is_one_colour and self.channel.colour is None:
            return joined(self.channel.title, f"colour {self.colours[0]}")
        return self.channel.title


@dataclass(frozen=True)
class View:
    """A plane or a line through a part. Its arrays have the `shown` axes, and then the colours."""

    part: Part
    shown: str
    #: Its position along the other axes, as a share of their length, which suits any grid.
    place: dict[str, float] = field(default_factory=dict)
    #: The share of each shown axis that it takes, around the middle.
    shares: dict[str, float] = field(default_factory=dict)
    #: Or the very indices, on one grid.
    crop: dict[str, range] = field(default_factory=dict)

    def index(self, source: Source) -> Index:
        def along(letter: str, n: int) -> int | slice:
            if letter in self.crop:
                return slice(self.crop[letter].start, self.crop[letter].stop)
            if letter in self.shown:
                taken = max(round(n * self.shares.get(letter, 1)), 1)
                return slice((n - taken) // 2, (n + taken) // 2)
            if letter == "S":
                return slice(self.part.colours.start, self.part.colours.stop)
            if letter == "C":
                return self.part.channel.number
            return int(n * self.place.get(letter, 0.5))

        return tuple(along(letter, n) for letter, n in source.layout.lengths.items())

    def positions(self, source: Source) -> dict[str, range]:
        return {
            letter: source.layout.span(self.index(source), letter) for letter in source.layout.axes
        }

    def read(self, source: Source) -> np.ndarray:
        index = self.index(source)
        return by_letter(source[index], source.layout.letters(index), self.shown + "S")


def parts_of(channels: list[RecordedChannel], image: Source) -> Iterator[Part]:
    count = dict(zip(image.layout.axes, image.shape, strict=True)).get("S", 1)
    for channel in channels:
        if count == 3 and not channel["colours"]:
            yield Part(channel, range(3))
        else:
            yield from (Part(channel.of_colour(n), range(n, n + 1)) for n in range(count))


def views_of(part: Part, images: Images) -> list[View]:
    """Give the plane with the most contrast, and side views through its row with the most."""
    image = images.result
    lengths = {letter: n for letter, n in image.layout.lengths.items() if letter not in "CS"}
    long_axes = [letter for letter in "XYZT" if lengths.get(letter, 1) > 1] or [*lengths][-1:]
    plane = "".join(reversed(long_axes[:2]))
    others = long_axes[2:]
    shares = _shares(images, plane, others)

    count = min(lengths["Z"], _SLICES_TRIED) if "Z" in others else 1
    # The middle comes first, and so wins among equals.
    depths = sorted(((n + 0.5) / count for n in range(count)), key=lambda z: abs(z - 0.5))
    trials = [View(part, plane, {"Z": depth}, shares) for depth in depths]
    front = trials[0]
    if len(trials) > 1:
        front = max(trials, key=lambda view: _contrast(view.read(image)).sum())
    if not others:
        return [front]

    down = plane[0]
    across = plane[1]
    row = front.positions(image)[down][int(np.argmax(_contrast(front.read(image))))]
    place = front.place | {down: (row + 0.5) / lengths[down]}
    return [front, *(View(part, letter + across, place, shares) for letter in others)]


def _shares(images: Images, plane: str, others: list[str]) -> dict[str, float]:
    """Give the share of each axis that is read. Data and result on two grids are read whole."""
    image = images.result
    if images.data is not None and images.data.shape != image.shape:
        return dict.fromkeys([*others, *plane], 1)
    if len(plane) == 1:
        side = _SIGNAL_LENGTH
    elif images.fitted in (None, image):
        side = _SIDE
    else:
        side = _SIDE_UNDER_OPERATOR
    most = dict.fromkeys(others, _DEPTH) | dict.fromkeys(plane, side)
    return {letter: min(n / image.layout.lengths[letter], 1) for letter, n in most.items()}


def _contrast(plane: np.ndarray) -> np.ndarray:
    """Give each row's power about the plane's mean."""
    known = np.isfinite(plane)
    mean = plane[known].mean() if known.any() else math.nan
    return np.nansum((plane - mean) ** 2, axis=(1, 2))


def field_of(view: View, source: Source) -> np.ndarray | None:
    """Give the noise's field in a view, if it has one."""
    field = view.part.channel.field
    if field is None:
        return None
    return view.read(Source(source.layout, source.layout.spread(field, "The field").__getitem__))


def noise_of(view: View, source: Source, level: np.ndarray) -> np.ndarray | None:
    """Give the standard deviation that the run assumed for each pixel of a view at this level."""
    channel = view.part.channel
    positions = view.positions(source)
    first_plane = {letter: positions.get(letter, [0])[0] for letter in "TZ"}
    down = view.shown[0]
    rows: list[tuple[int | slice, dict[str, int]]] = [(slice(None), first_plane)]
    if down in "TZ" and channel["own_noise"]:
        # Each row of a side view lies in another plane, which may have its own noise.
        rows = [(row, first_plane | {down: index}) for row, index in enumerate(positions[down])]
    stds = np.empty_like(level)
    for row, plane in rows:
        for index, colour in enumerate(view.part.colours):
            std = channel.noise_at(level[row, ..., index], colour, (plane["T"], plane["Z"]))
            if std is None:
                return None
            stds[row, ..., index] = std
    field = field_of(view, source)
    return stds if field is None else stds * field
