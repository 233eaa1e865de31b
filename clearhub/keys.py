"""The values that the keys of a request may take. Refits, jobs and studies share them."""

import math
import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from clearhub import validation as valid
from clearhub.io import Image
from clearhub.noise import Noise
from clearhub.noise.description import PARTS, typical
from clearhub.validation import Flag, Request, brief, is_sequence, number, positive, whole

NOISE_KINDS = ("auto", "gaussian", "poisson-gaussian", "rician")
_LEAST_TILE = 8


def _sigma(value: Any) -> Any:
    """Accept a number, a map or its file, or one of those for each channel."""
    if isinstance(value, Image | os.PathLike) or _is_file_name(value):
        return _number_or_image(value)
    if not is_sequence(value) or len(value) == 0:
        return positive(value, "a positive number, a map, or one for each channel")
    is_table = isinstance(value[0], list | tuple) or getattr(value, "ndim", 0) > 1
    return value if is_table else tuple(map(_sigma, value))


def check_noise(value: Any) -> Any:
    """Accept a kind of noise; a `Noise` or its keys, or one for each channel; or a file of them."""
    if is_sequence(value) and len(value) > 0 and not any(isinstance(one, str) for one in value):
        return tuple(map(_one_noise, value))
    if isinstance(value, str) and value in NOISE_KINDS:
        return value
    if isinstance(value, str | os.PathLike) and os.fspath(value).lower().endswith(".json"):
        return os.fspath(value)
    return _one_noise(value)


def _one_noise(value: object) -> Noise | dict[str, Any]:
    """Accept a noise. If its keys name files, they stay keys until those are read."""
    if isinstance(value, Mapping):
        given = _NoiseKeys.parse(value)
        keys = {name: part for name, part in given if name in (*PARTS, *given.model_fields_set)}
        if any(isinstance(part, str) for part in keys.values()):
            return keys
        value = Noise(**keys)
    if not isinstance(value, Noise):
        raise ValueError(
            'must be "auto", "gaussian", "poisson-gaussian", "rician", a Noise with gain, offset '
            f"and read_noise, or the .json file of `clearhub noise`, not {brief(value)}"
        )
    if typical(value).gain == typical(value).read_noise == 0:
        raise ValueError("needs a gain or a read_noise above 0")
    return value


def _is_file_name(value: object) -> bool:
    return isinstance(value, str) and re.search(r"\.[A-Za-z]\w+$|[/\\]", value) is not None


def _number_or_image(value: object) -> Any:
    """Accept a number, an image, or the name of an image's file."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if _is_file_name(value) or is_sequence(value):
        return value
    if isinstance(value, Image):
        return value.data
    return number(value, "a number, or an image or its file")


class _NoiseKeys(Request):
    gain: Annotated[Any, BeforeValidator(_number_or_image)] = 0.0
    offset: Annotated[Any, BeforeValidator(_number_or_image)] = 0.0
    read_noise: Annotated[Any, BeforeValidator(_number_or_image)] = 0.0
    field: Annotated[Any, BeforeValidator(_number_or_image)] = None
    correlation: Annotated[Any, BeforeValidator(_number_or_image)] = None
    stripes: Any = None
    tails: valid.Number = 0.0
    rician: bool = False


def _missing(value: object) -> Any:
    if (isinstance(value, float) and math.isnan(value)) or (
        isinstance(value, str) and value.lower() == "nan"
    ):
        return None  # NaN always is.
    return _number_or_image(value)


def _positive_or_auto(value: object) -> float | str:
    automatic = isinstance(value, str) and value == "auto"
    return "auto" if automatic else positive(value, 'a positive number or "auto"')


def _scale(value: object) -> float | str:
    if isinstance(value, str) and value in ("auto", "z-score"):
        return value
    return positive(value, 'a positive number, "auto" or "z-score"')


def _axes(value: object) -> str:
    if not isinstance(value, str) or not value or set(value.upper()) - set("XYZTSC"):
        raise ValueError(
            "must have a letter for each axis, from X, Y, Z (space), T (time), S (colour) and "
            f"C (channels), not {brief(value)}"
        )
    letters = value.upper()
    if len(set(letters)) < len(letters):
        raise ValueError(f"repeats a letter: {value!r}")
    if not set(letters) & set("XYZ"):
        raise ValueError(f"needs an axis of space (X, Y or Z) to filter along, not only {value!r}")
    return letters


def _params(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ValueError(f"must map the names of parameters to values, not {brief(value)}")
    return dict(value)


Sigma = Annotated[
    Any, BeforeValidator(_sigma), WithJsonSchema({"type": ["number", "string", "array"]})
]
Strength = Annotated[float | Literal["auto"], BeforeValidator(_positive_or_auto)]
Scale = Annotated[float | Literal["auto", "z-score"], BeforeValidator(_scale)]
Params = Annotated[dict[str, Any], BeforeValidator(_params)]
Missing = Annotated[Any, BeforeValidator(_missing)]
TileSide = Annotated[int, BeforeValidator(whole(_LEAST_TILE))]
NoiseKey = Annotated[
    Any,
    BeforeValidator(check_noise),
    Flag(
        "KIND",
        "auto (the default), gaussian, poisson-gaussian, rician, a file from `clearhub noise`, or "
        'known: "{gain: 2, offset: 100, read_noise: 3}".',
        form="yaml",
    ),
]
AxesKey = Annotated[
    Annotated[str, BeforeValidator(_axes)] | None,
    Flag("LETTERS", "A letter for each axis, from T Z C Y X S."),
]
SeedKey = Annotated[valid.Natural, Flag("N", "The seed of everything random. Default: 0.")]
WorkersKey = Annotated[valid.Count | None, Flag("N", "How many cores to use.")]
PythonKey = Annotated[
    valid.PathText | None, Flag("PATH", "The interpreter in which file.py:function is to run.")
]
SchedulerKey = Annotated[str | None, Flag("ADDRESS", "A Dask scheduler to run on.")]


class Declaration(Request):
    """A denoiser's name, with those options of clearhub.Denoiser that are plain data."""

    name: Annotated[Any, WithJsonSchema({"type": "string"})]
    fit: bool | None = None
    refit_strength: valid.Positive | None = None
    ndim: Annotated[int, BeforeValidator(whole(1)), Field(le=3)] | None = None
    scale: Scale | None = None
    max_sigma: valid.Positive | None = None
    trained: bool | None = None
    stabilise: bool | None = None
    margin: valid.Natural | None = None
    time: bool | None = None
    time_margin: valid.Natural | None = None
    depth_margin: valid.Natural | None = None
    run_length: valid.Count | None = None
    period: valid.Count | None = None
    operators: bool | None = None
    photon_solver: Literal["richardson-lucy", "splitting"] | None = None
    strength_param: str | None = None
    min_size: valid.Count | None = None
    steps: valid.Positives | None = None
    numpy_only: bool | None = None
    cuda: bool | None = None
    requires: dict[str, str] | None = None
    citation: tuple[str, str] | None = None

    def declared(self, *but: str) -> Any:
        """Give the name with its options as a mapping, or alone if it has none `but` these."""
        keys = [key for key in Declaration.model_fields if key not in but]
        given = {key: getattr(self, key) for key in keys if getattr(self, key) is not None}
        return given if given.keys() - {"name"} else self.name


def _denoiser(value: Any) -> Any:
    if isinstance(value, Mapping):
        declaration = Declaration.parse(value)
        return declaration.model_copy(update={"name": _denoiser(declaration.name)}).declared()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


DenoiserName = Annotated[Any, BeforeValidator(_denoiser, json_schema_input_type=str | Declaration)]
