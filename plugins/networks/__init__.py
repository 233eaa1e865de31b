"""Trained networks. Each library is imported only when its network runs."""

import sys

import clearhub

from .._support import extra
from . import dncnn, onnx_denoiser


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        clearhub.Denoiser(
            "onnx",
            onnx_denoiser.denoise,
            ndim=2,
            refit_strength=1.0,  # The only one that a model without a σ input can honour.
            numpy_only=True,
            requires={"onnxruntime": extra("onnx")},
        ),
        clearhub.Denoiser(
            "scico-dncnn",
            dncnn.denoise,
            jvp=dncnn.jvp,
            ndim=2,
            operators=False,
            numpy_only=True,
            requires={"scico": extra("scico")},
        ),
    ]


@clearhub.hookimpl
def clearhub_adapt(function: object) -> clearhub.Denoiser | None:
    torch = sys.modules.get("torch")  # Whoever holds a module has imported it.
    if torch is None or not isinstance(function, torch.nn.Module):
        return None
    from .torch_denoiser import adapt

    return adapt(function)
