"""Bringing data in any units to the values from 0 to 1 that a network expects."""

from dataclasses import dataclass

# Fitted on FFDNet and Set12, to match the network's own call on 8-bit values.
#: The most noise that a network gets to see.
_MOST_SEEN = 42 / 255
#: The most noise that it is told of.
_MOST_TOLD = 75 / 255


@dataclass(frozen=True)
class Units:
    """The denoiser sees `origin` as 0, and `origin` + `span` as 1."""

    span: float
    origin: float = 0.0

    @classmethod
    def fitted(
        cls, extent: tuple[float, float], sigma: float, strength: float, seen: float | None
    ) -> "Units":
        """Centre the image's `extent` on 0.5. It fills 0 to 1, unless σ is to be `seen` as given.

        All must fit: a network cuts off what is below 0, or far above 1.
        """
        low, high = extent
        least = sigma * max(1 / _MOST_SEEN, strength / _MOST_TOLD)
        span = sigma / seen if seen else max(high - low, least) or 1.0
        return cls(span, (low + high - span) / 2)
