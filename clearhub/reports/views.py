"""Which planes a page shows of each channel, and their values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from clearhub.arrays import Index
from clearhub.io.axes import by_letter
from clearhub.reports.images import Images, Source
from clearhub.reports.recorded import RecordedChannel

NOUNS = {"T": "frame", "Z": "slice", "Y": "row", "X": "column"}
#: The longest part that is read: of a plane, of one under an operator, of a signal, and in depth.
_SIDE, _SIDE_UNDER_OPERATOR, _LENGTH, _DEPTH = 2048, 768, 4000, 512
_SLICES_TRIED = 9


@dataclass(frozen=True)
class Part:
    """What gets pictures of its own: a channel, or one colour of it unless it is a photograph."""

    channel: RecordedChannel
    colours: range

    @property
    def title(self) -> str:
        is_sample = "S" in self.channel.record["input"]["axes"] and len(self.colours) == 1
        is_sample = is_sample and self.channel.colour is None  # Or its own title names it.
        return ", ".join(
            filter(None, (self.channel.title, f"colour {self.colours[0]}" * is_sample))
        )


@dataclass(frozen=True)
class View:
    """A plane or a line through a part. Its arrays have the `shown` axes, and then the colours."""

    part: Part
    shown: str
    #: Its position along the other axes, as a share of their length, which suits any grid.
    at: dict[str, float] = field(default_factory=dict)
    #: The share of each shown axis that it takes, around the middle.
    shares: dict[str, float] = field(default_factory=dict)

    def index(self, source: Source) -> Index:
        def along(letter: str, n: int) -> int | slice:
            if letter in self.shown:
                taken = max(round(n * self.shares.get(letter, 1)), 1)
                return slice((n - taken) // 2, (n + taken) // 2)
            if letter == "S":
                return slice(self.part.colours.start, self.part.colours.stop)
            return self.part.channel.number if letter == "C" else int(n * self.at.get(letter, 0.5))

        return tuple(along(letter, n) for letter, n in source.layout.lengths.items())

    def positions(self, source: Source) -> dict[str, range]:
        return {a: source.layout.span(self.index(source), a) for a in source.layout.axes}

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
    lengths = {a: n for a, n in image.layout.lengths.items() if a not in "CS"}
    long = [letter for letter in "XYZT" if lengths.get(letter, 1) > 1] or [*lengths][-1:]
    plane, others = "".join(long[:2])[::-1], long[2:]
    side = _SIDE if images.fitted in (None, image) else _SIDE_UNDER_OPERATOR
    is_regridded = images.data is not None and images.data.shape != image.shape
    most = dict.fromkeys(others, _DEPTH) | dict.fromkeys(plane, side if plane[1:] else _LENGTH)
    shares = {a: 1 if is_regridded else min(n / lengths[a], 1) for a, n in most.items()}
    count = min(lengths["Z"], _SLICES_TRIED) if "Z" in others else 1
    # The middle comes first, and so wins among equals.
    depths = sorted(((n + 0.5) / count for n in range(count)), key=lambda z: abs(z - 0.5))
    trials = [View(part, plane, {"Z": depth}, shares) for depth in depths]
    front = (
        max(trials, key=lambda view: _contrast(view.read(image)).sum()) if trials[1:] else trials[0]
    )
    if not others:
        return [front]
    row = front.positions(image)[plane[0]][int(np.argmax(_contrast(front.read(image))))]
    at = front.at | {plane[0]: (row + 0.5) / lengths[plane[0]]}
    return [front, *(View(part, letter + plane[1], at, shares) for letter in others)]


def _contrast(plane: np.ndarray) -> np.ndarray:
    """Give each row's power about the plane's mean."""
    known = np.isfinite(plane)
    mean = plane[known].mean() if known.any() else math.nan
    return np.nansum((plane - mean) ** 2, axis=(1, 2))


def noise_of(view: View, source: Source, level: np.ndarray) -> np.ndarray | None:
    """Give the standard deviation that the run assumed for each pixel of a view at this level."""
    channel, positions = view.part.channel, view.positions(source)
    first = view.shown[0]
    is_uneven = first in "TZ" and bool(channel["own_noise"])
    stds = np.empty_like(level)
    for row, position in enumerate(positions[first]) if is_uneven else [(slice(None), 0)]:
        t, z = (position if is_uneven and a == first else positions.get(a, [0])[0] for a in "TZ")
        for n, colour in enumerate(view.part.colours):
            if (own := channel.noise_at(level[row, ..., n], colour, (t, z))) is None:
                return None
            stds[row, ..., n] = own
    return stds
