"""What a user asks for: one validated model for Python, YAML and flags."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from clearhub import keys
from clearhub.errors import FieldError
from clearhub.guides import is_self
from clearhub.methods import make_method, names_of
from clearhub.methods.base import Method, Plain, Refit
from clearhub.methods.boosting import Boosting
from clearhub.operators import Mask
from clearhub.operators.description import check_operator, is_from_optics
from clearhub.validation import (
    Count,
    Flag,
    Number,
    Positives,
    Request,
    brief,
    is_sequence,
)

_REGION_RESAMPLES = 20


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
        keys.Sigma | None,
        Flag(
            "S",
            "The noise's standard deviation, or one for each channel. Default: estimated.",
            form="each",
        ),
    ] = None
    noise: keys.NoiseKey = None
    missing: Annotated[
        keys.Missing,
        WithJsonSchema({"type": ["number", "string"]}),
        Flag(
            "V|FILE",
            "A value that marks pixels without data, or an image that does. NaN always does.",
        ),
    ] = None
    hot_pixels: Annotated[bool, Flag("", "Replace isolated outliers first.", form="switch")] = False
    strength: Annotated[
        keys.Strength | None,
        Flag("G", "1 is best for plain denoising; or auto. Default: the denoiser's own."),
    ] = None
    params: Annotated[
        keys.Params, Flag("KEY=VALUE", "The denoiser's own parameters.", ("-p", "--param"), "pairs")
    ] = Field(default_factory=dict)
    scale: Annotated[
        keys.Scale | None, Flag("V", "The value that a 0-1 denoiser sees as 1; or auto.")
    ] = None
    axes: keys.AxesKey = None
    channel_axis: Annotated[int | None, Flag("N", "The position of the colour axis.")] = None
    operator: Annotated[
        Any,
        BeforeValidator(check_operator),
        Flag(
            "YAML",
            "What made the data: '{blur: {kernel: FILE}}', '{blur: {na: 0.8, wavelength: 0.52}}', "
            "'{downsample: 2}', '{mask: FILE}'.",
            form="yaml",
        ),
    ] = None
    deconvolve: Annotated[
        bool, Flag("", "Undo the blur of the optics that the file states.", form="switch")
    ] = False
    prior: Annotated[
        bool, Flag("", "The denoiser is plain: make it the operator's prior.", form="switch")
    ] = False
    nonnegative: Annotated[
        bool, Flag("", "Under an operator, allow no value below darkness.", form="switch")
    ] = False
    pool: Annotated[
        bool,
        Flag("", "Take each frame and slice by itself.", ("--no-pool",), "switch"),
    ] = True
    jacobian: Annotated[
        Literal["auto", "exact", "finite"],
        Flag("auto|exact|finite", "Default: exact where there is one."),
    ] = "auto"
    epsilon: Annotated[
        keys.Epsilon, Flag("E", "A fixed finite-difference step. Default: auto.")
    ] = "auto"
    seed: keys.SeedKey = 0
    tile: Annotated[
        keys.TileSide | None, Flag("N", "A tile's side. Default: tiles only for large images.")
    ] = None
    device: Annotated[
        Literal["cpu", "cuda"] | None, Flag("cpu|cuda", "Where to compute. cuda needs CuPy.")
    ] = None
    scheduler: keys.SchedulerKey = None
    workers: keys.WorkersKey = None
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
        keys.Resamples | None, Flag("N", "Simulated repeats, for NAME.std.tif.")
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
    def noise_kind(self) -> str:
        """What to measure, if no noise is given."""
        return self.noise if isinstance(self.noise, str) else "auto"

    @property
    def states_noise(self) -> bool:
        """Whether the user has said what the noise is, and has not left that to clearhub."""
        return self.sigma is not None or self.noise not in (None, "auto")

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

    @model_validator(mode="before")
    @classmethod
    def _take_the_optics(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {"operator": {"blur": {}}} | values if values.get("deconvolve") is True else values

    @field_validator("method")
    @classmethod
    def _refuse_other_methods(cls, name: str) -> str:
        if name not in (names := names_of(cls.family)):
            raise ValueError(f"must be {' or '.join(map(repr, names))}, not {brief(name)}")
        return name

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        for message in _conflicts(self):
            named = (word for word in re.findall(r"\w+", message) if word in self.model_fields_set)
            raise FieldError(message, (next(named, "method"),))
        self.make_method()
        return self


def _is_mask(operator: Any) -> bool:
    return isinstance(operator, Mask) or (isinstance(operator, dict) and "mask" in operator)


def _conflicts(s: Settings) -> Iterator[str]:
    """Say why keys cannot go together. The first that is named is at fault, or else the method."""
    if s.method == "invariant" and (s.rho is not None or s.guess is not None):
        yield "rho and guess belong to the covariant refit. The invariant one has neither."
    if s.method == "invariant" and (s.epsilon != "auto" or s.jacobian == "finite"):
        yield "The invariant refit cannot be computed by finite differences."
    if s.method == "invariant" and s.has_photons:
        yield "The invariant refit holds for Gaussian noise only."
    if is_self(s.guide) and s.estimate is not None:
        yield 'guide="self" needs a denoiser, and an estimate has none. Leave guide out.'
    if s.estimate is not None and s.denoiser is not None:
        yield (
            "An estimate takes the place of a denoiser. Keep one. To take the Jacobian from that "
            "denoiser, name it as the guide."
        )
    if s.estimate is not None and any([s.strength, s.params, s.scale]):
        yield "strength, params and scale belong to a denoiser, and have no effect on an estimate."
    if s.estimate is not None and s.repeats > 0:
        yield (
            "Error bars are simulated by running the denoiser again, and an estimate has none. "
            "Leave resamples out."
        )
    if s.guide is not None and s.method in ("covariant", "invariant"):
        yield 'guide belongs to the guided refit. Add method="guided", or leave guide out.'
    if s.method == "plain" and (
        s.regions is not None or s.repeats > 0 or (s.jacobian, s.epsilon) != ("auto", "auto")
    ):
        yield "regions, resamples, jacobian and epsilon belong to a refit, not to plain denoising."
    if s.hot_pixels and _is_mask(s.operator):
        yield "hot_pixels does not work under a mask. Mark them as unknown in the mask."
    if s.epsilon != "auto" and s.jacobian == "exact":
        yield 'epsilon is a finite-difference step, so it has no effect with jacobian="exact".'
    if s.sigma is not None and s.noise not in (None, "gaussian"):
        yield "sigma and noise both describe the noise. Keep one."
    if _is_mask(s.operator) and s.noise == "poisson-gaussian":
        yield 'Under a mask, use noise="auto", or give sigma or a Noise.'
    if s.deconvolve and not is_from_optics(s.operator):
        yield "deconvolve takes the blur from the optics, so an operator may only add to those."
    if s.prior and (s.operator is None or s.estimate is not None):
        yield "prior makes a reconstructor of a denoiser, so it needs an operator and no estimate."
    if s.nonnegative and s.operator is None:
        yield "nonnegative belongs to a reconstruction, so it needs an operator."
    if s.strength == "auto" and (s.operator is not None or s.guess is not None):
        yield (
            'strength="auto" estimates the error of plain denoising, so it takes no operator or '
            "guess."
        )
    if s.scheduler is not None and s.workers is not None:
        yield "workers has no effect with a scheduler: the cluster has its own."
    if s.guess is not None and s.repeats > 0:
        yield (
            "Error bars cannot be simulated with a guess, whose own noise is unknown. Set "
            "resamples=0."
        )


class DenoiseSettings(Settings):
    """The keywords of `clearhub.denoise`."""

    family = (Plain,)

    method: str = "plain"


_MOST_PAIRS, _USUAL_RADII, _LARGEST_RADIUS, _LARGEST_HEIGHT = 400, 3, 64, 1e4
_MOST_FRAMES = 256


class AuditSettings(Settings):
    """The keywords of `clearhub.audit`."""

    shape: Annotated[
        Literal["spot", "disc"] | None,
        Flag("spot|disc", "Add Gaussian spots, or flat discs. Default: both."),
    ] = None
    radii: Annotated[
        Positives | None,
        Flag(
            "R",
            "Their radii at half height, in pixels. "
            "Default: 1.5, 2.5, 4 for spots, 2, 4, 8 for discs.",
            ("--radius",),
            "each",
        ),
    ] = None
    heights: Annotated[
        Positives,
        Flag(
            "H",
            "Their heights over the noise. Default: 1, 2, 4, 8.",
            ("--height",),
            "each",
        ),
    ] = Field(default_factory=lambda: [1.0, 2.0, 4.0, 8.0])
    frames: Annotated[
        int, Field(ge=1, le=_MOST_FRAMES), Flag("N", "In a movie, how long each lasts. Default: 1.")
    ] = 1

    @model_validator(mode="before")
    @classmethod
    def _refuse_an_estimate(cls, values: dict[str, Any]) -> dict[str, Any]:
        if values.get("estimate") is not None:
            raise FieldError(
                "An estimate cannot be audited: an audit adds objects to the data and runs the "
                "denoiser again. Name the denoiser in its place.",
                ("estimate",),
            )
        return values

    @model_validator(mode="after")
    def _refuse_excess(self) -> Self:
        for key, most in (("radii", _LARGEST_RADIUS), ("heights", _LARGEST_HEIGHT)):
            if max(getattr(self, key) or [0]) > most:
                raise FieldError(f"{key} go up to {most:g}.", (key,))
        if len(self.radii or range(_USUAL_RADII)) * len(self.heights) > _MOST_PAIRS:
            raise FieldError(f"An audit takes at most {_MOST_PAIRS} pairs of radius and height.")
        return self


class BoostSettings(Settings):
    """The keywords of `clearhub.boost`."""

    family = (Boosting,)

    method: str = "twicing"
    steps: Count = 2
    alpha: Number | None = None
    tau: Number | None = None
