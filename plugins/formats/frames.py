"""An array that a library decodes one frame at a time."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Frames:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: How many of the first axes choose a frame, and the function that decodes the chosen one.
    outer: int
    frame: Callable[[tuple[int, ...]], np.ndarray]

    def __getitem__(self, box: Sequence[slice]) -> np.ndarray:
        spans = [range(n)[side] for n, side in zip(self.shape, box, strict=True)]
        out = np.empty([len(span) for span in spans], self.dtype)
        places = itertools.product(*spans[: self.outer])
        for target, place in zip(np.ndindex(out.shape[: self.outer]), places, strict=True):
            out[target] = self.frame(place).reshape(self.shape[self.outer :])[*box[self.outer :]]
        return out
