"""Trained networks. Each library is imported only when its network runs."""

import sys
from collections.abc import Mapping
from typing import Any

import clearhub

from .._support import extra
from . import dncnn, onnx_denoiser
from .onnx_model import load


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        clearhub.Denoiser(
            "onnx",
            onnx_denoiser.denoise,
            ndim=2,
            numpy_only=True,
            requires={"onnxruntime": extra("onnx", "onnxruntime")},
        ),
        clearhub.Denoiser(
            "scico-dncnn",
            dncnn.denoise,
            jvp=dncnn.jvp,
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
    torch = sys.modules.get("torch")  # Whoever holds a module has imported it.
    if torch is None or not isinstance(function, torch.nn.Module):
        return None
    from .torch_denoiser import adapt

    return adapt(function)
