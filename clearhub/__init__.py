"""Give any denoiser its lost contrast back.

Only the names in ``__all__`` are public. They load on first use, so that the command line starts
at once.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from clearhub.api.auditing import audit
    from clearhub.api.checks import check
    from clearhub.api.functions import boost, denoise, estimate_noise, linearize, refit
    from clearhub.api.watching import watch
    from clearhub.errors import ClearhubError, ClearhubWarning, DenoiserError, InputError
    from clearhub.io import Image, read, write
    from clearhub.jobs import run
    from clearhub.noise import Noise
    from clearhub.notices import warn
    from clearhub.operators import Blur, Downsample, Mask, Matrix
    from clearhub.progress import Cancelled
    from clearhub.registry import Denoiser, Reader, hookimpl, register
    from clearhub.registry.discovery import denoiser_names
    from clearhub.result import Result
    from clearhub.studies import compare

__version__ = "0.2.0"

__all__ = [
    "Blur",
    "Cancelled",
    "ClearhubError",
    "ClearhubWarning",
    "Denoiser",
    "DenoiserError",
    "Downsample",
    "Image",
    "InputError",
    "Mask",
    "Matrix",
    "Noise",
    "Reader",
    "Result",
    "audit",
    "boost",
    "check",
    "compare",
    "denoise",
    "denoiser_names",
    "estimate_noise",
    "hookimpl",
    "linearize",
    "read",
    "refit",
    "register",
    "run",
    "warn",
    "watch",
    "write",
]

_HOMES = {
    "api.functions": ("boost", "denoise", "estimate_noise", "linearize", "refit"),
    "api.auditing": ("audit",),
    "api.checks": ("check",),
    "studies": ("compare",),
    "errors": ("ClearhubError", "ClearhubWarning", "DenoiserError", "InputError"),
    "notices": ("warn",),
    "io": ("Image", "read", "write"),
    "jobs": ("run",),
    "noise": ("Noise",),
    "operators": ("Blur", "Downsample", "Mask", "Matrix"),
    "registry": ("Denoiser", "Reader", "hookimpl", "register"),
    "registry.discovery": ("denoiser_names",),
    "progress": ("Cancelled",),
    "api.watching": ("watch",),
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
