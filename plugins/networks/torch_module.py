"""What can be read off a PyTorch module, and a copy of it that is ours to run."""

import copy
import hashlib
import inspect
import io
import re
from collections.abc import Iterator
from typing import Any

import torch

from clearhub import InputError


class Snapshot:
    """A copy of a module in evaluation mode.

    Switching the caller's own module and back would not undo what its forward writes, and would
    show in other threads.
    """

    def __init__(self, module: Any) -> None:
        try:
            self.module = _copy(module, {})
        except Exception as error:
            raise InputError(
                f"The module {type(module).__name__} cannot be copied ({error}). Pass a function "
                "that calls it."
            ) from error
        self.module.eval()
        for parameter in self.module.parameters():
            parameter.requires_grad_(False)
        self._working: Any = None

    def run(self, batch: torch.Tensor, keywords: dict[str, Any]) -> Any:
        """Call it as if for the first time, since it may warm-start from its last call."""
        shared = {id(parameter): parameter for parameter in self.module.parameters()}
        working = self._working
        self._working = None
        if working is None:
            working = _copy(self.module, shared)
        before = _state(working)
        x = working(batch, **keywords)
        after = _state(working)
        if len(before) == len(after) and all(
            a is b and m == n for (a, m), (b, n) in zip(before, after, strict=True)
        ):
            self._working = working
        return x

    def digest(self) -> str:
        """Give the SHA-256 of the weights, which may never have been in a file."""
        found = hashlib.sha256()
        for name, value in self.module.state_dict().items():
            if isinstance(value, torch.Tensor):
                found.update(name.encode())
                found.update(value.cpu().contiguous().flatten().view(torch.uint8).numpy().data)
        return found.hexdigest()

    def move(self, device: torch.device) -> torch.device:
        self.module.to(device)
        self._working = None
        return device

    def __getstate__(self) -> dict[str, Any]:
        if not isinstance(self.module, torch.jit.ScriptModule):
            return {"module": self.module}
        file = io.BytesIO()  # TorchScript has its own format, and refuses pickle.
        torch.jit.save(self.module, file)
        return {"script": file.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        scripted = "script" in state
        self._working = None
        self.module = torch.jit.load(io.BytesIO(state["script"])) if scripted else state["module"]


def _copy(module: Any, shared: dict[int, Any]) -> Any:
    # Results of a graph, such as weight_norm's weight, refuse to be copied as they are.
    memo = {id(t): t.detach().clone() for t in _attributes(module) if not t.is_leaf}
    with torch.inference_mode(False), torch.no_grad():
        return copy.deepcopy(module, memo | shared)


def _state(module: Any) -> list[tuple[object, object]]:
    """List all that a forward may have changed: each value, with its count of changes in place."""
    values = [value for part in module.modules() for value in vars(part).values()]
    for value in values:  # It grows, and so reaches buffers and the items of a cache.
        if isinstance(value, dict | list) and len(values) < 100_000:
            values.extend(value.values() if isinstance(value, dict) else value)
    return [
        (
            value,
            None if not isinstance(value, torch.Tensor) or value.is_inference() else value._version,
        )
        for value in [*values, *module.buffers()]
    ]


def _attributes(module: Any) -> Iterator[torch.Tensor]:
    for part in module.modules():
        yield from (value for value in vars(part).values() if isinstance(value, torch.Tensor))


def placement(module: Any) -> dict[str, Any]:
    """Give the dtype and device of the module's weights, or nothing if it has none."""
    tensors = [*module.parameters(), *module.buffers(), *_attributes(module)]
    # The largest, because mixed precision keeps small ones such as a norm's in float32.
    weight = max((t for t in tensors if t.is_floating_point()), key=torch.numel, default=None)
    return {} if weight is None else {"dtype": weight.dtype, "device": weight.device}


def spatial_axes(module: Any) -> int | None:
    """Give the most axes that any convolution has: attention adds 1-D ones to 2-D networks."""
    kinds = [
        name
        for part in module.modules()
        for name in (getattr(part, "original_name", ""), *(c.__name__ for c in type(part).__mro__))
    ]
    matches = (re.fullmatch(r"Conv(?:Transpose)?([123])d", kind) for kind in kinds)
    return max((int(match[1]) for match in matches if match), default=None)


def keywords(module: Any) -> list[inspect.Parameter]:
    """List what the module's forward takes after the image."""
    if isinstance(module, torch.nn.DataParallel):
        return keywords(module.module)
    if hasattr(module, "_orig_mod"):  # torch.compile hides the signature.
        return keywords(module._orig_mod)
    if not hasattr(module.forward, "schema"):
        taken = list(inspect.signature(module.forward).parameters.values())[1:]
        return [p for p in taken if p.kind not in (p.VAR_POSITIONAL, p.POSITIONAL_ONLY)]
    return [
        inspect.Parameter(
            argument.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=argument.default_value
            if argument.has_default_value()
            else inspect.Parameter.empty,
            annotation=str(argument.type),
        )
        for argument in module.forward.schema.arguments[2:]
    ]
