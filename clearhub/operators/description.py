"""Operators as YAML and flags describe them, such as ``{blur: {std: 2}}``."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from clearhub import io
from clearhub.errors import FieldError, InputError, describe, suggest
from clearhub.operators import optics
from clearhub.operators.base import Identity, Operator, UsersOperator
from clearhub.operators.blur import Blur
from clearhub.operators.downsample import Downsample
from clearhub.operators.mask import Mask
from clearhub.operators.matrix import Matrix
from clearhub.tiling import SPACE, Layout
from clearhub.validation import Count, PathText, Request, brief, is_sequence, number, positive

_WIDEST_STD = 100


def _widths(value: Any) -> float | list[float] | dict[str, float]:
    if isinstance(value, Mapping):
        letters = [str(letter).lower() for letter in value]
        if not {*letters} <= {*"zyx"} or len({*letters}) < len(letters):
            raise ValueError(f"must have the letters z, y and x, each once, not {brief(value)}")
        return dict(zip(letters, _each_width([*value.values()]), strict=True))
    return _each_width(value) if is_sequence(value) else positive(value)


def _each_width(value: Any) -> list[float]:
    widths = [number(width) for width in value]
    if not 1 <= len(widths) <= 3 or min(widths) < 0 or max(widths) == 0:
        raise ValueError(f"must be a width, or one for each spatial axis, not {brief(value)}")
    return widths


def _factors(value: Any) -> int | list[int]:
    factor = Downsample(value).factor
    return list(factor) if isinstance(factor, tuple) else factor


class _Mask(Request):
    known: PathText


class _BlurKeys(Request):
    kernel: PathText | None = None
    std: Annotated[Any, BeforeValidator(_widths)] = None
    boundary: Literal["reflect", "periodic"] = "reflect"


class _Blur(optics.OpticsKeys, _BlurKeys):
    """A kernel, a Gaussian, or else the optics."""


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
ARRAY_SUFFIXES = (".npz", ".npy")
#: The keys whose values are paths.
FILE_KEYS = ("known", "kernel", "file")


def check_operator(value: object) -> Any:
    """Accept an operator, or the description of one, which comes back in its full form."""
    if isinstance(value, list | tuple) and value:
        each = [*map(check_operator, value)]
        if not all(
            isinstance(one, Blur) or (isinstance(one, dict) and "blur" in one) for one in each
        ):
            raise ValueError("must be blurs, if it is a list with one for each channel")
        return each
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
    keys = parsed.model_dump(exclude_none=True)
    if (
        len({key if key in ("kernel", "std") else "" for key in keys.keys() - {"boundary"}}) > 1
        and kind == "blur"
    ):
        raise FieldError("A blur takes either kernel or std, or else the optics.", (kind,))
    std = keys.get("std", 0)
    if np.max([*std.values()] if isinstance(std, dict) else std) > _WIDEST_STD:
        raise FieldError(f"A blur's std is at most {_WIDEST_STD} pixels.", (kind, "std"))
    return {kind: keys}


def is_from_optics(operator: Any) -> bool:
    options = operator.get("blur") if isinstance(operator, Mapping) else None
    return options is not None and not {"kernel", "std"} & options.keys()


def build(operator: Any, layout: Layout, file: io.Image | io.Header | None) -> list[Operator]:
    """Make what `check_operator` accepted, for blocks of this layout: one, or one a channel."""
    channels = layout.lengths.get("C", 1)
    if not isinstance(operator, list):
        return _built(operator, layout, file)
    if len(operator) != channels:
        raise FieldError(
            f"operator has {len(operator)} blurs, but the data (axes {layout.axes!r}) has "
            f"{channels} channel(s). Give one, or one for each channel.",
            ("operator",),
        )
    return [_built(each, layout, file, n)[0] for n, each in enumerate(operator)]


def _built(
    operator: Any, layout: Layout, file: io.Image | io.Header | None, channel: int | None = None
) -> list[Operator]:
    if operator is None:
        return [Identity()]
    if not isinstance(operator, Mapping):
        return [operator if isinstance(operator, Operator) else UsersOperator(operator)]
    [(kind, options)] = operator.items()
    if kind == "mask":
        return [Mask(read_array(options["known"]))]
    if kind == "matrix":
        return [Matrix(read_array(options["file"]), options.get("shape"))]
    kernel = _read_kernel(options["kernel"]) if "kernel" in options else None
    if kind == "downsample":
        return [Downsample(options["factor"], kernel)]
    if is_from_optics(operator):
        return _from_optics(options, layout, file, channel)
    kernels = (
        [_of_widths(options["std"], layout)] if kernel is None else _by_channel(kernel, layout)
    )
    return [Blur(each, options["boundary"]) for each in kernels[(channel or 0) % len(kernels) :]]


def _from_optics(
    options: Mapping[str, Any], layout: Layout, file: io.Image | io.Header | None, only: int | None
) -> list[Operator]:
    lengths = {a: layout.space[a] for a in SPACE if layout.space.get(a, 1) > 1}
    if not {*"YX"} <= lengths.keys():
        raise InputError(f"A PSF from the optics needs the axes Y and X, not {layout.axes!r}.")
    try:
        of_channels = optics.of_channels(options, file, layout.lengths.get("C", 1), only)
        spacing = optics.voxel(options.get("spacing"), file, "".join(lengths))
    except FieldError as error:
        where = "It goes in the operator, as in {blur: {" + f"{error.key[0]}: ..." + "}}."
        if error.key == ("na",):
            where += " Without optics, a blur takes either kernel or std."
        raise FieldError(f"{error} {where}", ("operator",)) from None
    blurs: list[Operator] = []
    for channel in of_channels:
        if channel is None:
            blurs.append(Identity())
            continue
        # Light from further than the image is wide would only come from its mirror images.
        widest = [2 * n - 1 for n in lengths.values()]
        shape = list(map(min, channel.shape(spacing, lengths.get("Z")), widest))
        kernel = io.Image(channel.sampled(spacing, shape), "".join(lengths))
        blur = Blur(kernel, options["boundary"])
        blur._optics = channel, spacing
        blurs.append(blur)
    return blurs


def _read_kernel(name: str) -> Any:
    is_bare = Path(name).suffix.lower() in (".npz", ".npy")
    return read_array(name) if is_bare else io.load(io.inspect(Path(name)))


def _by_channel(kernel: Any, layout: Layout) -> list[Any]:
    """Split a PSF's file that has channels, unless those can only be its slices."""
    if not isinstance(kernel, io.Image) or "C" not in kernel.axes:
        return [kernel]
    each = np.moveaxis(kernel.data, kernel.axes.index("C"), 0)
    if len(each) == layout.lengths.get("C"):
        return [replace(kernel, data=one, axes=kernel.axes.replace("C", "")) for one in each]
    if kernel.data.ndim <= len(layout.block):
        return [kernel]
    raise InputError(
        f"The PSF has {len(each)} channels, but the data has {layout.lengths.get('C', 1)}. Give "
        "one PSF, or one for each channel."
    )


def _of_widths(std: Any, layout: Layout) -> Any:
    if not isinstance(std, Mapping):
        return _gaussian(std if isinstance(std, list) else [std] * len(layout.space))
    strange = [letter for letter in std if letter.upper() not in layout.lengths]
    if strange:
        raise InputError(f"std has a width for {strange[0]}, but the axes are {layout.axes!r}.")
    letters = "".join(a for a in layout.axes if a.lower() in std or a in layout.space)
    return io.Image(_gaussian([std.get(letter.lower(), 0) for letter in letters]), letters)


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
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        return io.load(io.inspect(path)).data
    try:
        return sparse.load_npz(path) if path.suffix.lower() == ".npz" else np.load(path)
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as an array or a SciPy sparse matrix: {describe(error)}"
        ) from error
