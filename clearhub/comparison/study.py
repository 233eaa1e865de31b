"""A study as the user writes it."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from clearhub.errors import FieldError
from clearhub.jobs.config import PathList, Version
from clearhub.methods import boosting
from clearhub.noise import Noise
from clearhub.operators.description import check_operator
from clearhub.settings import Axes, Params, Sigma, check_noise
from clearhub.validation import (
    Count,
    Natural,
    Number,
    PathText,
    Positive,
    Request,
    one_or_more,
    positive,
)

REFITS, BOOSTS = ("covariant", "invariant"), tuple(boosting.METHODS)
METHODS = ("plain", *REFITS, *BOOSTS)

Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | float) else v)]
Positives = Annotated[
    list[Positive],
    BeforeValidator(one_or_more),
    Field(min_length=1),
    WithJsonSchema({"type": ["number", "array"], "items": {"type": "number"}}),
]


def _named(model: type[Request]) -> BeforeValidator:
    """Accept a bare name for a mapping that holds nothing else."""
    return BeforeValidator(
        lambda v: model.parse(v if isinstance(v, Mapping) else {"name": v}),
        json_schema_input_type=str | model,
    )


class Contender(Request):
    """One of a study's denoisers."""

    name: Annotated[Any, WithJsonSchema({"type": "string"})]
    label: Text | None = None
    params: Params = Field(default_factory=dict)
    scale: Positive | None = None
    strengths: Positives | None = None
    sweep: (
        dict[str, Annotated[list[Any], BeforeValidator(one_or_more), Field(min_length=1)]] | None
    ) = None

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        if self.sweep is not None and len(self.sweep) != 1:
            raise FieldError("sweep takes the values of one parameter.", ("sweep",))
        if self.sweep and (self.strengths or self.sweep.keys() & self.params.keys()):
            raise FieldError(
                "sweep takes the place of strengths and of that parameter.", ("sweep",)
            )
        return self


class Method(Request):
    """One of a study's methods."""

    name: str
    label: Text | None = None
    rho: Number | None = None
    steps: Count | None = None
    alpha: Number | None = None
    tau: Number | None = None

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"name", "label"}, exclude_none=True)

    @property
    def title(self) -> str:
        return self.label or " ".join([self.name, *(f"{k}={v:g}" for k, v in self.options.items())])

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        owners = {"rho": ("covariant",), "steps": BOOSTS, "alpha": ("sos",), "tau": ("sos",)}
        for option in self.options:
            if self.name not in owners[option]:
                raise FieldError(f"{option} has no effect on the method {self.name!r}.", (option,))
        return self


def _known_noise(value: object) -> Noise:
    if not isinstance(noise := check_noise(value), Noise):
        raise ValueError("must give the noise to add, such as {gain: 4, read_noise: 2}")
    return noise


def _degrading_operator(value: Any) -> Any:
    options = value.get("mask") if isinstance(value, Mapping) and len(value) == 1 else None
    if not isinstance(options, Mapping) or set(options) != {"missing"}:
        return check_operator(value)
    if (missing := positive(options["missing"], "a share between 0 and 1")) >= 1:
        raise ValueError(f"mask: missing must be a share between 0 and 1, not {missing:g}")
    return {"mask": {"missing": missing}}


class Degrade(Request):
    """What a study does to its clean images."""

    sigma: Positives | None = None
    noise: (
        Annotated[
            list[Annotated[Any, BeforeValidator(_known_noise)]],
            BeforeValidator(one_or_more),
            Field(min_length=1),
            WithJsonSchema({"type": ["object", "array"]}),
        ]
        | None
    ) = None
    operator: Annotated[Any, BeforeValidator(_degrading_operator)] = None

    @model_validator(mode="after")
    def _needs_noise(self) -> Self:
        if (self.sigma is None) == (self.noise is None):
            raise FieldError("It takes either sigma or noise.")
        return self


class Study(Request):
    """A clearhub study: images × noise × denoisers × strengths × methods."""

    version: Version = 1
    title: Text = "Comparison of denoisers"
    inputs: PathList
    references: PathText | None = None
    degrade: Annotated[Degrade, BeforeValidator(Degrade.parse)] | None = None
    sigma: Sigma | None = None
    noise: Annotated[Any, BeforeValidator(check_noise)] = None
    axes: Axes | None = None
    series: Natural | None = None
    denoisers: Annotated[
        list[Annotated[Contender, _named(Contender)]],
        BeforeValidator(one_or_more),
        Field(min_length=1),
    ]
    strengths: Positives = Field(default_factory=lambda: [0.7, 1.0, 1.4, 2.0, 2.8])
    methods: Annotated[
        list[Annotated[Method, _named(Method)]], BeforeValidator(one_or_more), Field(min_length=1)
    ] = Field(default_factory=lambda: [Method(name="plain"), Method(name="covariant")])
    repeats: Count = 1
    seed: Natural = 0
    regions: PathText | None = None
    data_range: Positive | None = None
    clip: bool = False
    plugins: PathList = Field(default_factory=list)
    workers: Count | None = None
    scheduler: str | None = None
    output: PathText
    overwrite: bool = False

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
        return self
