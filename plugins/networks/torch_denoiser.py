"""A PyTorch module as a denoiser."""

import functools
import inspect
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.dlpack import from_dlpack

from clearhub import Denoiser, DenoiserError, InputError

from .._arrays import Array
from . import torch_module
from .torch_jvp import Map, Rule, trusted_rule


class _Network:
    """A module that takes (batch, channel, ...) tensors, behind clearhub's calling convention."""

    def __init__(self, module: Any) -> None:
        self.name = getattr(module, "original_name", type(module).__name__)
        self.ndim = torch_module.spatial_axes(module)
        self._snapshot = torch_module.Snapshot(module)
        self._placement = torch_module.placement(module)
        self._rules: dict[tuple[int, ...], Rule | None] = {}
        taken = torch_module.keywords(module)
        hint = next((str(p.annotation) for p in taken if p.name == "sigma"), "")
        self._tensor_sigma = "Tensor" in hint and "float" not in hint
        self.signature = inspect.Signature(
            [
                inspect.Parameter("_image", inspect.Parameter.POSITIONAL_ONLY),
                inspect.Parameter("channel_axis", inspect.Parameter.KEYWORD_ONLY),
                *(p if p.kind is p.VAR_KEYWORD else p.replace(kind=p.KEYWORD_ONLY) for p in taken),
            ]
        )

    def denoise(self, y: Array, /, channel_axis: int | None, **keywords: Any) -> Tensor:
        with torch.no_grad():
            return _widened(self._apply(self._tensor(y), channel_axis, keywords))

    def linearize(self, y: Array, /, channel_axis: int | None, **keywords: Any) -> SimpleNamespace:
        frozen = functools.partial(self.denoise, channel_axis=channel_axis, **keywords)
        function: Map = functools.partial(self._apply, channel_axis=channel_axis, keywords=keywords)
        estimate, point = frozen(y), self._tensor(y)
        if (shape := tuple(point.shape)) not in self._rules:
            self._rules[shape] = trusted_rule(function, point)
        if (rule := self._rules[shape]) is None:
            return SimpleNamespace(estimate=estimate, frozen=frozen)
        return SimpleNamespace(
            estimate=estimate, jvp=lambda d: _widened(rule(function, point, self._tensor(d)))
        )

    def _tensor(self, x: Array) -> Tensor:
        if not isinstance(x, Tensor):
            shared = hasattr(x, "__dlpack__") and not isinstance(x, np.ndarray)
            x = from_dlpack(x) if shared else torch.from_numpy(np.array(x))
        return x.to(**self._placement)

    def _apply(self, y: Tensor, channel_axis: int | None, keywords: dict[str, Any]) -> Tensor:
        planes = y[None] if channel_axis is None else y.movedim(channel_axis, 0)
        if planes.ndim - 1 < (self.ndim or 1):  # It would take the batch axis for the channels.
            raise InputError(
                f"{self.name!r} is a {self.ndim}-D network, but the data is {planes.ndim - 1}-D."
            )
        # Only trying tells how many channels it takes: its first layer may also get a noise map.
        try:
            x = self._forward(planes, keywords)
        except (RuntimeError, ValueError, AssertionError, DenoiserError) as error:
            if len(planes) == 1 or isinstance(error, torch.OutOfMemoryError):
                raise
            try:
                x = torch.cat([self._forward(plane[None], keywords) for plane in planes])
            except Exception as second:
                raise error from second
        return x[0] if channel_axis is None else x.movedim(0, channel_axis)

    def _forward(self, planes: Tensor, keywords: dict[str, Any]) -> Tensor:
        if self._tensor_sigma and "sigma" in keywords:
            keywords = keywords | {"sigma": planes.new_full((1,), keywords["sigma"])}
        batch = planes[None].clone(memory_format=torch.contiguous_format)  # It may work in place.
        x = self._snapshot.module(batch, **keywords)
        if not isinstance(x, Tensor) or x.shape[:2] != batch.shape[:2]:
            found = f"the shape {tuple(x.shape)}" if isinstance(x, Tensor) else type(x).__name__
            raise DenoiserError(
                f"The module {self.name!r} returned {found} for the shape {tuple(batch.shape)}. "
                "It must return one tensor, with the same batch and channel axes."
            )
        return x[0]


def _widened(x: Tensor) -> Tensor:
    """Leave half precision, which NumPy lacks in part."""
    return x.detach().to(torch.promote_types(x.dtype, torch.float32))


class _Signed:
    """A method that shows the module's own keywords to clearhub."""

    def __init__(self, method: Any, signature: inspect.Signature) -> None:
        self._method, self.__signature__ = method, signature

    def __call__(self, y: Array, /, **keywords: Any) -> Any:
        return self._method(y, **keywords)


def adapt(module: Any) -> Denoiser:
    network = _Network(module)
    return Denoiser(
        network.name,
        _Signed(network.denoise, network.signature),
        linearize=_Signed(network.linearize, network.signature),
        ndim=network.ndim,
    )
