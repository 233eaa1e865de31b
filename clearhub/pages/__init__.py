"""What all HTML pages share: the style, the charts and the templates."""

import functools

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from clearhub.pages import words


@functools.cache
def templates(package: str, folder: str = "") -> Environment:
    """Load a package's templates and the shared ones. All that they are given is escaped."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package, folder), PackageLoader(__name__, "")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(number=words.number, counted=words.counted)
    return environment
