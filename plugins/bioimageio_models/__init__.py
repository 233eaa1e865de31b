"""BioImage.IO models, named by their ``model.zip``, their ``rdf.yaml`` or their address."""

import importlib.util
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import clearhub

from .._support import extra


@clearhub.hookimpl
def clearhub_adapt(function: object, params: Mapping[str, Any]) -> clearhub.Denoiser | None:
    is_file = isinstance(function, Path) and function.suffix.lower() in (".zip", ".yaml", ".yml")
    if not (is_file or isinstance(function, str)):
        return None
    if importlib.util.find_spec("bioimageio") is None:
        install = extra("bioimageio", 'bioimageio.core" "pydantic<2.13')
        raise clearhub.InputError(f"A BioImage.IO model needs bioimageio.core: {install}")
    from .running import denoiser_of

    return denoiser_of(str(function))
