"""What a user asks for: one validated model for Python, YAML and flags."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from clearhub.errors import FieldError
from clearhub.methods.boosting import METHODS
from clearhub.operators.description import check_operator
from clearhub.validation import (
    Count,
    Natural,
    Number,
    Positive,
    Request,
    brief,
    is_sequence,
    number,
    positive,
)


def _sigma(value: Any) -> float | tuple[float, ...]:
    wanted = "a positive number, or one for each channel"
    if is_sequence(value) and len(value) > 0:
        return tuple(positive(item, wanted) for item in value)
    return positive(value, wanted)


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


class Settings(Request):
    """The keywords of `clearhub.refit`, whose docstring explains them."""

    sigma: Annotated[float | tuple[float, ...], BeforeValidator(_sigma)] | None = None
    strength: Positive | None = None
    params: Annotated[dict[str, Any], BeforeValidator(_params)] = Field(default_factory=dict)
    scale: Positive | None = None
    axes: Annotated[str, BeforeValidator(_axes)] | None = None
    channel_axis: int | None = None
    operator: Annotated[Any, BeforeValidator(check_operator)] = None
    jacobian: Literal["auto", "exact", "finite"] = "auto"
    epsilon: Annotated[float | Literal["auto"], BeforeValidator(_epsilon)] = "auto"
    seed: Natural = 0
    workers: Count | None = None
    method: Literal["covariant", "invariant"] = "covariant"
    rho: Number | None = None
    guess: Any = None

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        for key, applies, message in _REFUSED:
            if applies(self):
                raise FieldError(message, (key,))
        return self


_REFUSED: list[tuple[str, Callable[[Settings], bool], str]] = [
    (
        "epsilon",
        lambda s: s.epsilon != "auto" and s.jacobian == "exact",
        'epsilon is a finite-difference step, so it has no effect with jacobian="exact".',
    ),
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
]


class Boosting(Request):
    """The keywords that `clearhub.boost` adds."""

    method: Literal["twicing", "bregman", "sos"]
    steps: Count = 2
    alpha: Number | None = None
    tau: Number | None = None

    @model_validator(mode="after")
    def _refuse_combinations(self) -> Self:
        if self.method != "sos" and (self.alpha is not None or self.tau is not None):
            raise FieldError(f'alpha and tau belong to "sos", and have no effect on {self.method}.')
        return self

    @property
    def iteration(self) -> Callable[..., Iterator[Any]]:
        options = self.model_dump(include={"alpha", "tau"}, exclude_none=True)
        return functools.partial(METHODS[self.method], **options)  # type: ignore[arg-type]
