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
# Set by trial, against `tests/pipeline/test_given_estimate.py`: the least correlation of a rival,
# the least share of an estimate's detail that is in the data, and how lopsided a shift of 1 fits.
_MATCH, _IN_DATA, _LOPSIDED = 0.4, 0.3, 0.4
#: The share of white noise's power that the band-pass leaves along one axis.
_PASSED = 0.28


def misalignment(y: Array, x: Array, axes: str, noise: float, *, in_units: bool) -> str | None:
    """Say how `x` fails to lie on `y`. Unless it is `in_units`, only look for a better fit."""
    space = {axis: letter for axis, letter in enumerate(axes) if letter in SPACE}
    y, x = (_detail(each, list(space)) for each in (y, x))
    fit, power = np.sum(y * x), np.sum(x * x)
    if power == 0:
        return None
    noise = max(noise, 1e-3 * float(np.std(y)))
    gains = {}
    for cause, other in _rivals(y, x, space):
        gain = np.sum(y * other) - fit
        chance = noise * np.sqrt(np.sum((other - x) ** 2))
        # The rival must be a match, and not merely less of a mismatch.
        if gain > _SURE * chance and gain + fit > _MATCH * np.sqrt(
            power * max(np.sum(y * y) - _noise_power(y, noise), 0)
        ):
            gains[cause] = gain
    if gains:
        return max(gains, key=gains.__getitem__)
    # What a denoiser has kept is in the data, at its full height or more.
    if in_units and fit < _IN_DATA * power - _SURE * noise * np.sqrt(power):
        return "does not show the same scene as the data"
    return None


def _noise_power(detail: np.ndarray, noise: float) -> float:
    return detail.size * noise**2 * _PASSED ** sum(n > 4 for n in detail.shape)


def _detail(image: Array, space: list[int]) -> np.ndarray:
    """Band-pass a crop from the very middle, which a flip leaves in its place."""
    from scipy import ndimage

    crop, pixels = [slice(None)] * image.ndim, float(_MOST_PIXELS)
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
    axes, shape = tuple(space), np.array([x.shape[axis] for axis in space])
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
