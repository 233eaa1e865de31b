"""A model of the flattest patches' spectrum: filtered noise, plus what is left of the scene.

    power in a coefficient = Σ P(u, v)·|its basis function's transform|² + Σ amount·scene

log P is a sum of the shapes that blurs, interpolation, scanners and back projection give, each with
a weight of 0 or more. So P is smooth, and has no peak such as a fringe's. It is fitted where noise
prevails, and that gives its coarse end, where the scene does.

Spectra have the shape (63,): all polynomial coefficients of a patch but its mean.
"""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from clearhub.noise.patches import SIDE, orthonormal_polynomials

#: The frequencies from 0 to π along each axis, on which P is given.
_FREQUENCIES = (np.arange(24) + 0.5) * np.pi / 24
_SQUARED_RADIUS = np.add.outer(_FREQUENCIES**2, _FREQUENCIES**2)
#: The lags of a correlation, to each side.
_MOST_LAGS = 12
#: Those at which it is under this are left out.
_NEGLIGIBLE = 2e-3
#: At the last two it must be under this.
_MOST_AT_THE_END = 0.03

Family = Literal["white", "filtered", "back projected"]


def in_coefficients(power: np.ndarray) -> np.ndarray:
    """Turn power spectra, of the shape (..., frequencies, frequencies), into spectra of patches."""
    response = _response()
    return (response @ power @ response.T).reshape(*power.shape[:-2], SIDE**2)[..., 1:]


@functools.cache
def _response() -> np.ndarray:
    waves = np.exp(1j * np.outer(np.arange(SIDE), _FREQUENCIES))
    return np.abs(orthonormal_polynomials(SIDE) @ waves) ** 2 / len(_FREQUENCIES)


def blurred_texture(*widths: float) -> np.ndarray:
    """Give the spectra of white noise after Gaussian blurs, in pixels."""
    return in_coefficients(np.exp(-np.multiply.outer(np.square(widths), _SQUARED_RADIUS)))


def sharp_texture(*exponents: float) -> np.ndarray:
    """Give the spectra of scenes whose power falls with these powers of the frequency."""
    return in_coefficients(np.array([_SQUARED_RADIUS ** (-power / 2) for power in exponents]))


@functools.cache
def _shapes(family: Family) -> tuple[np.ndarray, np.ndarray]:
    """Give the shapes of log P, and for each how unusual it is: 1 / its weight's usual size."""
    u = _FREQUENCIES
    lags = np.arange(-4, 5)
    along_an_axis = [
        (-(u**2), 0.02),  # A wide blur.
        (2 * np.log(np.cos(np.outer(u, lags)) @ np.exp(-((lags / 0.6) ** 2) / 2)), 0.05),
        (np.log(1.01 + np.cos(u)), 0.1),  # Linear interpolation.
        (-(u**6), 0.1),  # A spline.
        (np.cos(u), 0.1),  # A little crosstalk.
        (-np.log(1.36 - 1.2 * np.cos(u)), 0.7),  # A lag, of 0.6 from pixel to pixel.
    ]
    shapes = []
    for shape, rarity in along_an_axis:
        falling = (shape - shape[0]) / (shape[0] - shape[-1])
        down = np.broadcast_to(falling[:, None], _SQUARED_RADIUS.shape)
        shapes += [(down, rarity), (down.T, rarity)]
    radius = np.sqrt(_SQUARED_RADIUS) / np.pi
    shapes += [(-(radius**4), 0.05), (-(np.minimum(radius, 1.14) ** 8), 0.1)]  # Round windows.
    if family == "back projected":
        shapes.append((np.log(radius), 0.5))  # Its ramp.
    count = 0 if family == "white" else len(shapes)
    logs, rarities = zip(*shapes, strict=True)
    return np.array(logs)[:count], np.array(rarities)[:count]


@dataclass(frozen=True)
class SpectrumFit:
    #: P, in the data's units squared.
    power: np.ndarray
    #: The amount of each of the scene's spectra.
    amounts: np.ndarray
    chi_squared: float

    @functools.cached_property
    def noise(self) -> np.ndarray:
        """The noise's spectrum in a patch."""
        return in_coefficients(self.power)

    @classmethod
    def of(
        cls, spectrum: np.ndarray, errors: np.ndarray, scenes: np.ndarray, family: Family
    ) -> "SpectrumFit":
        """Fit a `spectrum`, whose logarithm has these `errors`, by least squares."""
        from scipy.optimize import least_squares

        shapes, rarities = _shapes(family)
        unit = float(np.median(spectrum))
        spectrum = spectrum / unit
        # An amount of 1 is the most of a scene that the spectrum has room for.
        scenes = scenes / np.maximum(np.max(scenes / spectrum, axis=1, keepdims=True), 1e-300)
        first_weight = 1 + len(scenes)
        priors = np.hstack([np.zeros((len(shapes), first_weight)), np.diag(rarities)])

        def power_of(values: np.ndarray) -> np.ndarray:
            return np.exp(
                np.minimum(values[0] + np.tensordot(values[first_weight:], shapes, 1), 99)
            )

        def total_of(values: np.ndarray) -> np.ndarray:
            return in_coefficients(power_of(values)) + values[1:first_weight] @ scenes + 1e-300

        def residuals(values: np.ndarray) -> np.ndarray:
            return np.r_[np.log(total_of(values) / spectrum) / errors, priors @ values]

        def jacobian(values: np.ndarray) -> np.ndarray:
            power = power_of(values)
            changes = np.vstack([in_coefficients(power), scenes, in_coefficients(shapes * power)])
            return np.vstack([(changes / (total_of(values) * errors)).T, priors])

        start = np.r_[0.0, np.full(len(scenes), 0.3 / len(scenes)), np.full(len(shapes), 0.01)]
        if family != "white":
            start[0], start[first_weight], start[first_weight + 1] = _first_guess(spectrum)
        least = np.r_[-np.inf, np.zeros(len(start) - 1)]
        found = least_squares(residuals, start, jacobian, (least, np.inf), ftol=1e-3, max_nfev=40)
        return cls(unit * power_of(found.x), found.x[1:first_weight], 2 * found.cost)


def _first_guess(spectrum: np.ndarray) -> tuple[float, float, float]:
    """Give log P(0) and its fall along each axis, from the orders 2 and 4 as if of a wide blur."""
    square = np.log(np.r_[1.0, spectrum]).reshape(SIDE, SIDE)
    down = max(4 * (square[2, 2] - square[4, 2]), 0.01)
    across = max(4 * (square[2, 2] - square[2, 4]), 0.01)
    return square[2, 2] + (down + across) / 9, down, across


def _all_lags(power: np.ndarray) -> np.ndarray:
    waves = np.cos(np.outer(np.arange(-_MOST_LAGS, _MOST_LAGS + 1), _FREQUENCIES))
    return waves @ power @ waves.T / power.sum()


def has_a_peak(power: np.ndarray) -> bool:
    """Say whether P is so narrow that its correlation goes on beyond the lags, as a lattice's."""
    size = np.abs(_all_lags(power))
    return bool(max(size[:2].max(), size[:, :2].max()) > _MOST_AT_THE_END)


def correlation_of(power: np.ndarray) -> np.ndarray:
    """Give the correlation that belongs to P, as far out as it matters."""
    correlation = _all_lags(power)
    rows, columns = np.nonzero(np.abs(correlation) > _NEGLIGIBLE)
    return correlation[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
