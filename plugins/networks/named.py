"""Today's networks by name. Nothing of their libraries is imported until one runs."""

import functools
import importlib
import warnings
from collections.abc import Callable
from typing import Any

import clearhub

from .. import _papers
from .._arrays import Array
from .._support import extra
from .published import PUBLISHED

#: `load(weights, colour=...)` gives a network.
Load = Callable[..., Any]
#: Tiles start on the grid of any network that spandrel knows, with windows of 8 at 1/8 the size.
_ANY_PERIOD = 64


def denoisers() -> list[clearhub.Denoiser]:
    named = [
        _declared(
            name,
            f"{own.title}. Weights: huggingface.co/deepinv/{own.repository}, or your file.",
            functools.partial(_from_deepinv, name),
            "deepinv",
            own.period,
            is_blind=own.is_blind,
            max_sigma=own.max_sigma / 255,
            refit_strength=2.0,
        )
        for name, own in PUBLISHED.items()
    ]
    return [*named, ANY_NETWORK]


def _from_deepinv(name: str, weights: object, *, colour: bool) -> Any:
    return _imported("deepinv_models").load(name, weights, colour=colour)


def from_spandrel(weights: object, *, colour: bool = False) -> Any:
    if weights is None:
        raise clearhub.InputError(
            "'network' needs its parameter 'weights', a checkpoint's file. Give it in params "
            "(on the command line: -p weights=FILE)."
        )
    return _imported("spandrel_models").load(weights)


@functools.cache
def _imported(module: str) -> Any:
    with warnings.catch_warnings(action="ignore"):  # These libraries use what torch has deprecated.
        return importlib.import_module(f".{module}", __package__)


def _declared(
    name: str,
    summary: str,
    load: Load,
    library: str,
    period: int,
    *,
    is_blind: bool,
    **options: Any,
) -> clearhub.Denoiser:
    def network(y: Array, channel_axis: int | None, weights: object) -> Any:
        return load(weights, colour=channel_axis is not None and y.shape[channel_axis] == 3)

    def blind(y: Array, channel_axis: int | None, weights: object = None) -> Any:
        return network(y, channel_axis, weights).denoise(y, channel_axis)

    def told(y: Array, channel_axis: int | None, sigma: float, weights: object = None) -> Any:
        return network(y, channel_axis, weights).denoise(y, channel_axis, sigma=sigma)

    def linearize(y: Array, channel_axis: int | None, weights: object = None, **rest: Any) -> Any:
        return network(y, channel_axis, weights).linearize(y, channel_axis, **rest)

    blind.__doc__ = summary
    told.__doc__ = summary

    return clearhub.Denoiser(
        name,
        blind if is_blind else told,
        linearize=linearize,
        ndim=2,
        scale="auto",
        stabilise=True,
        period=period,
        operators=False,
        citation=_papers.NETWORKS.get(name),
        requires=dict.fromkeys((library, "torch"), extra(library, library)),
        trained=True,
        **options,
    )


_ANY = "network", "Any denoiser that spandrel recognises. Weights: your file.", from_spandrel
ANY_NETWORK = _declared(*_ANY, "spandrel", _ANY_PERIOD, is_blind=False)
ANY_BLIND_NETWORK = _declared(*_ANY, "spandrel", _ANY_PERIOD, is_blind=True)
