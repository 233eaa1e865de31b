"""Operators as YAML and flags describe them, such as ``{blur: {std: 2}}``."""

import functools
import math
import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from clearhub import io
from clearhub.errors import FieldError, InputError, describe, suggest
from clearhub.io.calibration import in_metres
from clearhub.operators import optics
from clearhub.operators.base import Identity, Operator, UsersOperator
from clearhub.operators.blur import Blur
from clearhub.operators.downsample import Downsample
from clearhub.operators.mask import Mask
from clearhub.operators.matrix import Matrix
from clearhub.tiling import SPACE, Layout
from clearhub.validation import Count, PathText, Request, brief, is_sequence, number, positive

_WIDEST_STD = 100
#: A key of the optics, unlike a drive's letter.
_KEY = re.compile(r"\{?\s*\b[a-z]{2,}:(?![/\\])")
_OF_ANY_BLUR = {"boundary", "exact"}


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
    exact: bool | None = None


class _Blur(optics.OpticsKeys, _BlurKeys):
    """A kernel, a Gaussian, or else the optics."""


class _Downsample(Request):
    factor: Annotated[Any, BeforeValidator(_factors)]
    kernel: PathText | None = None
    exact: bool | None = None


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
    if "exact" in keys and "kernel" not in keys:
        raise FieldError("exact belongs to a kernel.", (kind, "exact"))
    sources = {key if key in ("kernel", "std") else "" for key in keys.keys() - _OF_ANY_BLUR}
    if kind == "blur" and len(sources) > 1:
        raise FieldError("A blur takes either kernel or std, or else the optics.", (kind,))
    std = keys.get("std", 0)
    if np.max([*std.values()] if isinstance(std, dict) else std) > _WIDEST_STD:
        raise FieldError(f"A blur's std is at most {_WIDEST_STD} pixels.", (kind, "std"))
    return {kind: keys}


def of_psf(psf: Any) -> Any:
    """Give the operator for which `psf` is short: a file, an array, the optics, or a list."""
    if isinstance(psf, str) and _KEY.match(psf):
        psf = _parsed_keys(psf)
    if isinstance(psf, list | tuple) and psf and not isinstance(psf[0], list | numbers.Number):
        return [of_psf(one) for one in psf]
    if isinstance(psf, str | os.PathLike):
        return check_operator({"blur": {"kernel": psf}})
    if isinstance(psf, Mapping):
        return check_operator({"blur": psf})
    if isinstance(psf, io.Image) and "C" in psf.axes:
        return [Blur(one) for one in _channels(psf)]
    if isinstance(psf, numbers.Number):
        raise ValueError(f"must be a file, an array or the optics' keys, not {brief(psf)}")
    return psf if isinstance(psf, Blur) else Blur(psf)


def _parsed_keys(text: str) -> Any:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    pairs = _KEY.sub(r"\g<0> ", text.strip().removeprefix("{").removesuffix("}"))
    try:
        return YAML(typ="safe").load("{" + pairs + "}")
    except YAMLError:
        raise ValueError('must be a file, or keys as in "na: 1.2, wavelength: 0.5"') from None


def is_from_optics(operator: Any) -> bool:
    options = operator.get("blur") if isinstance(operator, Mapping) else None
    return options is not None and not {"kernel", "std"} & options.keys()


def build(operator: Any, layout: Layout, file: io.Image | io.Header | None) -> list[Operator]:
    """Make what `check_operator` accepted, for blocks of this layout: one, or one a channel."""
    channels = layout.lengths.get("C", 1)
    if not isinstance(operator, list):
        built = _built(operator, layout, file)
    elif len(operator) == channels:
        built = [_built(each, layout, file, n)[0] for n, each in enumerate(operator)]
    else:
        raise FieldError(
            f"operator has {len(operator)} blurs, but the data (axes {layout.axes!r}) has "
            f"{channels} channel(s). Give one, or one for each channel.",
            ("operator",),
        )
    voxel = in_metres(file) if file else {}
    return [each.for_grid(layout, voxel) for each in built]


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
    exact = options.get("exact", False)
    if kind == "downsample":
        kernel = _read_kernel(options["kernel"]) if "kernel" in options else None
        return [Downsample(options["factor"], kernel, exact=exact)]
    if is_from_optics(operator):
        return _from_optics(options, layout, file, channel)
    if "std" in options:
        return [_computed(_of_widths(options["std"], layout), options["boundary"])]
    name = options["kernel"]
    state = _state(Path(name))
    blurs = _from_file(
        name, state, layout.lengths.get("C", 1), len(layout.block), options["boundary"], exact
    )
    return blurs[(channel or 0) % len(blurs) :]


@functools.lru_cache(maxsize=2)  # Each file of a job has the same beads.
def _from_file(
    name: str, state: object, channels: int, ndim: int, boundary: Any, exact: bool
) -> list[Operator]:
    """Make the blurs of a file in this `state`, for data whose blocks have `ndim` axes."""
    kernels = _by_channel(_read_kernel(name), channels, ndim)
    blurs: list[Operator] = []
    for channel, kernel in enumerate(kernels):
        try:
            blurs.append(Blur(kernel, boundary, exact=exact))
        except InputError as error:
            where = f"{name}, channel {channel}" if len(kernels) > 1 else name
            raise InputError(f"{where}: {error}") from None
    return blurs


def _state(path: Path) -> object:
    """Give what changes when a file does. A folder counts as always new."""
    if not path.is_file():
        return object()
    status = path.stat()
    return path.resolve(), status.st_ino, status.st_size, status.st_mtime_ns


def _computed(kernel: Any, boundary: Any) -> Blur:
    blur = Blur(kernel, boundary, exact=True)
    blur.preparation = None
    return blur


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
        where = "It goes in psf or the operator, as in {blur: {" + f"{error.key[0]}: ..." + "}}."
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
        blur = _computed(kernel, options["boundary"])
        blur._optics = channel, spacing
        blurs.append(blur)
    return blurs


def _read_kernel(name: str) -> Any:
    is_bare = Path(name).suffix.lower() in (".npz", ".npy")
    return read_array(name) if is_bare else io.load(io.inspect(Path(name)))


def _by_channel(kernel: Any, channels: int, ndim: int) -> list[Any]:
    """Split a PSF's file that has channels, unless those can only be its slices."""
    if not isinstance(kernel, io.Image) or "C" not in kernel.axes:
        return [kernel]
    each = _channels(kernel)
    if len(each) in (1, channels):
        return each
    if kernel.data.ndim <= ndim:
        return [kernel]
    raise InputError(
        f"The PSF has {len(each)} channels, but the data has {channels}. Give one PSF, or one for "
        "each channel."
    )


def _channels(image: io.Image) -> list[io.Image]:
    each = np.moveaxis(image.data, image.axes.index("C"), 0)
    return [replace(image, data=one, axes=image.axes.replace("C", "")) for one in each]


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
