"""A study as the user writes it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from clearhub import keys
from clearhub.errors import FieldError
from clearhub.jobs import config
from clearhub.methods import make_method
from clearhub.methods.base import Method
from clearhub.noise import Noise
from clearhub.operators.description import check_operator
from clearhub.registry.loading import split_reference
from clearhub.studies.given_arrays import Inputs, PartnerImages
from clearhub.validation import (
    Count,
    Flag,
    Number,
    PathText,
    Positive,
    Positives,
    Request,
    one_or_more,
    positive,
)

Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | float) else v)]
_USUAL_METHODS = ("plain", "guided", "covariant")
_STRENGTH = {"anyOf": [{"type": "number"}, {"const": "auto"}]}
Strengths = Annotated[
    list[keys.Strength],
    BeforeValidator(one_or_more),
    Field(min_length=1),
    WithJsonSchema({"anyOf": [_STRENGTH, {"type": "array", "items": _STRENGTH}]}),
]


def _named(model: type[Request]) -> BeforeValidator:
    """Accept a bare name for a mapping that holds nothing else."""
    return BeforeValidator(
        lambda v: model.parse(v if isinstance(v, Mapping) else {"name": v}),
        json_schema_input_type=str | model,
    )


def _word(value: Any) -> str:
    if isinstance(value, int | float):
        return f"{value:g}"
    if isinstance(value, str):
        return value
    return str(getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__))


class MethodEntry(Request):
    """One of a study's methods."""

    name: str
    label: Text | None = None
    guide: Annotated[Any, WithJsonSchema({"type": "string"})] = None
    rho: Number | None = None
    steps: Count | None = None
    alpha: Number | None = None
    tau: Number | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {k: v for k, v in self if v is not None and k not in ("name", "label")}

    @property
    def title(self) -> str:
        return self.label or " ".join(
            [self.name, *(f"{k}={_word(v)}" for k, v in self.options.items())]
        )

    def make_method(self) -> Method:
        return make_method(self.name, self.options)

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        self.make_method()
        return self


Methods = Annotated[
    list[Annotated[MethodEntry, _named(MethodEntry)]],
    BeforeValidator(one_or_more),
    Field(min_length=1),
]


class MetricEntry(Request):
    """One of the user's own metrics."""

    name: Annotated[Any, WithJsonSchema({"type": "string"})]
    better: Literal["higher", "lower"] | None = None


class DenoiserEntry(keys.Declaration):
    """One of a study's denoisers."""

    name: Annotated[keys.DenoiserName, WithJsonSchema({"type": "string"})] = None
    label: Text | None = None
    params: keys.Params = Field(default_factory=dict)
    python: PathText | None = None
    strengths: Strengths | None = None
    sweep: (
        dict[str, Annotated[list[Any], BeforeValidator(one_or_more), Field(min_length=1)]] | None
    ) = None
    methods: Methods | None = None
    estimates: PartnerImages = None
    prior: bool = False
    nonnegative: bool = False

    @property
    def is_reference(self) -> bool:
        return isinstance(self.name, str) and split_reference(self.name) is not None

    @model_validator(mode="before")
    @classmethod
    def _take_strengths_from_sweep(cls, values: dict[str, Any]) -> dict[str, Any]:
        sweep = values.get("sweep")
        if not isinstance(sweep, Mapping) or "strength" not in sweep or "strengths" in values:
            return values
        others = {key: swept for key, swept in sweep.items() if key != "strength"}
        return values | {"strengths": sweep["strength"], "sweep": others or None}

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        if self.estimates is not None:
            if self.declared() or any([self.params, self.python, self.strengths, self.sweep]):
                raise FieldError(
                    "estimates were made elsewhere, so they take only a label and methods.",
                    ("estimates",),
                )
            if self.label is None:
                raise FieldError("estimates need a label.", ("estimates",))
        elif self.name is None:
            raise FieldError("The key 'name' is missing.", ("name",))
        most_swept = 1 if self.strengths else 2
        if self.sweep is not None and not 0 < len(self.sweep) <= most_swept:
            raise FieldError(
                "sweep takes one or two parameters, and strengths counts as one.", ("sweep",)
            )
        if self.sweep and self.sweep.keys() & self.params.keys():
            raise FieldError("sweep takes the place of that parameter in params.", ("sweep",))
        return self


def _added_noise(value: object) -> Any:
    """Accept a `Noise` or its keys, Rician noise, speckle, or a function."""
    if callable(value) or (isinstance(value, str) and split_reference(value)):
        return value
    if isinstance(value, Mapping) and set(value) == {"speckle"}:
        return {"speckle": positive(value["speckle"], "a positive number of looks")}
    if isinstance(value, Mapping) and set(value) == {"rician"}:
        return Noise(read_noise=positive(value["rician"], "its σ"), rician=True)
    if not isinstance(value, Mapping | Noise):
        raise ValueError(
            "must be the noise to add: such as {gain: 4, read_noise: 2}, {rician: 10}, "
            "{speckle: 4} or file.py:function"
        )
    return keys.check_noise(value)


def _degrading_operator(value: Any) -> Any:
    """Accept any operator, and also a random mask: ``{mask: {missing: share}}``."""
    is_one_operator = isinstance(value, Mapping) and len(value) == 1
    options = value.get("mask") if is_one_operator else None
    if not isinstance(options, Mapping) or set(options) != {"missing"}:
        if isinstance(value, list | tuple):
            raise ValueError("must be one operator, or a list of those to compare")
        return check_operator(value)
    missing = positive(options["missing"], "a share between 0 and 1")
    if missing >= 1:
        raise ValueError(f"mask: missing must be a share between 0 and 1, not {missing:g}")
    return {"mask": {"missing": missing}}


