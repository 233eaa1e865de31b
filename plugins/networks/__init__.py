"""Trained networks. Each library is imported only when its network runs."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import clearhub

from .. import _papers
from .._support import extra
from . import dncnn, named, onnx_denoiser
from .onnx_model import load


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        *named.denoisers(),
        clearhub.Denoiser(
            "onnx",
            onnx_denoiser.denoise,
            trained=True,
            ndim=2,
            numpy_only=True,
            requires={"onnxruntime": extra("onnx", "onnxruntime")},
        ),
        clearhub.Denoiser(
            "scico-dncnn",
            dncnn.denoise,
            jvp=dncnn.jvp,
            refit_strength=2.0,
            citation=_papers.DNCNN,
            ndim=2,
            operators=False,
            numpy_only=True,
            requires={"scico": extra("scico", "scico<0.1")},
        ),
    ]


@clearhub.hookimpl
def clearhub_adapt(function: object, params: Mapping[str, Any]) -> clearhub.Denoiser | None:
    if function is onnx_denoiser.denoise and "model" in params:
        blind = not load(params["model"]).takes_sigma
        return clearhub.Denoiser("onnx", onnx_denoiser.denoise_blindly) if blind else None
    if function is named.ANY_NETWORK.function and "weights" in params:
        network = named.from_spandrel(params["weights"])
        return None if "sigma" in network.signature.parameters else named.ANY_BLIND_NETWORK
    if _is_a(function, "spandrel", "ModelBase"):
        from .spandrel_models import module_of
        from .torch_denoiser import adapt

        module = module_of(function, "This is", "Load the weights of a denoiser.")
        return replace(adapt(module), name=type(module.model).__name__, ndim=2, scale="auto")
    if _is_a(function, "torch.nn", "Module"):
        from .torch_denoiser import adapt

        return adapt(function)
    return None


def _is_a(thing: object, module: str, kind: str) -> bool:
    # Whoever holds such an object has imported its library.
    return isinstance(thing, getattr(sys.modules.get(module), kind, ()))
