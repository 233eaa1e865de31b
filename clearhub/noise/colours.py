"""Whether an image's colours may be filtered together.

A colour filter takes the noise of each colour to be independent, and their detail to be shared. It
smooths the differences between them more than their mean. That gains 1 to 2 dB on a photograph. In
a merge of stains it prints one into another, and of grey it leaves most of the noise. So colours
are separate if:

1. one has no noise of its own: it is blank, or its noise is that of the others; or
2. their detail is clearly not shared.

The thresholds were fitted on crops of ten photographs, and on merges of three real confocal frames.
`benchmarks/colours.py` measures what comes of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub.noise.estimation import Profile, closed_up

#: Statistics are taken in cells of this side.
_CELL = 8
#: Fewer cells than this show nothing.
_LEAST_CELLS = 16
#: The share of the cells that count as quiet.
_QUIET = 0.25
#: A colour has no noise if its σ is under this share of the noisiest one's.
_SILENT = 0.05
#: Colours share their noise if the least eigenvalue of its correlation matrix is below this.
#: It is 1 for independent noise, and 0 if one colour is a mixture of the others. Going apart gains
#: from about 0.65 down, but there a photograph's own grain passes for shared noise.
_OWN_NOISE = 0.4
#: Detail is the difference of two Gaussian blurs, of these widths. The second shows fainter detail.
_BANDS = ((1.0, 2.5), (2.5, 6.0))
#: The share of the detail's power that lies in the colours' mean. It is 1/3 for unrelated stains,
#: and from 0.75 up for whole photographs.
_LEAST_IN_MEAN = 0.65
#: Two stains in mixed hues, such as magenta and green, put up to 2/3 there. So only this share
#: settles the matter.
_SURELY_IN_MEAN = 0.72
#: Between the two shares, any two colours must also correlate by this much.
_LEAST_CORRELATION = 0.2
#: Evidence counts from so many of its standard errors.
_SURE = 2.5


def are_separate(crops: Sequence[np.ndarray]) -> bool:
    """Judge crops of the shape (colours, Y, X), in which NaN marks pixels without data."""
    crops = [np.array(closed_up(list(crop))) for crop in crops]
    finest = _cell_covariances([_finest_detail(crop) for crop in crops])
    if len(finest) < _LEAST_CELLS or not finest.any():
        return False
    if not _has_noise_of_its_own(finest):
        return True
    # Noise passes for unshared detail. Most photographs show as such with a first guess of it.
    white = np.diagonal(finest.mean(axis=0))
    if not _has_unshared_detail(crops, white):
        return False
    profiles = [Profile([crop[colour] for crop in crops]) for colour in range(len(white))]
    coarse = [profile.variance(profile.mean) for profile in profiles]
    return _has_unshared_detail(crops, np.maximum(white, coarse))


def _has_unshared_detail(crops: Sequence[np.ndarray], noise_variances: np.ndarray) -> bool:
    """Ask the finest band that shows enough. Without any, there is no detail to mix up."""
    for widths in _BANDS:
        detail = _Detail.of(crops, widths, noise_variances)
        if detail is None or detail.excess_in_mean(_SURELY_IN_MEAN) > _SURE:
            return False
        if detail.excess_in_mean(_LEAST_IN_MEAN) < -_SURE:
            return True
        if detail.excess_in_mean(_SURELY_IN_MEAN) < 0 and detail.has_unrelated_pair():
            return True
    return False


def _finest_detail(crop: np.ndarray) -> np.ndarray:
    """Give the second differences along both axes, in which white noise keeps its σ."""
    return np.diff(np.diff(crop, 2, axis=1), 2, axis=2) / 6


def _cell_covariances(images: Sequence[np.ndarray]) -> np.ndarray:
    """Give the colours' covariance in each cell that has data, as (cells, colours, colours)."""
    of_each_image = []
    for image in images:
        colours, height, width = image.shape
        rows = height // _CELL
        columns = width // _CELL
        grid = image[:, : rows * _CELL, : columns * _CELL]
        grid = grid.reshape(colours, rows, _CELL, columns, _CELL).transpose(1, 3, 0, 2, 4)
        cells = grid.reshape(rows * columns, colours, _CELL**2)
        of_each_image.append(cells @ cells.transpose(0, 2, 1) / _CELL**2)
    covariances = np.concatenate(of_each_image)
    return covariances[np.isfinite(covariances).all(axis=(1, 2))]


