"""Bringing data in any units to the values from 0 to 1 that a network expects."""

from collections.abc import Iterable
from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Array

#: The most noise that a network gets to see. Fitted on FFDNet and Set12, to match the network's own
#: call on 8-bit values.
_MOST_SEEN = 42 / 255
#: Frames that lie less than so many σ apart share their range.
_LEAST_GAP = 10.0


@dataclass(frozen=True)
class Extent:
    """The range of an image without its noise. Frames that lie far apart have one each."""

    ranges: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, ranges: Iterable[tuple[float, float]], sigma: float) -> "Extent":
        """Join the ranges of frames, unless a gap is wider than both and than the noise."""
        joined: list[tuple[float, float]] = []
        for low, high in sorted(ranges):
            if joined:
                least, most = joined[-1]
                if low - most <= max(most - least, high - low, _LEAST_GAP * sigma):
                    joined[-1] = (least, max(most, high))
                    continue
            joined.append((low, high))
        return cls(tuple(joined))

    @property
    def width(self) -> float:
        return max(high - low for low, high in self.ranges)

    def widened(self, below: float, above: float) -> "Extent":
        return Extent(tuple((low - below, high + above) for low, high in self.ranges))


@dataclass(frozen=True)
class Units:
    """The denoiser sees an origin as 0, and that plus `span` as 1."""

    span: float
    #: One for each range of an `Extent`.
    origins: tuple[float, ...] = (0.0,)

    @classmethod
    def fitted(cls, extent: Extent, sigma: float, told: float, seen: float | None) -> "Units":
        """Centre the image's `extent` on 0.5. It fills 0 to 1, unless σ is to be `seen` as given.

        All must fit: a network cuts off what is below 0, or far above 1. `told` is the σ that it
        is told of, over the greatest that it was trained for.
        """
        least = max(sigma / _MOST_SEEN, told)
        span = sigma / seen if seen else max(extent.width, least) or 1.0
        return cls(span, tuple((low + high - span) / 2 for low, high in extent.ranges))

    def origin_of(self, y: Array) -> float:
        """Give the origin of the range in which an image lies."""
        if len(self.origins) == 1:
            return self.origins[0]
        level = arrays.total(y) / arrays.size(y)
        return min(self.origins, key=lambda origin: abs(origin + self.span / 2 - level))
