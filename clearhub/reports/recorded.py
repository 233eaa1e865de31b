"""One channel's part of a record, or that of one of its colours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clearhub.pages.words import clipped, joined
from clearhub.tiling.layout import colour_name

Record = dict[str, Any]


@dataclass(frozen=True)
class RecordedChannel:
    record: Record
    number: int
    #: Its number and its name, and its colour, in words. Empty if it is all the data.
    title: str
    #: The one colour that it stands for, if the colours were kept apart.
    colour: int | None = None

    def __getitem__(self, key: str) -> Any:
        """Give one of its choices, or its own of the record's numbers."""
        chosen = self.record["choices"][self.number]
        if self.colour is not None and key in chosen["colours"][self.colour]:
            return chosen["colours"][self.colour][key]
        if key in chosen:
            return chosen[key]
        has_channels = "C" in self.record["input"]["axes"]
        return self.record[key][self.number] if has_channels else self.record[key]

    def of_colour(self, colour: int) -> "RecordedChannel":
        """Give what holds for one of its colours. That is itself, unless they were kept apart."""
        if not self["colours"]:
            return self
        name = colour_name(colour, len(self["colours"]))
        return replace(self, title=joined(self.title, name), colour=colour)

    @property
    def parts(self) -> list["RecordedChannel"]:
        """What was refitted by itself: the channel, or each of its colours."""
        return [self.of_colour(n) for n in range(len(self["colours"] or [None]))]

    @property
    def noises(self) -> list[Record]:
        """None, one, or one for each colour."""
        noise = self["noise"]
        if isinstance(noise, list):
            return noise
        return [noise] if noise else []

    def noise_at(self, level: np.ndarray, colour: int, plane: tuple[int, int]) -> np.ndarray | None:
        """Give a pixel's standard deviation at each level, in this frame and slice."""
        of_plane = (group["noise"] for group in self["own_noise"] if list(plane) in group["planes"])
        noises = next(of_plane, self.noises)
        if not noises or not self["sigma"]:
            return None
        noise = noises[colour] if len(noises) > 1 else noises[0]
        variance = noise["gain"] * (level - noise["offset"]) + noise["read_noise"] ** 2
        # Correlated noise is modelled at coarse scales, where its σ is not that of one pixel.
        to_one_pixel = (self["correlated_sigma"] or self["sigma"]) / self["sigma"]
        return to_one_pixel * np.sqrt(np.maximum(variance, 0))


def channels_of(record: Record, names: tuple[str, ...] | None) -> list[RecordedChannel]:
    def title(n: int) -> str:
        name = f" ({clipped(names[n], 80)})" if names and names[n] else ""
        return f"channel {n}{name}" if "C" in record["input"]["axes"] else ""

    return [RecordedChannel(record, n, title(n)) for n in range(len(record["choices"]))]
