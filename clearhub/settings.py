"""What a user asks for: one validated model for Python, YAML and flags."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from clearhub import keys
from clearhub.errors import FieldError, InputError
from clearhub.methods import make_method, names_of
from clearhub.methods.base import Method, Plain, Refit
from clearhub.methods.boosting import Boosting
from clearhub.methods.guided import is_self
from clearhub.operators import Mask
from clearhub.operators.description import check_operator, is_from_optics, of_psf
from clearhub.registry.spec import Denoiser, has_strength, is_trained
from clearhub.validation import (
    Count,
    Flag,
    Number,
    Positives,
    Request,
    brief,
    is_sequence,
    number,
    whole,
)

#: The repeats behind the error bars of regions, unless the user says how many.
_REGION_RESAMPLES = 20
_MOST_RESAMPLES = 10_000


def _resamples(value: object) -> int:
    count = whole(0)(value)
    if count == 1 or count > _MOST_RESAMPLES:
        raise ValueError(f"must be from 2 to {_MOST_RESAMPLES:,}, or 0 for no error bars")
    return count


def _epsilon(value: object) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    epsilon = number(value, 'a number or "auto"')
    if epsilon == 0:
        raise ValueError("cannot be 0")
    return epsilon


_Epsilon = Annotated[float | Literal["auto"], BeforeValidator(_epsilon)]
_Resamples = Annotated[int, BeforeValidator(_resamples)]


class Settings(Request):
    """The keywords of `clearhub.refit`, whose docstring explains them."""

    #: The methods that may be named.
    family: ClassVar[tuple[type[Method], ...]] = (Refit,)

    denoiser: Annotated[
        keys.DenoiserName,
        Flag(
            "NAME",
            'A name, file.py:function, a model\'s file, or "{name: NAME, time: true}". '
            "Default: what suits the data.",
            ("-d", "--denoiser"),
            "named",
        ),
    ] = None
    python: keys.PythonKey = None
    sigma: Annotated[
        keys.Sigma | None,
        Flag(
            "S",
            "The noise's standard deviation or a map of it, or one for each channel. "
            "Default: estimated.",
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
        keys.Scale | None,
        Flag("V", "The value that a 0-1 denoiser sees as 1; auto; or z-score."),
    ] = None
    axes: keys.AxesKey = None
    channel_axis: Annotated[int | None, Flag("N", "The position of the colour axis.")] = None
    operator: Annotated[
        Any,
        BeforeValidator(check_operator),
        Flag(
            "YAML",
            'What made the data: "{blur: {kernel: FILE}}", "{blur: {na: 0.8, wavelength: 0.52}}", '
            '"{downsample: 2}", "{mask: FILE}".',
            form="yaml",
        ),
    ] = None
    #: It is short for an operator, and is None once it has become that.
    psf: Annotated[
        Any,
        Flag(
            "FILE|YAML",
            'Undo this blur: a measured PSF, a field of beads, or "na: 1.2, wavelength: 0.52".',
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
    epsilon: Annotated[_Epsilon, Flag("E", "A fixed finite-difference step. Default: auto.")] = (
        "auto"
    )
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
        Flag(
            "|".join(names_of(Refit)),
            "Default: guided; covariant for a named denoiser, unless it is a blind model.",
        ),
    ] = Field("covariant", json_schema_extra={"enum": [*names_of((Refit, Plain))]})
    guide: Annotated[
        Any,
        WithJsonSchema({"type": "string"}),
        Flag("NAME", "Whose Jacobian the guided refit takes: a denoiser, or self. Default: ours."),
    ] = None
    estimate: Any = None
    rho: Annotated[Number | None, Flag("R", "A fixed weight for the correction, such as 1.")] = None
    guess: Any = None
    resamples: Annotated[_Resamples | None, Flag("N", "Simulated repeats, for NAME.std.tif.")] = (
        None
    )
    regions: Any = None

    @classmethod
    def of(cls, **keywords: Any) -> Self:
        return cls.parse(keywords)

    def make_method(self) -> Method:
        return make_method(self.method, dict(self))

    def suited_to(self, spec: Denoiser | None) -> Self:
        """Give a trained model that takes no σ the guided refit, unless a method was named."""
        is_open = self.method == "covariant" and "method" not in self.model_fields_set
        if not is_open or spec is None or self.guess is not None:
            return self
        is_blind_model = is_trained(spec) and not has_strength(spec, self.params)
        return self.model_copy(update={"method": "guided"}) if is_blind_model else self

    @property
    def runs_a_denoiser(self) -> bool:
        return self.estimate is None

    @property
    def repeats(self) -> int:
        """How often the refit is simulated. Regions get error bars unless that is turned off."""
        if self.resamples is not None:
            return self.resamples
        return _REGION_RESAMPLES if self.regions is not None and self.estimate is None else 0

    @property
    def has_photons(self) -> bool:
        for noise in self.noise if isinstance(self.noise, tuple) else [self.noise]:
            gain = noise["gain"] if isinstance(noise, dict) else getattr(noise, "gain", 0)
            if is_sequence(gain) or gain:
                return True
        return self.noise == "poisson-gaussian"

    @model_validator(mode="before")
    @classmethod
    def _choose_method(cls, values: dict[str, Any]) -> dict[str, Any]:
        unnamed = Refit in cls.family and values.get("denoiser") is None
        return {"method": "guided"} | values if unnamed else values

    @model_validator(mode="before")
    @classmethod
    def _take_the_blur(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Turn the two short forms into an operator."""
        if values.get("psf") is None:
            is_wanted = values.get("deconvolve") is True
            return {"operator": {"blur": {}}} | values if is_wanted else values
        if values.get("operator") is not None:
            raise FieldError("psf is short for an operator that blurs. Keep one.", ("psf",))
        try:
            operator = of_psf(values["psf"])
        except InputError as error:
            raise FieldError(str(error), ("psf",)) from None
        except ValueError as error:
            raise FieldError(f"psf {error}.", ("psf",)) from None
        others = {key: value for key, value in values.items() if key not in ("psf", "deconvolve")}
        return others | {"operator": operator}

    @field_validator("method")
    @classmethod
    def _refuse_other_methods(cls, name: str) -> str:
        names = names_of(cls.family)
        if name not in names:
            raise ValueError(f"must be {' or '.join(map(repr, names))}, not {brief(name)}")
        return name

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        for keys_at_fault, message in _conflicts(self):
            given = [key for key in keys_at_fault.split() if key in self.model_fields_set]
            raise FieldError(message, (given[0] if given else "method",))
        self.make_method()
        return self


