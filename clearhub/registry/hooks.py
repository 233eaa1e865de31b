"""The hooks that a plugin may implement."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pluggy

from clearhub.registry.reader import Reader
from clearhub.registry.spec import Denoiser

hookspec = pluggy.HookspecMarker("clearhub")
hookimpl = pluggy.HookimplMarker("clearhub")


@hookspec
def clearhub_denoisers() -> Iterable[Denoiser]:  # type: ignore[empty-body]
    """Return the plugin's denoisers. Keep it light: import libraries inside their functions."""


@hookspec(firstresult=True)
def clearhub_adapt(function: object, params: Mapping[str, Any]) -> Denoiser | None:
    """Make a denoiser of a foreign object, such as a network, or fit one to the call's `params`.

    A denoiser that is named by a file comes as its `pathlib.Path`, and an address as text. Return
    None for a function that is not the plugin's concern.
    """


@hookspec
def clearhub_metrics() -> Mapping[str, Callable[..., float]]:  # type: ignore[empty-body]
    """Return metrics for studies, ``function(image, reference) -> float``, by their names."""


@hookspec
def clearhub_readers() -> Iterable[Reader]:  # type: ignore[empty-body]
    """Return the plugin's file formats. Import their libraries inside their functions."""