def _has_noise_of_its_own(finest: np.ndarray) -> bool:
    """Say whether every colour does, from the cells' covariances of the finest detail."""
    variances = np.diagonal(finest, axis1=1, axis2=2)
    overall = variances.mean(axis=0)
    if overall.min() <= _SILENT**2 * overall.max():
        return False
    # Texture is shared too, so only quiet cells show the noise. Flat ones show nothing.
    power = variances.sum(axis=1)
    is_noisy = (variances > 0).all(axis=1)
    if not is_noisy.any():
        return False
    is_quiet = is_noisy & (power <= np.quantile(power[is_noisy], _QUIET))
    covariance = finest[is_quiet].mean(axis=0)
    spread = np.sqrt(np.diagonal(covariance))
    correlation = covariance / np.outer(spread, spread)
    return bool(np.linalg.eigvalsh(correlation)[0] > _OWN_NOISE)


@dataclass(frozen=True)
class _Detail:
    """The colours' covariance in one band, without the noise, and its standard errors."""

    covariance: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(
        cls, crops: Sequence[np.ndarray], widths: tuple[float, float], noise_variances: np.ndarray
    ) -> "_Detail | None":
        """Measure the band between these `widths`. None means that too few pixels have data."""
        cells = _cell_covariances([_band(crop, widths) for crop in crops])
        if len(cells) < _LEAST_CELLS:
            return None
        gain, area = _response(widths)
        noise = gain * noise_variances
        total = cells.mean(axis=0)
        # Of a product (a + n)·(b + m), the terms a·m, n·b and n·m are chance.
        power = np.maximum(np.diagonal(total), noise)
        chance = np.outer(power, noise) + np.outer(noise, power) - np.outer(noise, noise)
        independent_values = len(cells) * _CELL**2 / area
        return cls(total - np.diag(noise), np.sqrt(chance / independent_values))

    @property
    def _powers(self) -> np.ndarray:
        return np.maximum(np.diagonal(self.covariance), 0)

    def excess_in_mean(self, share: float) -> float:
        """Give by how many standard errors the power in the colours' mean exceeds this share.

        Of n colours, that power is (Σ powers + 2·Σ covariances) / n, over all pairs.
        """
        count = len(self.covariance)
        pairs = np.triu_indices(count, 1)
        weight = (count * share - 1) / 2
        excess = self.covariance[pairs].sum() - weight * self._powers.sum()
        variance = np.sum(self.errors[pairs] ** 2) + 2 * weight**2 * np.trace(self.errors**2)
        return float(excess / np.sqrt(variance))

    def has_unrelated_pair(self) -> bool:
        needed = _LEAST_CORRELATION * np.sqrt(np.outer(self._powers, self._powers))
        is_short = self.covariance < needed - _SURE * self.errors
        return bool(np.triu(is_short, 1).any())


def _band(crop: np.ndarray, widths: tuple[float, float]) -> np.ndarray:
    """Give the difference of two blurs. Each leaves out the pixels without data."""
    from scipy import ndimage  # It is slow to import, and only colour images need it.

    is_known = ~np.isnan(crop)
    values = np.where(is_known, crop, 0)
    blurs = []
    for width in widths:
        sides = (0, width, width)
        blur = ndimage.gaussian_filter(values, sides)
        if not is_known.all():
            blur /= np.maximum(ndimage.gaussian_filter(is_known.astype(float), sides), 1e-9)
        blurs.append(blur)
    return np.where(is_known, blurs[0] - blurs[1], np.nan)


def _response(widths: tuple[float, float]) -> tuple[float, float]:
    """Give a band's gain on white noise, and the pixels for each independent value that it leaves.

    With the power response P these are mean(P), and mean(P²) / mean(P)².
    """
    frequencies = 2 * np.pi * np.fft.fftfreq(128)
    squared = frequencies[:, None] ** 2 + frequencies**2
    narrow, wide = (np.exp(-(width**2) * squared / 2) for width in widths)
    power = (narrow - wide) ** 2
    return float(power.mean()), float(np.mean(power**2) / power.mean() ** 2)
