"""Devices: moving a tile to one, and keeping its arithmetic exact enough to difference."""

import importlib.util
import sys
from contextlib import ExitStack
from typing import Any

import array_api_compat as compat

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError, describe
from clearhub.switches import Switch, set_until_undone


def _gpu_torch() -> Any:
    """Give torch if it is in use and has a GPU, and CuPy is not there."""
    torch = sys.modules.get("torch")
    has_cupy = sys.modules.get("cupy") is not None or importlib.util.find_spec("cupy") is not None
    return torch if torch is not None and not has_cupy and torch.cuda.is_available() else None


def check_cuda() -> None:
    if _gpu_torch() is not None:
        return
    try:
        import cupy
    except ImportError as error:
        raise InputError(
            'device="cuda" needs an NVIDIA GPU, with CuPy or a torch module that can use it. '
            "Install the build for your CUDA, such as: pip install cupy-cuda12x. Or use "
            'device="cpu".'
        ) from error
    try:  # It imports without a driver.
        cupy.zeros(1).sum()
    except Exception as error:
        raise InputError(
            f'device="cuda" found no usable GPU ({describe(error)}). Check the driver, or use '
            'device="cpu".'
        ) from error


def is_on_gpu(x: Array) -> bool:
    return compat.is_array_api_obj(x) and "cuda" in str(compat.device(x)).lower()


def on_device(x: Array, device: str | None) -> Array:
    """Give `x` on `device`: itself if it is there already, or if none was asked for."""
    if device is None or is_on_gpu(x) == (device == "cuda"):
        return x
    if device == "cpu":
        return arrays.to_numpy(x)
    if (torch := _gpu_torch()) is not None:
        return torch.tensor(arrays.copy(arrays.to_numpy(x)), device="cuda")
    import cupy

    return cupy.asarray(arrays.to_numpy(x))


def _full_precision(undo: ExitStack) -> None:
    backends = getattr(sys.modules.get("torch"), "backends", None)
    for owner in (backends.cudnn, backends.cuda.matmul) if backends else ():
        try:
            if owner.allow_tf32:
                set_until_undone(undo, owner, "allow_tf32", False)
        except RuntimeError:  # Whoever has used the newer switch must go on with it.
            if (newer := getattr(owner, "conv", owner)).fp32_precision == "tf32":
                set_until_undone(undo, newer, "fp32_precision", "ieee")


#: Inside this, torch multiplies in full single precision: TF32's 10 bits swamp a difference.
without_tf32 = Switch(_full_precision)
