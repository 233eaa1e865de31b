"""What the built-in plugins share: units, colour layout, and checks of parameters."""

import contextlib
import functools
import inspect
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub import InputError

Range = tuple[float, float]
#: exp(−t) stops falling here: weights never all vanish, nor become slow subnormal numbers.
DECAY_LIMIT = 60.0


def extra(name: str, package: str) -> str:
    """Give a command that installs a package of one of the extras, with or without a clone."""
    return f'pip install "{package}"  # or, in a clone of clearhub: pip install ".[{name}]"'


@dataclass(frozen=True)
class Units:
    """A change of units for a library that is picky about them: ``(y - origin) / unit``."""

    origin: float
    unit: float

    @classmethod
    def spanning(
        cls, y: np.ndarray, value_range: Range, levels: float, sigma: float | None
    ) -> "Units":
        """Map the data into 0 to `levels`, with headroom for the engine's probes."""
        low, high = value_range
        headroom = max(0.1 * (high - low), 2 * (sigma or 0)) or abs(high) or 1.0
        share_outside = np.mean((y < low - headroom) | (y > high + headroom))
        if share_outside > 0.02:
            # This is no probe of the image, but another image: boosting passes residuals.
            return cls.spanning(y, (float(y.min()), float(y.max())), levels, sigma)
        return cls(low - headroom, (high - low + 2 * headroom) / levels)

    def to(self, y: np.ndarray) -> np.ndarray:
        return (y.astype(np.float64) - self.origin) / self.unit

    def to_integers(self, y: np.ndarray, dtype: type[np.unsignedinteger[Any]]) -> np.ndarray:
        return np.clip(np.rint(self.to(y)), 0, np.iinfo(dtype).max).astype(dtype)

    def back(self, z: np.ndarray) -> np.ndarray:
        return z.astype(np.float64) * self.unit + self.origin


def estimate_of(linearize: Callable[..., Any], summary: str) -> Callable[..., Any]:
    """Make the plain denoiser of a linearization, with the same keywords."""

    def function(y: Any, **keywords: Any) -> Any:
        return linearize(y, **keywords).estimate

    signature = inspect.signature(linearize)
    bound = linearize.keywords if isinstance(linearize, functools.partial) else {}
    free = [parameter for name, parameter in signature.parameters.items() if name not in bound]
    vars(function)["__signature__"] = signature.replace(parameters=free)
    function.__doc__ = summary
    return function


def colour_last(
    function: Callable[[np.ndarray], np.ndarray], y: np.ndarray, channel_axis: int | None
) -> np.ndarray:
    """Call `function` on `y` with a last axis of colours, which has length 1 for grey."""
    if channel_axis is None:
        return function(y[..., None])[..., 0]
    return np.moveaxis(function(np.moveaxis(y, channel_axis, -1)), -1, channel_axis)


def opponent_basis(colours: int) -> np.ndarray:
    """Give an orthonormal basis whose first row is the luminance, so that noise stays white."""
    k = np.arange(colours)
    basis = np.cos(np.pi * np.outer(k, k + 0.5) / colours)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """Accept a parameter that must be a positive number."""
    if getattr(value, "shape", None) == () and "bool" not in str(getattr(value, "dtype", "")):
        with contextlib.suppress(TypeError, ValueError):  # Such as ``y.std()`` on a device.
            value = float(value)  # type: ignore[arg-type]
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(value) if is_real else math.nan  # type: ignore[arg-type]
    if not (0 < number < math.inf or (or_zero and number == 0)):
        wanted = "a number from 0 up" if or_zero else "a positive number"
        raise InputError(f"The parameter {name!r} must be {wanted}, not {value!r}.")
    return number


def count(name: str, value: object, *, odd: bool = False, most: int = 10**9) -> int:
    """Accept a parameter that must be a positive whole number."""
    number = positive(name, value)
    if not number.is_integer() or number > most or (odd and number % 2 == 0):
        wanted = "an odd whole number" if odd else "a whole number"
        raise InputError(f"The parameter {name!r} must be {wanted} up to {most:,}, not {value!r}.")
    return int(number)


def choice(name: str, value: Any, options: tuple[Any, ...]) -> Any:
    """Accept a parameter that must be one of `options`."""
    if value not in options:
        listed = ", ".join(map(repr, options))
        raise InputError(f"The parameter {name!r} must be one of {listed}, not {value!r}.")
    return value
