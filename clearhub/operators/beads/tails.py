"""A centred bead's own light, parted from its background and from the noise in its tails."""

import numpy as np

#: The rim is the outermost 15 % of a plane. The ring lies between these shares of its distance.
_RIM = 0.85
_RING = (0.5, 0.75)
#: Light has reached the ring where it holds this share of the focal plane's.
_ARRIVED = 0.1
#: The widths of the Gaussians over which ever fainter light is averaged, in voxels.
_WIDTHS = (1, 2)
#: A voxel is kept as it is where its neighbourhood lies so many of its σ above 0.
_BRIGHT = 3.0
#: An average is kept where it lies so many of its own σ above 0, and one over a ring so many.
_CLEAR = 8.0
_SEEN = 1.5
#: Each of those rings reaches so many times as far as the last.
_WIDENING = 1.25
#: A difference of so many σ is no chance.
_SURE = 3.0
#: A background is averaged over so many slices on each side.
_STEADY = 4


def background(bead: np.ndarray, is_known: np.ndarray, sigma: float) -> np.ndarray:
    """Give each slice's background, which may drift.

    That is the level of its rim, as far from the focus as the bead's cone of light leaves the rim
    dark. From there on the last level holds. No slice has more light than the one in focus.
    """
    rim, ring = _zones(is_known)
    focus = len(bead) // 2
    excess = _means(bead, ring) - _means(bead, rim)
    of_rims = _steadied(_means(bead, rim), _counts(rim), sigma)
    lights = _means(bead, is_known)
    # Diffraction leaves a tail on the rim too. It falls as 1/r³, so the ring tells how high it is.
    tail = np.maximum(_distances(bead), 1) ** -3
    on_rim = tail[rim[focus]].mean()
    near_focus = excess[max(focus - 1, 0) : focus + 2].mean()
    of_rims -= max(near_focus, 0) * on_rim / (tail[ring[focus]].mean() - on_rim)
    in_focus = lights[focus] - of_rims[focus]
    chance = _SURE * sigma * np.sqrt(1 / _counts(rim) + 1 / _counts(ring))
    is_lit = excess > np.maximum(_ARRIVED * in_focus, chance)
    levels = of_rims.copy()
    for outwards in (np.arange(focus, len(bead)), np.arange(focus, -1, -1)):
        lit = np.flatnonzero(is_lit[outwards[1:]]) + 1
        if lit.size:
            held = of_rims[outwards[max(lit[0] - 3, 0)]]
            levels[outwards[lit[0] :]] = np.minimum(held, of_rims[outwards[lit[0] :]])
    return np.maximum(levels, lights - 1.1 * in_focus)


def _steadied(levels: np.ndarray, counts: np.ndarray, sigma: float) -> np.ndarray:
    """Average each slice's level with those nearby that differ from it only by chance."""
    slices = np.arange(len(levels))
    is_near = np.abs(slices[:, None] - slices) <= _STEADY
    chance = sigma * np.sqrt(1 / counts[:, None] + 1 / counts)
    weights = counts * (is_near & (np.abs(levels[:, None] - levels) <= _SURE * chance))
    return weights @ levels / weights.sum(axis=1)


def _distances(stack: np.ndarray) -> np.ndarray:
    rows, columns = (np.arange(n) - n // 2 for n in stack.shape[1:])
    return np.hypot(rows[:, None], columns)


def _zones(is_known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rim of what is known, and a ring inside it."""
    distance = _distances(is_known)
    outer = np.quantile(distance[is_known[len(is_known) // 2]], _RIM)
    is_ring = (distance > _RING[0] * outer) & (distance < _RING[1] * outer)
    return is_known & (distance >= outer), is_known & is_ring


def _counts(marks: np.ndarray) -> np.ndarray:
    return np.maximum(marks.sum(axis=(1, 2)), 1)


def _means(bead: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return np.sum(bead * marks, axis=(1, 2)) / _counts(marks)


def completed(light: np.ndarray, is_known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill in what lay outside the recording from its mirror image, across the centre."""
    for axis in (2, 1, 0):
        light = np.where(is_known, light, np.flip(light, axis))
        is_known = is_known | np.flip(is_known, axis)
    return light * is_known, is_known


def without_noise(light: np.ndarray, is_known: np.ndarray, sigma: float) -> np.ndarray:
    """Average each voxel over the least width at which its light is clear, or else take it as 0.

    Cutting noise off at 0 instead would add light to every voxel of the tails.
    """
    from scipy import ndimage

    def blurred(x: np.ndarray, width: float) -> np.ndarray:
        # Light changes slowly from slice to slice, but a stack has few of them.
        return ndimage.gaussian_filter(x, (width / 2, width, width), mode="constant")

    is_bright = is_known & (blurred(light, 0.7) > _BRIGHT * sigma)
    clean = light * is_bright
    is_open = is_known & ~is_bright
    least = _SURE * _unevenness(light, is_known, sigma)
    for width in _WIDTHS:
        share = np.maximum(blurred(1.0 * is_open, width), 1e-9)
        mean = blurred(light * is_open, width) / share
        # The square of a Gaussian is one that is √2 times narrower.
        voxels = 4 * np.pi * width**2 * min(np.sqrt(np.pi) * width, len(light))
        chance = sigma * np.sqrt(blurred(1.0 * is_open, width / np.sqrt(2)) / voxels) / share
        is_clear = is_open & (mean > np.maximum(_CLEAR * chance, least))
        clean[is_clear] = mean[is_clear]
        is_open &= ~is_clear
    clean += _by_rings(light, is_open, sigma, least)
    parts, _ = ndimage.label(clean != 0)
    own = parts[tuple(n // 2 for n in light.shape)]
    return np.maximum(clean, 0) * (parts == own)


def _by_rings(light: np.ndarray, is_open: np.ndarray, sigma: float, least: float) -> np.ndarray:
    """Give the open voxels the mean of their ring about the axis, in their slice and the next."""
    from scipy import ndimage

    rings = (np.log1p(_distances(light)) / np.log(_WIDENING)).astype(int)
    numbers = rings + (rings.max() + 1) * np.arange(len(light))[:, None, None]

    def summed(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(numbers.ravel(), values.ravel()).reshape(len(light), -1)
        return ndimage.convolve1d(sums, np.ones(3), axis=0, mode="constant")

    counts = np.maximum(summed(1.0 * is_open), 1)
    means = summed(light * is_open) / counts
    means[means < np.maximum(_SEEN * sigma / np.sqrt(counts), least)] = 0
    return means.ravel()[numbers] * is_open


def _unevenness(light: np.ndarray, is_known: np.ndarray, sigma: float) -> float:
    """Give how much more than by chance the rim's four corners differ, near the focus."""
    rim, _ = _zones(is_known)
    near_focus = slice(max(len(light) // 2 - 2, 0), len(light) // 2 + 3)
    halves = [[slice(None, n // 2), slice(n // 2, None)] for n in light.shape[1:]]
    parts = [(near_focus, rows, columns) for rows in halves[0] for columns in halves[1]]
    corners = [light[part][rim[part]] for part in parts if rim[part].any()]
    by_chance = sigma**2 * np.mean([1 / corner.size for corner in corners])
    variance = np.var([corner.mean() for corner in corners])
    return float(np.sqrt(max(variance - 2 * by_chance, 0)))
