"""Give any denoiser its lost contrast back.

Only the names in ``__all__`` are public. They load on first use, so that the command line starts
at once.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from clearhub.api import boost, denoise, estimate_noise, linearize, refit
    from clearhub.checks import check
    from clearhub.comparison import compare
    from clearhub.errors import ClearhubError, ClearhubWarning, DenoiserError, InputError, warn
    from clearhub.io import Image, read, write
    from clearhub.jobs import run
    from clearhub.noise import Noise
    from clearhub.operators import Blur, Mask, Matrix
    from clearhub.registry import Denoiser, hookimpl, register
    from clearhub.result import Result

__version__ = "0.1.0"

__all__ = [
    "Blur",
    "ClearhubError",
    "ClearhubWarning",
    "Denoiser",
    "DenoiserError",
    "Image",
    "InputError",
    "Mask",
    "Matrix",
    "Noise",
    "Result",
    "boost",
    "check",
    "compare",
    "denoise",
    "estimate_noise",
    "hookimpl",
    "linearize",
    "read",
    "refit",
    "register",
    "run",
    "warn",
    "write",
]

_HOMES = {
    "api": ("boost", "denoise", "estimate_noise", "linearize", "refit"),
    "checks": ("check",),
    "comparison": ("compare",),
    "errors": ("ClearhubError", "ClearhubWarning", "DenoiserError", "InputError", "warn"),
    "io": ("Image", "read", "write"),
    "jobs": ("run",),
    "noise": ("Noise",),
    "operators": ("Blur", "Mask", "Matrix"),
    "registry": ("Denoiser", "hookimpl", "register"),
    "result": ("Result",),
}

if not TYPE_CHECKING:  # Hidden, so that a type checker still catches a misspelt name.

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"clearhub.{home}"), name)
        raise AttributeError(f"module 'clearhub' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
