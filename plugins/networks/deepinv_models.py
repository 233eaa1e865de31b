"""DeepInverse's networks, each built to the widths and depths that its checkpoint has."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from deepinv import models
from deepinv.models.utils import get_weights_url

from clearhub import InputError

from .checkpoints import Build, Weights, fetched, network_of
from .fitted import Blind, Told
from .published import PUBLISHED
from .torch_denoiser import Network


def load(name: str, weights: object, *, colour: bool) -> Network:
    if weights is None:
        own = PUBLISHED[name]
        file = own.colour if colour else own.grey
        weights = fetched(get_weights_url(own.repository, file), file)
    return network_of(weights, _builder(name))


@functools.cache
def _builder(name: str) -> Build:
    def build(weights: Weights, path: Path) -> Blind:
        try:
            if name == "ffdnet" and "model.0.weight" in weights:
                weights = _ffdnet_from_kair(weights)
            model, colours = _MODELS[name](weights)
            model.load_state_dict(weights)
        except Exception as error:
            raise InputError(
                f"{path} holds the weights of another network than {name!r}. Give that "
                "network's own checkpoint as `weights`, or name the denoiser that it belongs to. "
                "'network' recognises many kinds."
            ) from error
        own = PUBLISHED[name]

        def size(*lengths: int) -> Any:
            return tuple(max(n + -n % own.period, own.least) for n in lengths)

        return (Blind if own.is_blind else Told)(model, colours, lambda m, *x: m(*x), size)

    return build


def _count(weights: Weights, start: str, end: str) -> int:
    return sum(name.startswith(start) and name.endswith(end) for name in weights)


def _unet_sizes(weights: Weights, prefix: str = "") -> dict[str, Any]:
    colours = len(weights[f"{prefix}m_tail.weight"])
    levels = ("m_down1", "m_down2", "m_down3", "m_body")
    return {
        "in_channels": colours,
        "out_channels": colours,
        "nc": [len(weights[f"{prefix}{level}.0.res.0.weight"]) for level in levels],
        "nb": _count(weights, f"{prefix}m_body.", "res.0.weight"),
    }


def _drunet(weights: Weights) -> tuple[Any, int]:
    sizes = _unet_sizes(weights)
    return models.DRUNet(**sizes, pretrained=None), sizes["in_channels"]


def _gs_drunet(weights: Weights) -> tuple[Any, int]:
    sizes = _unet_sizes(weights, "student_grad.model.")
    model = models.GSDRUNet(**sizes, pretrained=None)
    model.detach = False  # Its step is a gradient, which would drop out of the Jacobian.
    return model, sizes["in_channels"]


def _restormer(weights: Weights) -> tuple[Any, int]:
    width, colours = weights["patch_embed.proj.weight"].shape[:2]
    levels = ("encoder_level1.", "encoder_level2.", "encoder_level3.", "latent.")
    model = models.Restormer(
        colours,
        colours,
        dim=width,
        num_blocks=[_count(weights, level, "temperature") for level in levels],
        num_refinement_blocks=_count(weights, "refinement.", "temperature"),
        heads=[len(weights[f"{level}0.attn.temperature"]) for level in levels],
        pretrained=None,
    )
    return model, colours


def _scunet(weights: Weights) -> tuple[Any, int]:
    width, colours = weights["m_head.0.weight"].shape[:2]
    levels = ("m_down1.", "m_down2.", "m_down3.", "m_body.", "m_up3.", "m_up2.", "m_up1.")
    depths = [_count(weights, level, "conv1_1.weight") for level in levels]
    return models.SCUNet(colours, depths, width, pretrained=None), colours


def _ffdnet(weights: Weights) -> tuple[Any, int]:
    width, inputs = weights["blocks.0.0.weight"].shape[:2]
    colours = inputs // 4 - 1  # It takes blocks of 2 × 2 pixels, of the colours and of σ.
    depth = _count(weights, "blocks.", "weight")
    return models.FFDNet(depth, width, colours, orthogonal_init=False, pretrained=None), colours


def _ffdnet_from_kair(weights: Weights) -> Weights:
    """Convert its authors' layout, with the convolutions `model.0`, `model.2` and so on."""
    depth = _count(weights, "model.", "weight")
    layers = {f"model.{2 * number}": f"blocks.{number}.0" for number in range(depth - 1)}
    layers[f"model.{2 * (depth - 1)}"] = f"blocks.{depth - 1}"
    renamed = {}
    for name, tensor in weights.items():
        layer, _, part = name.rpartition(".")
        renamed[f"{layers[layer]}.{part}"] = tensor
    # Their last input is one map of σ. DeepInverse has four equal ones, so three get no weight.
    first = renamed["blocks.0.0.weight"]
    renamed["blocks.0.0.weight"] = torch.cat([first, torch.zeros_like(first[:, :3])], dim=1)
    return renamed


_MODELS: dict[str, Callable[[Weights], tuple[Any, int]]] = {
    "drunet": _drunet,
    "gs-drunet": _gs_drunet,
    "restormer": _restormer,
    "scunet": _scunet,
    "ffdnet": _ffdnet,
}