def _degrading_operators(value: Any) -> Any:
    """Accept one, or a list in which None is plain denoising."""
    if not isinstance(value, list | tuple) or not value:
        return _degrading_operator(value)
    return [None if entry is None else _degrading_operator(entry) for entry in value]


class Degrade(Request):
    """What a study does to its clean images."""

    sigma: Positives | None = None
    noise: (
        Annotated[
            list[Annotated[Any, BeforeValidator(_added_noise)]],
            BeforeValidator(one_or_more),
            Field(min_length=1),
            WithJsonSchema({"type": ["object", "string", "array"]}),
        ]
        | None
    ) = None
    operator: Annotated[Any, BeforeValidator(_degrading_operators)] = None
    clip: bool = False

    @model_validator(mode="after")
    def _needs_noise(self) -> Self:
        if (self.sigma is None) == (self.noise is None):
            raise FieldError("It takes either sigma or noise.")
        return self


class Study(Request):
    """A clearhub study: images × noise × denoisers × strengths × methods."""

    version: config.Version = 1
    title: Text = "Comparison of denoisers"
    inputs: Inputs
    references: Annotated[
        PartnerImages, Flag("DIR", "References for noisy inputs, paired by name.")
    ] = None
    degrade: Annotated[
        Annotated[Degrade, BeforeValidator(Degrade.parse)] | None,
        Flag("YAML", 'What to do to clean inputs: "{sigma: [15, 25]}".', form="yaml"),
    ] = None
    sigma: Annotated[
        keys.Sigma | None, Flag("S", "The noise that the inputs have. Default: estimated.")
    ] = None
    noise: keys.NoiseKey = None
    axes: keys.AxesKey = None
    series: config.SeriesKey = None
    denoisers: Annotated[
        list[Annotated[DenoiserEntry, _named(DenoiserEntry)]],
        BeforeValidator(one_or_more),
        Field(min_length=1),
        Flag("NAME", "The denoisers to compare.", ("-d", "--denoiser"), "names"),
    ]
    python: keys.PythonKey = None
    strengths: Annotated[
        Strengths,
        Flag("G", "The strengths to try, or auto.", ("--strength",), "list"),
    ] = Field(default=[0.7, 1.0, 1.4, 2.0, 2.8])
    methods: Annotated[
        Methods, Flag("NAME", "Default: plain, guided and covariant.", ("--method",), "list")
    ] = Field(default_factory=lambda: [MethodEntry(name=name) for name in _USUAL_METHODS])
    pool: Annotated[
        bool, Flag("", "The guide takes each frame and slice by itself.", ("--no-pool",), "switch")
    ] = True
    repeats: Annotated[Count, Flag("N", "Draws of the noise, for bias and variance.")] = 1
    seed: keys.SeedKey = 0
    regions: Annotated[PartnerImages, config.REGIONS_FLAG] = None
    metrics: Annotated[
        list[Annotated[MetricEntry, _named(MetricEntry)]],
        BeforeValidator(one_or_more, json_schema_input_type=str | list[str | MetricEntry]),
        Flag(
            "NAME",
            'Your own metric: file.py:function, or "{name: file.py:function, better: lower}".',
            ("--metric",),
            "names",
        ),
    ] = Field(default_factory=list)
    rank_by: Annotated[str, Flag("COLUMN", "What decides the ranking. Default: psnr.")] = "psnr"
    audit: Annotated[bool, Flag("", "Add the column recovery, from discs.", form="switch")] = False
    save: Annotated[
        bool,
        Flag(
            "", "Write each result under images/, and the noisy inputs under noisy/.", form="switch"
        ),
    ] = False
    data_range: Annotated[
        Positive | None, Flag("R", "For PSNR and SSIM. Default: 255 for 8 bits, else the span.")
    ] = None
    clip: Annotated[bool, Flag("", "Clip results to the data range.", form="switch")] = False
    plugins: config.PluginsKey = Field(default_factory=list)
    workers: keys.WorkersKey = None
    scheduler: keys.SchedulerKey = None
    output: Annotated[
        PathText, Flag("DIR", "The folder for the table and the report.", ("-o", "--output"))
    ]
    overwrite: config.OverwriteKey = False
    fresh: config.FreshKey = False

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        for key in ("references", "sigma", "noise"):
            if self.degrade is not None and getattr(self, key) is not None:
                raise FieldError(
                    f"{key} belongs to inputs that are noisy already, and degrade to clean ones. "
                    "Keep one.",
                    (key,),
                )
        if self.degrade is None and self.repeats > 1:
            raise FieldError("repeats draws the noise again, so it needs degrade.", ("repeats",))
        if self.python and not any(entry.is_reference for entry in self.denoisers):
            raise FieldError(
                "python runs denoisers that are named as file.py:function, and there is none.",
                ("python",),
            )
        if self.metrics and self.is_estimated:
            raise FieldError(
                "metrics compare with a reference, so they need references or degrade.",
                ("metrics",),
            )
        for number, entry in enumerate(self.denoisers):
            if (entry.prior or entry.nonnegative) and not (self.degrade and self.degrade.operator):
                raise FieldError(
                    "prior and nonnegative belong to a reconstruction: give degrade an operator.",
                    ("denoisers", number),
                )
        return self

    @property
    def is_estimated(self) -> bool:
        """Whether there are no references, so that SURE stands in."""
        return self.degrade is None and self.references is None
