"""Two ways to a module's exact JVP, and the test of which one to trust."""

import functools
import threading
import warnings
from collections.abc import Callable

import torch
from torch import Tensor
from torch.autograd import forward_ad

Map = Callable[[Tensor], Tensor]
Rule = Callable[[Map, Tensor, Tensor], Tensor]

_STEPS = (1e-3, 1e-2, 1e-4, 1e-1)  # in units of the image's spread
_TOLERANCE = 0.05
_DUAL_LEVEL = threading.Lock()  # PyTorch has one for the whole process.


def forward_mode(function: Map, y: Tensor, d: Tensor) -> Tensor:
    with _DUAL_LEVEL, torch.inference_mode(False), torch.no_grad(), forward_ad.dual_level():
        _start_forward_mode()
        tangent = forward_ad.unpack_dual(function(forward_ad.make_dual(y.clone(), d.clone())))[1]
    if tangent is None:
        raise RuntimeError("The module's output is detached from its input.")
    return tangent


@functools.cache
def _start_forward_mode() -> None:
    """On first use torch loads its rules, with a warning about its own code."""
    with warnings.catch_warnings(action="ignore"):
        forward_ad.make_dual(torch.zeros(1), torch.zeros(1))


def double_backward(function: Map, y: Tensor, d: Tensor) -> Tensor:
    with torch.inference_mode(False):
        return torch.autograd.functional.jvp(function, y.clone(), d.clone())[1]


def trusted_rule(function: Map, y: Tensor) -> Rule | None:
    """Give the first rule that runs and agrees with a finite difference at `y`.

    Running is not enough: a branch behind ``detach`` or NumPy drops out of a JVP in silence.
    """
    spread = float(y.float().std(correction=0)) or float(y.abs().max()) or 1.0
    generator = torch.Generator().manual_seed(0)
    d = (spread * torch.randn(y.shape, generator=generator)).to(y)
    for rule in (forward_mode, double_backward):
        try:
            product = rule(function, y, d).float()
        except RuntimeError:  # NotImplementedError is one.
            continue
        for step in _STEPS:
            with torch.no_grad():
                slope = (function(y + step * d) - function(y - step * d)).float() / (2 * step)
            if (product - slope).norm() <= _TOLERANCE * slope.norm():
                return rule
    return None
