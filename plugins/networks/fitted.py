"""A library's network behind one interface: any size, and grey data for a colour network."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .torch_denoiser import padded

Call = Callable[..., Tensor]
Size = Callable[[int, int], tuple[int, int]]


class Blind(torch.nn.Module):
    """A `model` of so many `colours`. `call(model, x)` runs it, on images of the given `size`."""

    def __init__(self, model: Any, colours: int, call: Call, size: Size) -> None:
        super().__init__()
        self.model = model
        self._colours = colours
        self._call = call
        self._size = size

    def forward(self, x: Tensor) -> Tensor:
        return self._run(x)

    def _run(self, x: Tensor, *sigma: float) -> Tensor:
        _, colours, height, width = x.shape
        if colours == 1 < self._colours:
            # The same noise in every colour adds up in the brightness.
            louder = (each * math.sqrt(self._colours) for each in sigma)
            return self._run(x.repeat(1, self._colours, 1, 1), *louder).mean(1, keepdim=True)
        if colours != self._colours:
            return torch.cat([self._run(each, *sigma) for each in x.split(1, 1)], 1)
        x = padded(x[0], self._size(height, width))[None]
        return self._call(self.model, x, *sigma)[..., :height, :width]


class Told(Blind):
    """The same for a model that takes σ, as `call(model, x, sigma)`."""

    def forward(self, x: Tensor, sigma: float) -> Tensor:  # type: ignore[override]
        return self._run(x, sigma)
