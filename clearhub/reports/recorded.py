"""One channel's part of a record, or that of one of its colours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clearhub.noise.laws import rice_variance
from clearhub.noise.stored import Fields
from clearhub.pages.words import clipped, joined
from clearhub.tiling.layout import colour_name

Record = dict[str, Any]


@dataclass(frozen=True)
class RecordedChannel:
    record: Record
    number: int
    #: Its number and its name, and its colour, in words. Empty if it is all the data.
    title: str
    #: The fields of the record's noises, by their hashes.
    fields: Fields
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

    @property
    def field(self) -> np.ndarray | None:
        digests = [noise["maps"]["field"] for noise in self.noises if "field" in noise]
        return self.fields[digests[0]] if digests else None

    @property
    def correlation(self) -> np.ndarray | None:
        lags = self.noises[0].get("correlation") if self.noises else None
        return None if lags is None else np.array(lags)

    def noise_at(self, level: np.ndarray, colour: int, plane: tuple[int, int]) -> np.ndarray | None:
        """Give the noise at each level in this frame and slice, where any field is 1."""
        of_plane = (group["noise"] for group in self["own_noise"] if list(plane) in group["planes"])
        noises = next(of_plane, self.noises)
        if not noises or not self["sigma"]:
            return None
        noise = noises[colour] if len(noises) > 1 else noises[0]
        variance = noise["gain"] * (level - noise["offset"]) + noise["read_noise"] ** 2
        if noise.get("rician"):
            variance = variance * rice_variance(np.sqrt(level**2 / variance + np.pi / 2))
        return np.sqrt(np.maximum(variance, 0))


def channels_of(
    record: Record, names: tuple[str, ...] | None, fields: Fields
) -> list[RecordedChannel]:
    def title(n: int) -> str:
        name = f" ({clipped(names[n], 80)})" if names and names[n] else ""
        return f"channel {n}{name}" if "C" in record["input"]["axes"] else ""

    return [RecordedChannel(record, n, title(n), fields) for n in range(len(record["choices"]))]
