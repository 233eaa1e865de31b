"""Flags that several commands share. Values stay text until the request's model checks them."""

from typing import Any

import click

from clearhub.errors import InputError


def _value(text: str, flag: str) -> Any:
    """Read a flag's value as it would be read in a job."""
    import json

    from clearhub.jobs.yaml_text import parse_yaml

    if text[:1] in ("[", "{"):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            return parse_yaml(text, flag).value
    is_word = text and all(c.isalnum() or c in "+-.," for c in text) and text[0] not in ","
    return parse_yaml(text, flag).value if is_word and text.strip("-.") else text


def structured(_: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    bare_mapping = ": " in text and text[0] not in "{["
    return _value(f"{{{text}}}" if bare_mapping else text, option.opts[-1])


def one_or_each(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    values = [_value(text, option.opts[-1]) for text in texts]
    return values[0] if len(values) == 1 else values or None


def _params(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    found = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or not key:
            raise InputError(f"-p takes KEY=VALUE, not {pair!r}.")
        if key in found:
            raise InputError(f"-p gives {key!r} twice. Keep one.")
        found[key] = _value(text, f"-p {key}")
    return found


params = click.option(
    "-p",
    "--param",
    "params",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_params,
    help="One of the denoiser's own parameters. May be repeated.",
)
plugins = click.option(
    "--plugin",
    "plugins",
    metavar="FILE",
    multiple=True,
    help="A Python file or module that registers denoisers. May be repeated.",
)
strength = click.option(
    "--strength",
    metavar="G",
    help="1 is best for plain denoising; or auto. Default: the denoiser's own.",
)
scale = click.option("--scale", metavar="V", help="The value that a 0-1 denoiser must see as 1.")
seed = click.option("--seed", metavar="N", help="The seed of everything random. Default: 0.")
overwrite = click.option(
    "--overwrite", is_flag=True, default=None, help="Replace existing results (never an input)."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON value only.")
workers = click.option("--workers", metavar="N", help="How many cores to use.")
dry_run = click.option("--dry-run", is_flag=True, help="Check everything, and write nothing.")
noise = click.option(
    "--noise",
    metavar="KIND",
    callback=structured,
    help="gaussian, poisson-gaussian, or a known one: '{gain: 2, offset: 100, read_noise: 3}'.",
)
regions = click.option(
    "--regions", metavar="FILE", help="A label image, or a folder of them, to measure."
)
axes = click.option("--axes", metavar="LETTERS", help="A letter for each axis, from T Z C Y X S.")
series = click.option(
    "--series", metavar="N", help="Which series of a file that has several, from 0."
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to run on.")
