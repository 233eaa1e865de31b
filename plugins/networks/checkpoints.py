"""Reading a checkpoint as weights only, and keeping the network that is made of it."""

import functools
import os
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
#: The keys under which training programs keep the weights, and what they put before each name.
_WRAPPERS = ("params_ema", "params", "state_dict", "model_state_dict", "model", "net")
_PREFIX = "module."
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
    if isinstance(found, Mapping):
        found = next((found[k] for k in _WRAPPERS if isinstance(found.get(k), Mapping)), found)
    if not (isinstance(found, Mapping) and found and all(map(torch.is_tensor, found.values()))):
        raise InputError(f"{path} holds no network's weights. {CURE}")
    return {str(name).removeprefix(_PREFIX): value for name, value in found.items()}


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
