"""What a user asks for: one validated model for Python, YAML and flags."""

import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from clearhub.errors import FieldError
from clearhub.guides import is_self
from clearhub.io import Image
from clearhub.methods import METHODS, make_method, names_of
from clearhub.methods.base import Method, Plain, Refit
from clearhub.methods.boosting import Boosting
from clearhub.noise import Noise
from clearhub.noise.description import typical
from clearhub.operators import Mask
from clearhub.operators.description import check_operator
from clearhub.validation import (
    Count,
    Flag,
    Natural,
    Number,
    Positive,
    Positives,
    Request,
    brief,
    is_sequence,
    number,
    positive,
    whole,
)

NOISE_KINDS = ("auto", "gaussian", "poisson-gaussian")
_REGION_RESAMPLES, _MOST_RESAMPLES = 20, 10_000
_LEAST_TILE = 8


def _sigma(value: Any) -> float | tuple[float, ...]:
    wanted = "a positive number, or one for each channel"
    if is_sequence(value) and len(value) > 0:
        return tuple(positive(item, wanted) for item in value)
    return positive(value, wanted)


def check_noise(value: Any) -> Any:
    """Accept a kind of noise, a `Noise` or its keys, or one of those for each channel."""
    if is_sequence(value) and len(value) > 0 and not any(isinstance(one, str) for one in value):
        return tuple(map(_one_noise, value))
    if isinstance(value, str) and value in NOISE_KINDS:
        return value
    return _one_noise(value)


def _one_noise(value: object) -> Noise | dict[str, Any]:
    """Accept a noise. If its keys name files, they stay keys until those are read."""
    if isinstance(value, Mapping):
        keys = dict(_NoiseKeys.parse(value))
        if any(isinstance(part, str) for part in keys.values()):
            return keys
        value = Noise(**keys)
    if not isinstance(value, Noise):
        raise ValueError(
            'must be "auto", "gaussian", "poisson-gaussian", or a Noise with gain, offset and '
            f"read_noise, not {brief(value)}"
        )
    if typical(value).gain == typical(value).read_noise == 0:
        raise ValueError("needs a gain or a read_noise above 0")
    return value


