"""A PyTorch module as a denoiser."""

import functools
import inspect
import itertools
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
from .windows import padded_sizes

_FORMS = ("float", "vector", "batch", "map")
_REFUSALS = (
    RuntimeError,
    ValueError,
    AssertionError,
    TypeError,
    AttributeError,
    IndexError,
    DenoiserError,
)
#: Tiles start on the grid of a U-Net with up to five poolings.
_PERIOD = 32


class Network:
    """A module that takes (batch, channel, ...) tensors, behind clearhub's calling convention."""

    def __init__(self, module: Any) -> None:
        self.name = getattr(module, "original_name", type(module).__name__)
        self.ndim = torch_module.spatial_axes(module)
        self.snapshot = torch_module.Snapshot(module)
        self._placement = torch_module.placement(module)
        self._rules: dict[tuple[int, ...], Rule | None] = {}
        taken = torch_module.keywords(module)
        # Where σ has another name, as Denoiser(strength_param=...) may say, it follows the image.
        names = [p.name for p in taken if p.kind is not p.VAR_KEYWORD]
        self._sigma = "sigma" if "sigma" in names or not names else names[0]
        hint = next((str(p.annotation) for p in taken if p.name == self._sigma), "")
        # The forms in which it may want σ. The one that worked last comes first.
        self._forms = (
            [*_FORMS[1:], _FORMS[0]] if "Tensor" in hint and "float" not in hint else [*_FORMS]
        )
        self._refusals: dict[tuple[int, ...], Exception] = {}
        self._sizes: dict[tuple[int, ...], tuple[int, ...]] = {}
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
        estimate = frozen(y)
        point = self._tensor(y)
        shape = tuple(point.shape)
        if shape not in self._rules:
            self._rules[shape] = trusted_rule(function, point)
        rule = self._rules[shape]
        if rule is None:
            return SimpleNamespace(estimate=estimate, frozen=frozen)
        return SimpleNamespace(
            estimate=estimate, jvp=lambda d: _widened(rule(function, point, self._tensor(d)))
        )

    def _tensor(self, x: Array) -> Tensor:
        if not isinstance(x, Tensor):
            shared = hasattr(x, "__dlpack__") and not isinstance(x, np.ndarray)
            x = from_dlpack(x) if shared else torch.from_numpy(np.array(x))
        if x.device.type != "cpu" and self._placement.get("device", x.device).type == "cpu":
            self._placement["device"] = self.snapshot.move(x.device)
        return x.to(**self._placement)

    def _apply(self, y: Tensor, channel_axis: int | None, keywords: dict[str, Any]) -> Tensor:
        planes = y[None] if channel_axis is None else y.movedim(channel_axis, 0)
        if planes.ndim - 1 < (self.ndim or 1):  # It would take the batch axis for the channels.
            raise InputError(
                f"{self.name!r} is a {self.ndim}-D network, but the data is {planes.ndim - 1}-D."
            )
        # Only trying tells how many channels it takes: its first layer may also get a noise map.
        refusal = self._refusals.get(tuple(planes.shape))
        if refusal is None:
            try:
                x = self._forward(planes, keywords)
            except _REFUSALS as error:
                if len(planes) == 1 or isinstance(error, torch.OutOfMemoryError):
                    raise
                refusal = error
        if refusal is not None:
            try:
                x = torch.cat([self._forward(plane[None], keywords) for plane in planes])
            except Exception as second:
                raise refusal from second
            self._refusals[tuple(planes.shape)] = RuntimeError(str(refusal))
        return x[0] if channel_axis is None else x.movedim(0, channel_axis)

    def _forward(self, planes: Tensor, keywords: dict[str, Any]) -> Tensor:
        """Find out, once for each shape, how it wants σ and to what size it needs padding."""
        shape = tuple(planes.shape)
        failures = []
        known = [self._sizes[shape]] if shape in self._sizes else []
        has_sigma = isinstance(keywords.get(self._sigma), float | int)
        forms = self._forms if has_sigma and not known else self._forms[:1]
        for size, form in itertools.product(known or padded_sizes(shape[1:]), forms):
            try:
                x = self._call(padded(planes, size), keywords, form)
            except torch.OutOfMemoryError:
                raise
            except _REFUSALS as error:
                failures.append(error)
            else:
                self._sizes[shape] = size
                self._forms = [form, *(other for other in self._forms if other != form)]
                return x[tuple(map(slice, shape))]
        raise failures[0]

    def _call(self, planes: Tensor, keywords: dict[str, Any], form: str) -> Tensor:
        batch = planes[None].clone(memory_format=torch.contiguous_format)  # It may work in place.
        shapes = {"vector": (1,), "batch": (1,) * batch.ndim, "map": (1, 1, *batch.shape[2:])}
        if form in shapes and isinstance(keywords.get(self._sigma), float | int):
            keywords = keywords | {self._sigma: batch.new_full(shapes[form], keywords[self._sigma])}
        x = self.snapshot.run(batch, keywords)
        if not isinstance(x, Tensor) or x.shape != batch.shape:
            found = f"the shape {tuple(x.shape)}" if isinstance(x, Tensor) else type(x).__name__
            raise DenoiserError(
                f"The module {self.name!r} returned {found} for the shape {tuple(batch.shape)}. "
                "It must return one tensor of that shape, with the same batch and channel axes."
            )
        return x[0]


def padded(planes: Tensor, size: tuple[int, ...]) -> Tensor:
    """Extend each axis at its end, by reflection."""
    for axis, (n, wanted) in enumerate(zip(planes.shape[1:], size, strict=True), 1):
        if wanted > n:
            mirror = np.pad(np.arange(n), (0, wanted - n), mode="symmetric")
            planes = planes.index_select(axis, torch.tensor(mirror, device=planes.device))
    return planes


def _widened(x: Tensor) -> Tensor:
    """Leave half precision, which NumPy lacks in part."""
    return x.detach().to(torch.promote_types(x.dtype, torch.float32))


class _Signed:
    """A method that shows the module's own keywords to clearhub."""

    def __init__(self, method: Any, signature: inspect.Signature) -> None:
        self._method = method
        self.__signature__ = signature

    def __call__(self, y: Array, /, **keywords: Any) -> Any:
        return self._method(y, **keywords)


def adapt(module: Any) -> Denoiser:
    network = Network(module)
    return Denoiser(
        network.name,
        _Signed(network.denoise, network.signature),
        linearize=_Signed(network.linearize, network.signature),
        ndim=network.ndim,
        period=_PERIOD,
        weights_hash=network.snapshot.digest,
    )
