"""Devices: whether one can be used, moving to it, and keeping its arithmetic exact."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import array_api_compat as compat

from clearhub import arrays
from clearhub.arrays import Array, has_cupy, has_kernels
from clearhub.errors import ClearhubError, InputError, describe
from clearhub.switches import Switch, set_until_undone

_WHICH = "N is the CUDA version that `nvidia-smi` shows, such as 13."
_OLDEST_OF_CUDA_12 = 50


def _gpu_torch() -> Any:
    """Give torch if it is in use and has a GPU, and CuPy is not there."""
    torch = sys.modules.get("torch")
    return torch if torch is not None and not has_cupy() and torch.cuda.is_available() else None


def check_cuda() -> None:
    """Refuse a GPU that cannot be used, with the cause."""
    obstacle = _obstacle() if _gpu_torch() is None else None
    if obstacle:
        raise InputError(f'{obstacle} Or compute on the CPU, with device="cpu".')


def _obstacle() -> str | None:
    try:
        import cupy
        from cupy.cuda import nvrtc, runtime
    except ImportError as error:
        if not has_cupy():
            return f'device="cuda" needs an NVIDIA GPU and CuPy. {_install("N")} {_WHICH}'
        return f"CuPy does not load ({describe(error)}). {_install('N')} {_WHICH}"
    driver = runtime.driverGetVersion() // 1000
    if driver == 0:
        return "No NVIDIA driver was found. Install one, and see that `nvidia-smi` lists the GPU."
    try:
        runtime.getDeviceCount()
    except Exception as error:
        if "InsufficientDriver" not in str(error):
            return f"No GPU was found ({describe(error)}). Check CUDA_VISIBLE_DEVICES."
        return f"This CuPy is for a later CUDA than the driver's, {driver}. {_install(driver)}"
    try:
        oldest = min(nvrtc.getSupportedArchs())
    except Exception as error:
        return f"CuPy cannot load its CUDA's compiler ({describe(error)}). {_install(driver)}"
    capability = int(cupy.cuda.Device().compute_capability)
    if capability < oldest:
        cure = _install(12) if capability >= _OLDEST_OF_CUDA_12 else "Use a newer card."
        return (
            f"The GPU is too old for this CuPy: its compute capability is {capability / 10}, "
            f"and {oldest / 10} is needed. {cure}"
        )
    return None


def _install(version: int | str) -> str:
    return f'Have only this CuPy installed: pip install "cupy-cuda{version}x[ctk]".'


def can_tell_memory() -> bool:
    """Say whether CuPy or torch is there to ask. Another library's arrays may be on a GPU too."""
    return sys.modules.get("cupy") is not None or _gpu_torch() is not None


def free_bytes(x: Array) -> int:
    """Give the memory that is left on the current GPU for work on `x`.

    That includes what its own library keeps for reuse, which no other library can have.
    """
    torch = _gpu_torch()
    if torch is not None:
        return _kept_by_torch() + torch.cuda.mem_get_info()[0]
    import cupy

    unused = cupy.cuda.runtime.memGetInfo()[0]
    if compat.is_torch_array(x) and x.is_cuda:
        return _kept_by_torch() + unused
    pool = cupy.get_default_memory_pool()
    free = pool.free_bytes() + unused
    limit = pool.get_limit()  # CUPY_GPU_MEMORY_LIMIT, or 0.
    return min(free, limit - pool.used_bytes()) if limit else free


def _kept_by_torch() -> int:
    cuda = sys.modules["torch"].cuda
    return cuda.memory_reserved() - cuda.memory_allocated()


@contextmanager
def computing_on(x: Array) -> Iterator[None]:
    """Make the GPU of `x` the current one, and say what to do if a GPU runs out of memory."""
    device: AbstractContextManager[Any] = nullcontext()
    if compat.is_cupy_array(x):
        device = sys.modules["cupy"].cuda.Device(x.device.id)
    elif compat.is_torch_array(x) and x.is_cuda:
        device = sys.modules["torch"].cuda.device(x.device)
    try:
        with device:
            yield
    except Exception as error:
        cause = error.__cause__ if isinstance(error, ClearhubError) else error
        if type(cause).__name__ != "OutOfMemoryError" or isinstance(error, InputError):
            raise
        raise InputError(
            f"The GPU has too little memory free ({describe(cause or error)}). Give a smaller "
            'tile, such as tile=256, end other work on it, or use device="cpu".'
        ) from error


def is_on_gpu(x: Array) -> bool:
    return has_kernels(x) or (
        compat.is_array_api_obj(x) and "cuda" in str(compat.device(x)).lower()
    )


def on_device(x: Array, device: str | None) -> Array:
    """Give `x` on `device`: itself if it is there already, or if none was asked for."""
    if device is None or is_on_gpu(x) == (device == "cuda"):
        return x
    if device == "cpu":
        return arrays.to_numpy(x)
    torch = _gpu_torch()
    if torch is not None:
        return torch.tensor(arrays.copy(arrays.to_numpy(x)), device="cuda")
    import cupy

    return cupy.asarray(arrays.to_numpy(x))


def _turn_tf32_off(undo: ExitStack) -> None:
    backends = sys.modules["torch"].backends
    for owner in (backends.cudnn, backends.cuda.matmul):
        try:
            if owner.allow_tf32:
                set_until_undone(undo, owner, "allow_tf32", False)
        except RuntimeError:  # Whoever has used the newer switch must go on with it.
            newer = getattr(owner, "conv", owner)
            if newer.fp32_precision == "tf32":
                set_until_undone(undo, newer, "fp32_precision", "ieee")


_without_tf32 = Switch(_turn_tf32_off)


def full_precision() -> AbstractContextManager[None]:
    """Have torch multiply in full single precision: TF32's 10 bits swamp a difference."""
    is_in_use = hasattr(sys.modules.get("torch"), "backends")
    return _without_tf32 if is_in_use else nullcontext()
