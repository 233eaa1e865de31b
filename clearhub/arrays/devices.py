"""Moving a tile to the device that was asked for."""

import array_api_compat as compat

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError, describe


def check_cuda() -> None:
    try:
        import cupy
    except ImportError as error:
        raise InputError(
            'device="cuda" needs an NVIDIA GPU and CuPy, which is not installed. Install the build '
            'for your CUDA, such as: pip install cupy-cuda12x. Or use device="cpu".'
        ) from error
    try:  # It imports without a driver.
        cupy.zeros(1).sum()
    except Exception as error:
        raise InputError(
            f'device="cuda" found no usable GPU ({describe(error)}). Check the driver, or use '
            'device="cpu".'
        ) from error


def on_device(x: Array, device: str | None) -> Array:
    """Give `x` on `device`: itself if it is there already, or if none was asked for."""
    if device is None or ("cuda" in str(compat.device(x)).lower()) == (device == "cuda"):
        return x
    if device == "cpu":
        return arrays.to_numpy(x)
    import cupy

    return cupy.asarray(arrays.to_numpy(x))