def _is_mask(operator: Any) -> bool:
    return isinstance(operator, Mask) or (isinstance(operator, dict) and "mask" in operator)


def _conflicts(s: Settings) -> Iterator[tuple[str, str]]:
    """Name keys that cannot go together, and say why. The first that was given is at fault."""
    if s.method == "invariant":
        if s.rho is not None or s.guess is not None:
            yield (
                "rho guess",
                "rho and guess belong to the covariant refit. The invariant one has neither.",
            )
        if s.epsilon != "auto" or s.jacobian == "finite":
            yield "method", "The invariant refit cannot be computed by finite differences."
        if s.has_photons or s.noise == "rician":
            yield "noise", "The invariant refit holds for Gaussian noise only."
    if s.python is not None and s.denoiser is None:
        yield "python", "python runs a denoiser, so name one, as file.py:function."
    if s.estimate is not None:
        yield from _conflicts_with_estimate(s)
    if s.guide is not None and s.method in ("covariant", "invariant"):
        yield (
            "guide",
            'guide belongs to the guided refit. Add method="guided", or leave guide out.',
        )
    has_errors = s.regions is not None or s.repeats > 0
    if s.method == "plain" and (has_errors or s.jacobian != "auto" or s.epsilon != "auto"):
        yield (
            "regions resamples jacobian epsilon",
            "regions, resamples, jacobian and epsilon belong to a refit, not to plain denoising.",
        )
    if s.hot_pixels and _is_mask(s.operator):
        yield (
            "hot_pixels",
            "hot_pixels does not work under a mask. Mark them as unknown in the mask.",
        )
    if s.epsilon != "auto" and s.jacobian == "exact":
        yield (
            "epsilon",
            'epsilon is a finite-difference step, so it has no effect with jacobian="exact".',
        )
    if s.sigma is not None and s.noise not in (None, "gaussian"):
        yield "sigma", "sigma and noise both describe the noise. Keep one."
    if _is_mask(s.operator) and s.noise == "poisson-gaussian":
        yield "noise", 'Under a mask, use noise="auto", or give sigma or a Noise.'
    if s.deconvolve and not is_from_optics(s.operator):
        yield (
            "deconvolve",
            "deconvolve takes the blur from the optics, so an operator may only add to those.",
        )
    if s.prior and (s.operator is None or s.estimate is not None):
        yield (
            "prior",
            "prior makes a reconstructor of a denoiser, so it needs an operator and no estimate.",
        )
    if s.nonnegative and s.operator is None:
        yield "nonnegative", "nonnegative belongs to a reconstruction, so it needs an operator."
    if s.strength == "auto" and (s.operator is not None or s.guess is not None):
        yield (
            "strength",
            'strength="auto" estimates the error of plain denoising, so it takes no operator or '
            "guess.",
        )
    if s.scheduler is not None and s.workers is not None:
        yield "workers", "workers has no effect with a scheduler: the cluster has its own."
    if s.guess is not None and s.repeats > 0:
        yield (
            "guess",
            "Error bars cannot be simulated with a guess, whose own noise is unknown. Set "
            "resamples=0.",
        )


def _conflicts_with_estimate(s: Settings) -> Iterator[tuple[str, str]]:
    if is_self(s.guide):
        yield "guide", 'guide="self" needs a denoiser, and an estimate has none. Leave guide out.'
    if s.denoiser is not None:
        yield (
            "estimate",
            "An estimate takes the place of a denoiser. Keep one. To take the Jacobian from that "
            "denoiser, name it as the guide.",
        )
    if s.strength or s.params or s.scale:
        yield (
            "strength params scale",
            "strength, params and scale belong to a denoiser, and have no effect on an estimate.",
        )
    if s.repeats > 0:
        yield (
            "estimate",
            "Error bars are simulated by running the denoiser again, and an estimate has none. "
            "Leave resamples out.",
        )


class DenoiseSettings(Settings):
    """The keywords of `clearhub.denoise`."""

    family = (Plain,)

    method: str = "plain"


class NoiseSettings(DenoiseSettings):
    """The keywords of `clearhub.estimate_noise`."""

    @property
    def runs_a_denoiser(self) -> bool:
        return False


_MOST_PAIRS = 400
_USUAL_RADII = 3
_LARGEST_RADIUS = 64
_LARGEST_HEIGHT = 1e4
_MOST_FRAMES = 256


class AuditSettings(Settings):
    """The keywords of `clearhub.audit`."""

    shape: Annotated[
        Literal["spot", "disc", "line"] | None,
        Flag("SHAPE", "Add one shape only: spot, disc or line. Default: all."),
    ] = None
    radii: Annotated[
        Positives | None,
        Flag(
            "R",
            "Their radii at half height, in pixels. "
            "Default: 1.5, 2.5, 4 for spots, 2, 4, 8 for discs, 1, 1.5, 2.5 for lines.",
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
