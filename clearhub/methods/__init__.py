"""The methods. They see a linearization, and know no denoiser, tile, file or study.

A new one is a subclass of `Method` or `Refit` in a file of its own, and a line in `METHODS`.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from clearhub.errors import FieldError
from clearhub.methods.base import DenoisersOwn, Method, Plain
from clearhub.methods.boosting import Bregman, Sos, Twicing
from clearhub.methods.covariant import Covariant
from clearhub.methods.guided import Guided
from clearhub.methods.invariant import Invariant

METHODS: dict[str, type[Method]] = {
    "plain": Plain,
    "covariant": Covariant,
    "invariant": Invariant,
    "guided": Guided,
    "twicing": Twicing,
    "bregman": Bregman,
    "sos": Sos,
}


def names_of(family: type[Method] | tuple[type[Method], ...]) -> list[str]:
    return [name for name, method in METHODS.items() if issubclass(method, family)]


def name_of(method: Method) -> str:
    if isinstance(method, DenoisersOwn):
        return method.name
    return next(name for name, kind in METHODS.items() if type(method) is kind)


def make_method(name: str, request: Mapping[str, Any]) -> Method:
    """Make a method with the keywords that `request` has for it, and refuse those of the others.

    A name that is not in the table is taken for one that the denoiser declares.
    """
    method = METHODS.get(name, DenoisersOwn)
    given = {key: value for key, value in request.items() if value is not None}
    for key in [key for key in given if key not in method.keywords]:
        owners = [other for other in METHODS if key in METHODS[other].keywords]
        if owners:
            raise FieldError(
                f"{key} has no effect on the method {name!r}. It belongs to {', '.join(owners)}.",
                (key,),
            )
    if method is DenoisersOwn:
        return DenoisersOwn(name=name)
    options = method.keywords & given.keys() & {field.name for field in fields(method)}
    return method(**{option: given[option] for option in options})
