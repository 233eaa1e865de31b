"""Denoisers: how they are declared, found and called."""

from clearhub.registry.discovery import (
    Listing,
    list_denoisers,
    load_plugins,
    register,
    resolve,
)
from clearhub.registry.estimator import Estimator
from clearhub.registry.hooks import hookimpl
from clearhub.registry.spec import Denoiser

__all__ = [
    "Denoiser",
    "Estimator",
    "Listing",
    "hookimpl",
    "list_denoisers",
    "load_plugins",
    "register",
    "resolve",
]
