"""Reading a checkpoint as weights only, and keeping the network that is made of it."""

import functools
import os
import re
import socket
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from clearhub import InputError

from .torch_denoiser import Network

Weights = dict[str, torch.Tensor]
Build = Callable[[Weights, Path], torch.nn.Module]

CURE = "Give a checkpoint's file as `weights`, in params (on the command line: -p weights=FILE)."
#: The keys under which training programs keep the weights. Averaged weights denoise best.
_WRAPPERS = ("params_ema", "params-ema", "params", "state_dict", "model_state_dict", "model", "net")
#: What DataParallel, torch.compile and a GAN's trainer put before each name.
_PREFIXES = re.compile(r"^(module\.|_orig_mod\.|netG\.)+")
_PATIENCE = 15  # seconds without an answer


def network_of(weights: object, build: Build) -> Network:
    """Give the network of this file, which is read again only if it has changed."""
    if not isinstance(weights, str | os.PathLike):
        raise InputError(f"`weights` must name a file, and is {type(weights).__name__}. {CURE}")
    path = Path(weights).expanduser()
    try:
        with path.open("rb") as file:  # Opening it also tells a job which file was used.
            status = os.fstat(file.fileno())
    except OSError as error:
        raise InputError(f"Cannot read the weights {path}: {error.strerror}. {CURE}") from error
    return _built(path.resolve(), (status.st_size, status.st_mtime_ns, status.st_ctime_ns), build)


@functools.lru_cache(4)
def _built(path: Path, _: tuple[int, ...], build: Build) -> Network:
    # Building draws random weights first, which must not move the caller's generator.
    with torch.random.fork_rng([]), torch.inference_mode(False):
        return Network(build(_read(path), path))


def _read(path: Path) -> Weights:
    found: Any
    try:
        if path.suffix.lower() == ".safetensors":
            found = safetensors.torch.load_file(path)
        else:
            found = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as weights only: it is damaged, is no checkpoint, or holds "
            "code, which is never run. As `weights`, give a file that was written with "
            "torch.save(module.state_dict(), FILE), or a .safetensors file."
        ) from error
    networks = _networks_in(found)
    if not networks:
        raise InputError(f"{path} holds no network's weights. {CURE}")
    if len(networks) > 1:
        places = ", ".join(repr(place) for place in networks)
        raise InputError(
            f"{path} holds several sets of tensors, under {places}. Save the denoiser's alone, "
            "with torch.save(checkpoint[KEY], FILE), and give that file as `weights`."
        )
    [weights] = networks.values()
    return {_PREFIXES.sub("", str(name)): tensor for name, tensor in weights.items()}


def _networks_in(checkpoint: Any, place: str = "") -> dict[str, Weights]:
    """Find the dictionaries of tensors, by their places. A usual key outranks all others."""
    if not isinstance(checkpoint, Mapping) or not checkpoint:
        return {}
    if all(torch.is_tensor(value) for value in checkpoint.values()):
        return {place.rstrip("/"): dict(checkpoint)}
    for key in _WRAPPERS:
        networks = _networks_in(checkpoint.get(key), f"{place}{key}/")
        if networks:
            return networks
    if "param_groups" in checkpoint:  # an optimizer's state
        return {}
    networks = {}
    for key, value in checkpoint.items():
        networks |= _networks_in(value, f"{place}{key}/")
    return networks


def fetched(url: str, name: str) -> Path:
    """Give a file of torch's cache, and download it if it is not there."""
    path = Path(torch.hub.get_dir()) / "checkpoints" / name
    if path.is_file():
        return path
    before = socket.getdefaulttimeout()
    socket.setdefaulttimeout(_PATIENCE)  # torch.hub sets none, and would wait for ever.
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        torch.hub.download_url_to_file(url, str(path), progress=False)
    except Exception as error:
        raise InputError(
            f"The weights could not be fetched from {url} ({error}). Download that file "
            f"elsewhere. {CURE}"
        ) from error
    finally:
        socket.setdefaulttimeout(before)
    return path
