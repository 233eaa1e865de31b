"""Whether an estimate's detail lies where the data's does."""

import itertools
from collections.abc import Iterator

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.tiling import SPACE

_MOST_PIXELS = 2**18
#: In standard errors. Many shifts are tried, and one of them wins by chance.
_SURE = 6.0
# Set by trial, against `tests/pipeline/test_given_estimate.py`.
#: The least correlation of a rival with the data.
_MATCH = 0.4
#: The least share of an estimate's detail that is in the data.
_IN_DATA = 0.3
#: A shift of one pixel counts if fit(1) − fit(0) exceeds this share of fit(1) − fit(2).
_LOPSIDED = 0.4
#: The share of white noise's power that the band-pass leaves along one axis.
_PASSED = 0.28


class DetailPair:
    """The band-passed middles of the data `y` and an estimate `x`, and the data's noise."""

    def __init__(self, y: Array, x: Array, axes: str, noise: float) -> None:
        self._space = {axis: letter for axis, letter in enumerate(axes) if letter in SPACE}
        self._y = _detail(y, list(self._space))
        self._x = _detail(x, list(self._space))
        self._noise = max(noise, 1e-3 * float(np.std(self._y)))
        self._fit = np.sum(self._y * self._x)
        self._power = np.sum(self._x * self._x)

    def misalignment(self) -> str | None:
        """Say how the estimate is moved, if moving it back gives a clearly better fit."""
        if self._power == 0:
            return None
        scene_power = max(np.sum(self._y * self._y) - _noise_power(self._y, self._noise), 0)
        perfect_fit = np.sqrt(self._power * scene_power)
        gains = {}
        for cause, rival in _rivals(self._y, self._x, self._space):
            gain = np.sum(self._y * rival) - self._fit
            chance = self._noise * np.sqrt(np.sum((rival - self._x) ** 2))
            # The rival must be a match, and not merely less of a mismatch.
            if gain > _SURE * chance and gain + self._fit > _MATCH * perfect_fit:
                gains[cause] = gain
        return max(gains, key=gains.__getitem__, default=None)

    def has_other_detail(self) -> bool:
        """Say whether an estimate in the data's units has detail that the data lacks.

        What a denoiser has kept is in the data, at its full height or more.
        """
        chance = self._noise * np.sqrt(self._power)
        return bool(self._fit < _IN_DATA * self._power - _SURE * chance)


def _noise_power(detail: np.ndarray, noise: float) -> float:
    return detail.size * noise**2 * _PASSED ** sum(n > 4 for n in detail.shape)


def _detail(image: Array, space: list[int]) -> np.ndarray:
    """Band-pass a crop from the very middle, which a flip leaves in its place."""
    from scipy import ndimage

    crop = [slice(None)] * image.ndim
    pixels = float(_MOST_PIXELS)
    for n, axis in enumerate(sorted(space, key=lambda axis: image.shape[axis])):
        margin = max(image.shape[axis] - round(pixels ** (1 / (len(space) - n))), 0) // 2
        crop[axis] = slice(margin, image.shape[axis] - margin)
        pixels /= image.shape[axis] - 2 * margin
    part = arrays.to_numpy(image[tuple(crop)]).astype(np.float64)
    widths = np.array([float(axis in space) for axis in range(image.ndim)])
    return ndimage.gaussian_filter(part, widths) - ndimage.gaussian_filter(part, 5 * widths)


def _rivals(
    y: np.ndarray, x: np.ndarray, space: dict[int, str]
) -> Iterator[tuple[str, np.ndarray]]:
    for count in range(1, len(space) + 1):
        for axes in itertools.combinations(space, count):
            yield f"is flipped along {' and '.join(map(space.__getitem__, axes))}", np.flip(x, axes)
    for a, b in itertools.combinations(space, 2):
        if x.shape[a] == x.shape[b]:
            yield f"has its axes {space[a]} and {space[b]} exchanged", np.swapaxes(x, a, b)
            for turns in (1, -1):
                yield "is rotated by a quarter turn", np.rot90(x, turns, (a, b))
    axes = tuple(space)
    shape = np.array([x.shape[axis] for axis in space])
    spectrum = np.fft.rfftn(y, axes=axes) * np.conj(np.fft.rfftn(x, axes=axes))
    fits = np.fft.irfftn(spectrum, shape.tolist(), axes).sum(axis=tuple({*range(x.ndim)} - {*axes}))
    best = np.array(np.unravel_index(np.argmax(fits), fits.shape))
    # Half a pixel, as from a filter of even width, fits as well on either side.
    here, there, beyond = (fits[tuple(k * best % shape)] for k in range(3))
    shift = (best + shape // 2) % shape - shape // 2
    if np.abs(shift).max() > 1 or there - here > _LOPSIDED * (there - beyond):
        moved = [f"{-n} along {space[axis]}" for axis, n in zip(axes, shift, strict=True) if n]
        yield (
            f"is shifted against the data (in pixels: {', '.join(moved)})",
            np.roll(x, shift, axes),
        )
