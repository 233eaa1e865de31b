"""What the public functions share: their arguments' types, and the way from those to a plan."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, ParamSpec, Protocol, TypeAlias, TypeVar

import array_api_compat as compat

from clearhub import arrays
from clearhub.api.dask_arrays import DaskData
from clearhub.arrays import Array, has_kernels
from clearhub.arrays.devices import check_cuda, computing_on
from clearhub.errors import InputError, suggest
from clearhub.io import Image
from clearhub.measuring.given import regions_of
from clearhub.noise import Noise
from clearhub.plan import Plan
from clearhub.planning import make_plan, named_denoiser
from clearhub.registry import Denoiser
from clearhub.settings import Settings
from clearhub.tiling.layout import name_axes


class _ThreeMethods(Protocol):
    def forward(self, x: Array) -> Array: ...

    def adjoint(self, y: Array) -> Array: ...

    def solve(self, v: Array, tau: float) -> Array: ...


DenoiserLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Denoiser | Callable[..., Any]
Sigma: TypeAlias = float | Sequence[float] | Array | str | None
_OneOperator: TypeAlias = _ThreeMethods | Mapping[str, Any]
OperatorLike: TypeAlias = _OneOperator | Sequence[_OneOperator] | None
NoiseLike: TypeAlias = (
    Literal["auto", "gaussian", "poisson-gaussian", "rician"]
    | Noise
    | Sequence[Noise]
    | str
    | os.PathLike[str]
    | None
)
P = ParamSpec("P")
R = TypeVar("R")
S = TypeVar("S", bound=Settings)


class _KeywordError(InputError, TypeError):
    pass


def explains_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Answer an unknown keyword with the nearest known one, or the place where it belongs."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        for name in keywords.keys() - known.keys():
            message = f"{function.__name__} has no option {name!r}. {suggest(name, known)}"
            if "params" in known:
                message += f" A denoiser's own parameters go in params={{{name!r}: ...}}."
            raise _KeywordError(message)
        return function(*args, **keywords)

    return checked


def request(model: type[S], y: object, **keywords: Any) -> S:
    """Check a public function's keywords, which it hands over as ``**locals()``."""
    return model.of(**keywords)


def plan_for(y: Array | Image, settings: Settings) -> tuple[Array, Plan]:
    """Give the caller's data as an array, and the plan for it."""
    file = y if isinstance(y, Image) else None
    data = _as_data(y, "The data")
    images = {}
    if settings.estimate is not None:
        images["estimate"] = _as_data(settings.estimate, "The estimate")
    if settings.regions is not None:
        given = settings.axes or (file.axes if file else None)
        axes = name_axes(data.shape, given, settings.channel_axis)
        images["regions"] = regions_of(settings.regions, axes)
    if settings.guess is not None:
        images["guess"] = arrays.as_real_array(settings.guess, "The guess")
    settings = settings.model_copy(update=images)
    spec = named_denoiser(settings)
    with computing_on(data):
        if has_kernels(data) and settings.device is None:
            check_cuda()
        plan = make_plan(spec, settings.suited_to(spec), tuple(data.shape), file)
    if isinstance(data, DaskData):
        plan = replace(plan.tiled_to_fit(), scratch=data.scratch.path if data.scratch else None)
    return data, plan


def require_name(denoiser: DenoiserLike | None) -> None:
    if denoiser is None:
        raise InputError("The denoiser must be a name or a function, not None.")


def _as_data(y: Array | Image, what: str) -> Array:
    data = arrays.as_real_array(arrays.unmasked(y.data if isinstance(y, Image) else y), what)
    return DaskData(data) if compat.is_dask_array(data) else data