def _number_or_image(value: object) -> Any:
    """Accept a number, an image, or the name of an image's file."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if (isinstance(value, str) and re.search(r"\.[A-Za-z]\w+$|[/\\]", value)) or is_sequence(value):
        return value
    return (
        value.data
        if isinstance(value, Image)
        else number(value, "a number, or an image or its file")
    )


class _NoiseKeys(Request):
    gain: Annotated[Any, BeforeValidator(_number_or_image)] = 0.0
    offset: Annotated[Any, BeforeValidator(_number_or_image)] = 0.0
    read_noise: Annotated[Any, BeforeValidator(_number_or_image)] = 0.0


def _missing(value: object) -> Any:
    if (isinstance(value, float) and math.isnan(value)) or (
        isinstance(value, str) and value.lower() == "nan"
    ):
        return None  # NaN always is.
    return _number_or_image(value)


def _strength(value: object) -> float | str:
    automatic = isinstance(value, str) and value == "auto"
    return "auto" if automatic else positive(value, 'a positive number or "auto"')


def _resamples(value: object) -> int:
    if (count := whole(0)(value)) == 1 or count > _MOST_RESAMPLES:
        raise ValueError(f"must be from 2 to {_MOST_RESAMPLES:,}, or 0 for no error bars")
    return count


def _epsilon(value: object) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    if (epsilon := number(value, 'a number or "auto"')) == 0:
        raise ValueError("cannot be 0")
    return epsilon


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


Sigma = Annotated[float | tuple[float, ...], BeforeValidator(_sigma)]
Strength = Annotated[float | Literal["auto"], BeforeValidator(_strength)]
Params = Annotated[dict[str, Any], BeforeValidator(_params)]

# These keys are a study's too.
NoiseKey = Annotated[
    Any,
    BeforeValidator(check_noise),
    Flag(
        "KIND",
        "auto, gaussian, poisson-gaussian, or known: '{gain: 2, offset: 100, read_noise: 3}'.",
        form="yaml",
    ),
]
AxesKey = Annotated[
    Annotated[str, BeforeValidator(_axes)] | None,
    Flag("LETTERS", "A letter for each axis, from T Z C Y X S."),
]
SeedKey = Annotated[Natural, Flag("N", "The seed of everything random. Default: 0.")]
WorkersKey = Annotated[Count | None, Flag("N", "How many cores to use.")]
SchedulerKey = Annotated[str | None, Flag("ADDRESS", "A Dask scheduler to run on.")]


class Settings(Request):
    """The keywords of `clearhub.refit`, whose docstring explains them."""

    #: The methods that may be named.
    family: ClassVar[tuple[type[Method], ...]] = (Refit,)

    denoiser: Annotated[
        Any,
        WithJsonSchema({"type": "string"}),
        Flag(
            "NAME",
            "A name, or file.py:function. Default: what suits the data.",
            ("-d", "--denoiser"),
        ),
    ] = None
    sigma: Annotated[
        Sigma | None,
        Flag(
            "S",
            "The noise's standard deviation, or one for each channel. Default: estimated.",
            form="each",
        ),
    ] = None
    noise: NoiseKey = None
    missing: Annotated[
        Any,
        BeforeValidator(_missing),
        WithJsonSchema({"type": ["number", "string"]}),
        Flag(
            "V|FILE",
            "A value that marks pixels without data, or an image that does. NaN always does.",
        ),
    ] = None
    hot_pixels: Annotated[bool, Flag("", "Replace isolated outliers first.", form="switch")] = False
    strength: Annotated[
        Strength | None,
        Flag("G", "1 is best for plain denoising; or auto. Default: the denoiser's own."),
    ] = None
    params: Annotated[
        Params, Flag("KEY=VALUE", "The denoiser's own parameters.", ("-p", "--param"), "pairs")
    ] = Field(default_factory=dict)
    scale: Annotated[Positive | None, Flag("V", "The value that a 0-1 denoiser must see as 1.")] = (
        None
    )
    axes: AxesKey = None
    channel_axis: Annotated[int | None, Flag("N", "The position of the colour axis.")] = None
    operator: Annotated[
        Any,
        BeforeValidator(check_operator),
        Flag(
            "YAML",
            "What made the data: '{blur: {kernel: FILE}}', '{downsample: 2}', '{mask: FILE}'.",
            form="yaml",
        ),
    ] = None
    prior: Annotated[
        bool, Flag("", "The denoiser is plain: make it the operator's prior.", form="switch")
    ] = False
    nonnegative: Annotated[
        bool, Flag("", "Under an operator, allow no value below darkness.", form="switch")
    ] = False
    jacobian: Annotated[
        Literal["auto", "exact", "finite"],
        Flag("auto|exact|finite", "Default: exact where there is one."),
    ] = "auto"
    epsilon: Annotated[
        float | Literal["auto"],
        BeforeValidator(_epsilon),
        Flag("E", "A fixed finite-difference step. Default: auto."),
    ] = "auto"
    seed: SeedKey = 0
    tile: Annotated[
        Annotated[int, BeforeValidator(whole(_LEAST_TILE))] | None,
        Flag("N", "A tile's side. Default: tiles only for large images."),
    ] = None
    device: Annotated[
        Literal["cpu", "cuda"] | None, Flag("cpu|cuda", "Where to compute. cuda needs CuPy.")
    ] = None
    scheduler: SchedulerKey = None
    workers: WorkersKey = None
    method: Annotated[
        str,
        Flag("|".join(names_of(Refit)), "Default: guided, or covariant if a denoiser is named."),
    ] = Field("covariant", json_schema_extra={"enum": [*names_of((Refit, Plain))]})
    guide: Annotated[
        Any,
        WithJsonSchema({"type": "string"}),
        Flag("NAME", "Whose Jacobian the guided refit takes: a denoiser, or self. Default: ours."),
    ] = None
    estimate: Any = None
    rho: Annotated[Number | None, Flag("R", "A fixed weight for the correction, such as 1.")] = None
    guess: Any = None
    resamples: Annotated[
        Annotated[int, BeforeValidator(_resamples)] | None,
        Flag("N", "Simulated repeats, for NAME.std.tif."),
    ] = None
    regions: Any = None

    @classmethod
    def of(cls, **keywords: Any) -> Self:
        return cls.parse(keywords)

    def make_method(self) -> Method:
        return make_method(self.method, dict(self))

    def without_images(self) -> Self:
        """Leave out what may be large, and travels with each tile in another form."""
        large = ("operator", "guess", "estimate", "regions", "denoiser", "guide", "missing")
        return self.model_copy(update=dict.fromkeys([*large, "noise"]))

    @property
    def noise_kind(self) -> str | None:
        """What to measure, if no noise is given. None is Gaussian, with a warning if wrong."""
        if isinstance(self.noise, str):
            return self.noise
        return "auto" if self.denoiser is None else METHODS[self.method].default_noise

    @property
    def repeats(self) -> int:
        """How often the refit is simulated. Regions get error bars unless that is turned off."""
        default = 0 if self.regions is None or self.estimate is not None else _REGION_RESAMPLES
        return default if self.resamples is None else self.resamples

    @property
    def has_photons(self) -> bool:
        each = self.noise if isinstance(self.noise, tuple) else [self.noise]
        gains = (one["gain"] if isinstance(one, dict) else getattr(one, "gain", 0) for one in each)
        return self.noise == "poisson-gaussian" or any(is_sequence(gain) or gain for gain in gains)

    @property
    def noise_is_given(self) -> bool:
        return self.sigma is not None or not isinstance(self.noise, str | None)

    @property
    def needs_noise(self) -> bool:
        """Whether the noise must be known, even to a denoiser that does not ask for it."""
        said = self.sigma is not None or self.noise not in (None, "gaussian")
        return said or self.strength == "auto" or self.repeats > 0

    @model_validator(mode="before")
    @classmethod
    def _choose_method(cls, values: dict[str, Any]) -> dict[str, Any]:
        unnamed = Refit in cls.family and values.get("denoiser") is None
        return {"method": "guided"} | values if unnamed else values

    @field_validator("method")
    @classmethod
    def _refuse_other_methods(cls, name: str) -> str:
        if name not in (names := names_of(cls.family)):
            raise ValueError(f"must be {' or '.join(map(repr, names))}, not {brief(name)}")
        return name

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        for key, applies, message in _REFUSED:
            if applies(self):
                raise FieldError(message, (key,))
        self.make_method()
        return self


def _is_mask(operator: Any) -> bool:
    return isinstance(operator, Mask) or (isinstance(operator, dict) and "mask" in operator)


_REFUSED: list[tuple[str, Callable[[Settings], bool], str]] = [
    (
        "method",
        lambda s: s.method == "invariant" and (s.rho is not None or s.guess is not None),
        "rho and guess belong to the covariant refit. The invariant one has neither.",
    ),
    (
        "method",
        lambda s: s.method == "invariant" and (s.epsilon != "auto" or s.jacobian == "finite"),
        "The invariant refit cannot be computed by finite differences.",
    ),
    (
        "method",
        lambda s: s.method == "invariant" and s.has_photons,
        "The invariant refit holds for Gaussian noise only.",
    ),
    (
        "guide",
        lambda s: is_self(s.guide) and s.estimate is not None,
        'guide="self" needs a denoiser, and an estimate has none. Leave guide out.',
    ),
    (
        "estimate",
        lambda s: s.estimate is not None and s.denoiser is not None,
        "An estimate takes the place of a denoiser. Keep one. To take the Jacobian from that "
        "denoiser, name it as the guide.",
    ),
    (
        "estimate",
        lambda s: s.estimate is not None and any([s.strength, s.params, s.scale]),
        "strength, params and scale belong to a denoiser, and have no effect on an estimate.",
    ),
    (
        "resamples",
        lambda s: s.estimate is not None and s.repeats > 0,
        "Error bars are simulated by running the denoiser again, and an estimate has none. Leave "
        "resamples out.",
    ),
    (
        "guide",
        lambda s: s.guide is not None and s.method in ("covariant", "invariant"),
        'guide belongs to the guided refit. Add method="guided", or leave guide out.',
    ),
    (
        "method",
        lambda s: (
            s.method == "plain"
            and (
                s.regions is not None
                or s.repeats > 0
                or (s.jacobian, s.epsilon) != ("auto", "auto")
            )
        ),
        "regions, resamples, jacobian and epsilon belong to a refit, not to plain denoising.",
    ),
    (
        "hot_pixels",
        lambda s: s.hot_pixels and _is_mask(s.operator),
        "hot_pixels does not work under a mask. Mark them as unknown in the mask.",
    ),
    (
        "epsilon",
        lambda s: s.epsilon != "auto" and s.jacobian == "exact",
        'epsilon is a finite-difference step, so it has no effect with jacobian="exact".',
    ),
    (
        "noise",
        lambda s: s.sigma is not None and s.noise not in (None, "gaussian"),
        "sigma and noise both describe the noise. Keep one.",
    ),
    (
        "noise",
        lambda s: _is_mask(s.operator) and s.noise == "poisson-gaussian",
        'Under a mask, use noise="auto", or give sigma or a Noise.',
    ),
    (
        "prior",
        lambda s: s.prior and (s.operator is None or s.estimate is not None),
        "prior makes a reconstructor of a denoiser, so it needs an operator and no estimate.",
    ),
    (
        "nonnegative",
        lambda s: s.nonnegative and s.operator is None,
        "nonnegative belongs to a reconstruction, so it needs an operator.",
    ),
    (
        "strength",
        lambda s: s.strength == "auto" and (s.operator is not None or s.guess is not None),
        'strength="auto" estimates the error of plain denoising, so it takes no operator or guess.',
    ),
    (
        "scheduler",
        lambda s: s.scheduler is not None and s.workers is not None,
        "workers has no effect with a scheduler: the cluster has its own.",
    ),
    (
        "guess",
        lambda s: s.guess is not None and s.repeats > 0,
        "Error bars cannot be simulated with a guess, whose own noise is unknown. Set resamples=0.",
    ),
]


class DenoiseSettings(Settings):
    """The keywords of `clearhub.denoise`."""

    family = (Plain,)

    method: str = "plain"


_MOST_PAIRS, _LARGEST_RADIUS, _LARGEST_HEIGHT = 400, 64, 1e4


class AuditSettings(Settings):
    """The keywords of `clearhub.audit`."""

    radii: Annotated[
        Positives,
        Flag(
            "R", "The discs' radii, in pixels. Default: 2, 4, 8.", ("--radius", "--radii"), "each"
        ),
    ] = Field(default_factory=lambda: [2.0, 4.0, 8.0])
    heights: Annotated[
        Positives,
        Flag(
            "H",
            "Their heights over the noise. Default: 1, 2, 4, 8.",
            ("--height", "--heights"),
            "each",
        ),
    ] = Field(default_factory=lambda: [1.0, 2.0, 4.0, 8.0])

    @model_validator(mode="before")
    @classmethod
    def _find_the_noise(cls, values: dict[str, Any]) -> dict[str, Any]:
        if values.get("estimate") is not None:
            raise FieldError(
                "An estimate cannot be audited: an audit adds discs to the data and runs the "
                "denoiser again. Name the denoiser in its place.",
                ("estimate",),
            )
        if values.get("sigma") is not None:
            return values
        return {"noise": "gaussian" if values.get("method") == "invariant" else "auto"} | values

    @model_validator(mode="after")
    def _refuse_excess(self) -> Self:
        for key, most in (("radii", _LARGEST_RADIUS), ("heights", _LARGEST_HEIGHT)):
            if max(getattr(self, key)) > most:
                raise FieldError(f"{key} go up to {most:g}.", (key,))
        if len(self.radii) * len(self.heights) > _MOST_PAIRS:
            raise FieldError(f"An audit takes at most {_MOST_PAIRS} pairs of radius and height.")
        return self


class BoostSettings(Settings):
    """The keywords of `clearhub.boost`."""

    family = (Boosting,)

    method: str = "twicing"
    steps: Count = 2
    alpha: Number | None = None
    tau: Number | None = None
