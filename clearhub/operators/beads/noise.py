"""Whether a kernel was measured or computed, and the noise of one that was measured."""

import math

import numpy as np

from clearhub import arrays

#: A plane with a side below this has no room to show its noise.
_LEAST_SIDE = 7
#: Noise below this share of the peak is rounding.
_ROUNDING = 1e-5
#: Optics pass next to nothing at the finest diagonal: under this share of the coarser detail.
_WHITE = 0.1
#: Noise is about as large everywhere, while a computed PSF's rings fade. The fifth of the finest
#: detail over its four fifths is 0.2 for noise, from 0.12 for photons, and under 0.1 for rings.
_EVEN = 0.11
#: Noise that was cut off at 0 still leaves this share of the outer pixels above it.
_LIT = 0.3
#: Whole numbers that span so many are a camera's counts.
_COUNTS = 16
#: A warm pixel lies so many σ above its neighbours.
_WARM = 5.0
#: Optics raise a peak's neighbours by more than this share of its height.
_RAISED = 0.06


def is_measured(stack: np.ndarray) -> bool:
    """Say whether it is in counts, or has detail everywhere that is finer than optics allow."""
    if min(stack.shape[1:]) < _LEAST_SIDE or _is_its_own_mirror_image(stack):
        return False
    is_counted = np.array_equal(stack, np.rint(stack)) and np.ptp(stack) >= _COUNTS
    if is_counted:
        return True
    finest = _differences(stack, 4, 4)
    if np.mean(stack != 0) < _LIT or not finest.size:
        return False
    low, high = np.quantile(np.abs(finest), [0.2, 0.8])
    coarser = max(_detail(stack, 2, 0), _detail(stack, 0, 2))
    least = max(_ROUNDING * np.ptp(stack), _WHITE * coarser)
    return bool(_detail(stack, 4, 4) > least and low > _EVEN * high)


def _is_its_own_mirror_image(stack: np.ndarray) -> bool:
    """Say whether it is the same when turned, about its middle or about the index n // 2."""
    about_index = stack[:, 1 - stack.shape[1] % 2 :, 1 - stack.shape[2] % 2 :]
    tolerance = _ROUNDING * np.ptp(stack)
    for part in (stack, about_index):
        for axes in (1, 2, (1, 2)):
            if np.abs(part - np.flip(part, axes)).max() <= tolerance:
                return True
    return False


def _differences(stack: np.ndarray, along_y: int, along_x: int) -> np.ndarray:
    """Give the differences of these orders, in which white noise keeps its σ, where not 0."""
    differences = np.diff(np.diff(stack, along_y, axis=1), along_x, axis=2)
    norm = math.sqrt(math.comb(2 * along_y, along_y) * math.comb(2 * along_x, along_x))
    return differences[differences != 0] / norm


def _detail(stack: np.ndarray, along_y: int, along_x: int) -> float:
    differences = _differences(stack, along_y, along_x)
    return arrays.robust_rms(differences) if differences.size else 0.0


def sigma_of(stack: np.ndarray) -> float:
    """Give the noise of the background, from pixels two apart, which share little of it."""
    return _detail(stack[:, ::2, ::2], 1, 1) or _ROUNDING * float(np.ptp(stack))


def without_warm_pixels(stack: np.ndarray, sigma: float) -> np.ndarray:
    """Replace the pixels that stand out while their neighbours do not."""
    wide = np.pad(stack, [(0, 0), (1, 1), (1, 1)], "reflect")
    around = (wide[:, :-2, 1:-1] + wide[:, 2:, 1:-1] + wide[:, 1:-1, :-2] + wide[:, 1:-1, 2:]) / 4
    ground = np.median(stack, axis=(1, 2), keepdims=True)
    stands_out = stack - around > _WARM * sigma
    is_lone = around - ground < _RAISED * (stack - ground) + sigma
    return np.where(stands_out & is_lone, around, stack)
