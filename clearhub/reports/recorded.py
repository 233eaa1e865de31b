"""One channel's part of a record."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub.pages.words import clipped

Record = dict[str, Any]


@dataclass(frozen=True)
class RecordedChannel:
    record: Record
    number: int
    #: Its number and its name, in words. Empty if the data has no channels.
    title: str

    def __getitem__(self, key: str) -> Any:
        """Give one of its choices, or its own of the record's numbers."""
        if key in (chosen := self.record["choices"][self.number]):
            return chosen[key]
        return self.record[key][self.number] if self.title else self.record[key]

    @property
    def noises(self) -> list[Record]:
        """None, one, or one for each colour."""
        return noise if isinstance(noise := self["noise"], list) else [noise] * bool(noise)

    def noise_at(self, level: np.ndarray, colour: int, plane: tuple[int, int]) -> np.ndarray | None:
        """Give a pixel's standard deviation at each level, in this frame and slice."""
        own = (e["noise"] for e in self["own_noise"] if list(plane) in e["planes"])
        if not (noises := next(own, self.noises)) or not self["sigma"]:
            return None
        noise = noises[colour if noises[1:] else 0]
        variance = noise["gain"] * (level - noise["offset"]) + noise["read_noise"] ** 2
        fine = (self["correlated_sigma"] or self["sigma"]) / self["sigma"]
        return fine * np.sqrt(np.maximum(variance, 0))


def channels_of(record: Record, names: tuple[str, ...] | None) -> list[RecordedChannel]:
    def title(n: int) -> str:
        name = f" ({clipped(names[n], 80)})" if names and names[n] else ""
        return f"channel {n}{name}" if "C" in record["input"]["axes"] else ""

    return [RecordedChannel(record, n, title(n)) for n in range(len(record["choices"]))]
