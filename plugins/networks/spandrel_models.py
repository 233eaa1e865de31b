"""The networks that spandrel recognises. Its own call clips to 0–1, and allows no derivative."""

from pathlib import Path
from typing import Any

import spandrel
import torch
from torch import Tensor

from clearhub import InputError

from .checkpoints import Weights, network_of
from .fitted import Blind, Told
from .torch_denoiser import Network


def load(weights: object) -> Network:
    return network_of(weights, _build)


def _build(weights: Weights, path: Path) -> Blind:
    try:
        described = spandrel.MAIN_REGISTRY.load(weights)
    except Exception as error:
        raise InputError(
            f"spandrel does not recognise the network in {path}. Give another checkpoint as "
            "`weights`, or name its denoiser: drunet, gs-drunet, restormer, scunet or ffdnet."
        ) from error
    return module_of(described, f"{path} holds", "Give a denoiser's checkpoint as `weights`.")


def module_of(described: Any, subject: str, cure: str) -> Blind:
    """Make a module of spandrel's descriptor."""
    kind = described.architecture.name
    colours = described.input_channels
    if described.scale != 1:
        raise InputError(
            f"{subject} a super-resolution model ({kind}), which enlarges {described.scale} "
            f"times. {cure}"
        )
    if described.purpose != "Restoration" or colours != described.output_channels:
        raise InputError(f"{subject} a model that is no denoiser ({kind}). {cure}")
    # FFDNet is FDnCNN on blocks of 2 × 2 pixels, which spandrel takes for four times the colours.
    if "FDnCNN" in described.tags and colours in (4, 12):
        return Told(described.model, colours // 4, _on_blocks, _even)
    needs = described.size_requirements

    def size(height: int, width: int) -> tuple[int, int]:
        right, below = needs.get_padding(width, height)
        return height + below, width + right

    # These take a map of the noise, which spandrel would always fill with 15 / 255.
    if described.architecture.id == "DRUNet" or "FDnCNN" in described.tags:
        return Told(described.model, colours, _with_noise_map, size)
    return Blind(described.model, colours, described._call_fn, size)


def _with_noise_map(model: Any, x: Tensor, sigma: float) -> Tensor:
    return model(torch.cat([x, torch.full_like(x[:, :1], sigma)], 1))


def _on_blocks(model: Any, x: Tensor, sigma: float) -> Tensor:
    blocks = torch.nn.functional.pixel_unshuffle(x, 2)
    return torch.nn.functional.pixel_shuffle(_with_noise_map(model, blocks, sigma), 2)


def _even(height: int, width: int) -> tuple[int, int]:
    return height + height % 2, width + width % 2
