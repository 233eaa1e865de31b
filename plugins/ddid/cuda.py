"""A pass of DDID on a GPU."""

import math
from pathlib import Path

import numpy as np

from .._arrays import Array, kernels
from .._support import DECAY_LIMIT
from .portable import FARTHEST, RADIUS, SIDE, SPATIAL_STD

_SOURCE = Path(__file__).with_name("windows.cu")
_ANGLES = 2 * np.pi * np.arange(SIDE) / SIDE
#: The warps of a block. Each has one pixel.
_WARPS = 4


def one_pass(images: list[Array], gamma_r: float, gamma_f: float, workers: int | None) -> Array:
    colours, *batch = images[0].shape[:-2]
    plane = [n - 2 * RADIUS for n in images[0].shape[-2:]]
    out = kernels.empty((colours, *batch, *plane), images[0])
    four_images = (images * 2)[:4]  # Without a tangent, the last two are not read.
    kernels.launch(
        *(_SOURCE, "one_pass", kernels.blocks_for(math.prod(out.shape[1:]), _WARPS), 32 * _WARPS),
        *(*four_images, colours, math.prod(batch), *plane, gamma_r, gamma_f, out),
        TANGENT=len(images) == 4,
        THREADS=32 * _WARPS,
        SPATIAL=1 / (2 * SPATIAL_STD**2),
        FARTHEST=FARTHEST,
        DECAY_LIMIT=DECAY_LIMIT,
        COSINES=tuple(np.cos(_ANGLES)),
        SINES=tuple(np.sin(_ANGLES)),
    )
    return out
