"""Field types for requests, and plain words for what pydantic finds wrong with one."""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema

from clearhub.errors import FieldError, InputError, Key, suggest


def number(value: object, wanted: str = "a number") -> float:
    """Accept a finite real number of any library, or its text."""
    if isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value.strip()):
        raise ValueError(f"has a decimal comma. Write {value.replace(',', '.')}")
    scalar = isinstance(value, str | numbers.Real) or getattr(value, "shape", None) == ()
    try:
        if scalar and not isinstance(value, bool | np.bool_):
            result = float(value)  # type: ignore[arg-type]
            if math.isfinite(result):
                return result
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"must be {wanted}, not {brief(value)}")


def positive(value: object, wanted: str = "a positive number") -> float:
    result = number(value, wanted)
    if result <= 0:
        raise ValueError(f"must be {wanted}, not {brief(value)}")
    return result


def whole(least: int) -> Callable[[object], int]:
    def accept(value: object) -> int:
        wanted = f"a whole number from {least} up"
        result = number(value, wanted)
        if result < least or not result.is_integer():
            raise ValueError(f"must be {wanted}, not {brief(value)}")
        return int(value) if isinstance(value, numbers.Integral) else int(result)

    return accept


def is_sequence(value: object) -> bool:
    is_array = getattr(value, "ndim", 0) > 0
    return is_array or (isinstance(value, Sequence) and not isinstance(value, str))


def one_or_more(value: Any) -> list[Any]:
    return list(value) if is_sequence(value) else [value]


def brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def path_text(value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fspath(value):
        raise ValueError(f"must be a path, not {brief(value)}")
    return os.fspath(value)


PathText = Annotated[str, BeforeValidator(path_text)]
Number = Annotated[float, BeforeValidator(lambda value: number(value))]
Positive = Annotated[float, BeforeValidator(lambda value: positive(value))]
Positives = Annotated[
    list[Positive],
    BeforeValidator(one_or_more),
    Field(min_length=1),
    WithJsonSchema({"type": ["number", "array"], "items": {"type": "number"}}),
]
Natural = Annotated[int, BeforeValidator(whole(0))]
Count = Annotated[int, BeforeValidator(whole(1))]


@dataclass(frozen=True)
class Flag:
    """Marks a request's key as a flag, and describes it in the help and in the schemas."""

    metavar: str
    help: str
    #: Its spellings, if it is not just the key with dashes.
    names: tuple[str, ...] = ()
    #: How it is typed. "each" is one value or a repeated one, and "pairs" is repeated KEY=VALUE.
    #: "named" is a name or a mapping that holds one, and "names" is that repeated.
    form: Literal["text", "yaml", "each", "list", "pairs", "switch", "named", "names"] = "text"

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return handler(schema) | {"description": self.help}


class Request(BaseModel):
    """A frozen model that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Validate `values`, in which None stands for a key that was left out."""
        if not isinstance(values, Mapping):
            raise FieldError(f"Expected keys with values, not {brief(values)}.")
        for key in values:
            if key not in cls.model_fields:
                hint = suggest(key, cls.model_fields)
                raise FieldError(f"There is no key {key!r}. {hint}", (key,))
        try:
            return cls.model_validate({k: v for k, v in values.items() if v is not None})
        except ValidationError as error:
            raise _explain(error.errors()[0]) from None


def _explain(error: Mapping[str, Any]) -> FieldError:
    key: Key = tuple(error["loc"])
    name = ".".join(part for part in key if isinstance(part, str))
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        return FieldError(f"{name}: {cause}" if name else str(cause), key + cause.key)
    if isinstance(cause, InputError):
        return FieldError(f"{name}: {cause}" if name else str(cause), key)
    if cause is not None:
        return FieldError(f"{name} {cause}.", key)
    if error["type"] == "missing":
        return FieldError(f"The key {name!r} is missing.", key)
    wanted = error["msg"].replace("Input should be", "must be").replace("a valid", "a")
    return FieldError(f"{name} {wanted}, not {brief(error['input'])}.", key)
