"""Operators as YAML and flags describe them, such as ``{blur: {std: 2}}``."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from clearhub import io
from clearhub.errors import FieldError, InputError, describe, suggest
from clearhub.operators.base import Identity, Operator, UsersOperator
from clearhub.operators.blur import Blur
from clearhub.operators.downsample import Downsample
from clearhub.operators.mask import Mask
from clearhub.operators.matrix import Matrix
from clearhub.validation import Count, PathText, Request, brief, is_sequence, number, positive

_WIDEST_STD = 100


def _widths(value: Any) -> float | list[float]:
    if not is_sequence(value):
        return positive(value)
    widths = [number(width) for width in value]
    if not 1 <= len(widths) <= 3 or min(widths) < 0 or max(widths) == 0:
        raise ValueError(f"must be a width, or one for each spatial axis, not {brief(value)}")
    return widths


def _factors(value: Any) -> int | list[int]:
    factor = Downsample(value).factor
    return list(factor) if isinstance(factor, tuple) else factor


class _Mask(Request):
    known: PathText


class _Blur(Request):
    kernel: PathText | None = None
    std: Annotated[Any, BeforeValidator(_widths)] = None
    boundary: Literal["reflect", "periodic"] = "reflect"


class _Downsample(Request):
    factor: Annotated[Any, BeforeValidator(_factors)]
    kernel: PathText | None = None


class _Matrix(Request):
    file: PathText
    shape: list[Count] | None = None


_KINDS: dict[str, type[Request]] = {
    "mask": _Mask,
    "blur": _Blur,
    "downsample": _Downsample,
    "matrix": _Matrix,
}
#: The keys whose values are paths.
FILE_KEYS = ("known", "kernel", "file")


def check_operator(value: object) -> Any:
    """Accept an operator, or the description of one, which comes back in its full form."""
    if all(callable(getattr(value, name, None)) for name in ("forward", "adjoint", "solve")):
        return value
    if not isinstance(value, Mapping) or len(value) != 1:
        raise ValueError(
            "must be clearhub.Mask, Blur, Downsample or Matrix, an object with forward, adjoint "
            f"and solve, or one description such as {{blur: {{std: 2}}}}, not {brief(value)}"
        )
    [(kind, options)] = value.items()
    if kind not in _KINDS:
        raise FieldError(f"There is no operator {kind!r}. {suggest(kind, _KINDS)}", (kind,))
    if not isinstance(options, Mapping):
        options = {next(iter(_KINDS[kind].model_fields)): options}
    try:
        parsed = _KINDS[kind].parse(options)
    except FieldError as error:
        raise FieldError(str(error), (kind, *error.key)) from None
    if isinstance(parsed, _Blur) and (parsed.kernel is None) == (parsed.std is None):
        raise FieldError("A blur takes either kernel or std.", (kind,))
    if isinstance(parsed, _Blur) and np.max(parsed.std or 0) > _WIDEST_STD:
        raise FieldError(f"A blur's std is at most {_WIDEST_STD} pixels.", (kind, "std"))
    return {kind: parsed.model_dump(exclude_none=True)}


def build(operator: Any, space: int) -> Operator:
    """Make what `check_operator` accepted, for data with `space` spatial axes."""
    if operator is None:
        return Identity()
    if not isinstance(operator, Mapping):
        return operator if isinstance(operator, Operator) else UsersOperator(operator)
    [(kind, options)] = operator.items()
    if kind == "mask":
        return Mask(read_array(options["known"]))
    if kind == "matrix":
        return Matrix(read_array(options["file"]), options.get("shape"))
    kernel = _read_kernel(options["kernel"]) if "kernel" in options else None
    if kind == "downsample":
        return Downsample(options["factor"], kernel)
    std = options.get("std")
    widths = std if isinstance(std, list) else [std] * space
    return Blur(_gaussian(widths) if kernel is None else kernel, options["boundary"])


def _read_kernel(name: str) -> Any:
    is_bare = Path(name).suffix.lower() in (".npz", ".npy")
    return read_array(name) if is_bare else io.load(io.inspect(Path(name)))


def _gaussian(widths: list[float]) -> np.ndarray:
    lines = []
    for std in widths:
        radius = math.floor(4 * std + 0.5)
        line = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (std or 1)) ** 2)
        lines.append(line / line.sum())
    return math.prod(np.ix_(*lines), start=np.ones(()))


def read_array(name: str) -> Any:
    """Read the values of a file whose axes need no names."""
    from scipy import sparse

    path = Path(name)
    if path.suffix.lower() not in (".npz", ".npy"):
        return io.load(io.inspect(path)).data
    try:
        return sparse.load_npz(path) if path.suffix.lower() == ".npz" else np.load(path)
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as an array or a SciPy sparse matrix: {describe(error)}"
        ) from error
