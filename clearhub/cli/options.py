"""Flags, made from a request's model. Values stay text until that model checks them."""

import functools
import importlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import click

from clearhub.errors import InputError

JOB = "clearhub.jobs.job:Job"
STUDY = "clearhub.studies.study:Study"

as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON value only.")
dry_run = click.option("--dry-run", is_flag=True, help="Check everything, and write nothing.")


def command(name: str, model: str, *keys: str, required: bool = False) -> Callable[..., Any]:
    """Declare a command with a flag for each of these keys of a `model`, or for all that have one.

    With `required`, the keys that the model cannot do without must be given as flags.
    """
    flags = functools.partial(_flags_of, model, keys, required)
    return click.command(name, cls=_Command, flags=flags)


class _Command(click.Command):
    """Loads its model only when it is used, so that ``clearhub --help`` imports nothing heavy."""

    def __init__(
        self, *args: Any, flags: Callable[[], Iterator[click.Option]], **keys: Any
    ) -> None:
        super().__init__(*args, **keys)
        self._declared = vars(self).pop("params")  # Those of the command's decorators.
        self._flags = flags

    @functools.cached_property
    def params(self) -> list[click.Parameter]:  # type: ignore[override]
        return [*self._flags(), *self._declared]


def own_flags() -> frozenset[str]:
    """Give the keywords that the running command takes as flags, for the wording of cures."""
    options = click.get_current_context().command.params
    return frozenset(name[2:].replace("-", "_") for option in options for name in option.opts)


def _flags_of(model: str, keys: tuple[str, ...], required: bool) -> Iterator[click.Option]:
    from clearhub.validation import Flag

    module, name = model.split(":")
    fields = getattr(importlib.import_module(module), name).model_fields
    for key in keys or sorted(fields, key=lambda key: not fields[key].is_required()):
        for flag in (item for item in fields[key].metadata if isinstance(item, Flag)):
            options: dict[str, Any] = {"metavar": flag.metavar, "help": flag.help}
            if flag.form == "switch":
                options |= {"is_flag": True, "default": None, "flag_value": not fields[key].default}
            elif flag.form in ("each", "list", "pairs", "names"):
                options |= {"multiple": True, "help": f"{flag.help} May be repeated."}
            yield click.Option(
                [*(flag.names or [f"--{key.replace('_', '-')}"]), key],
                required=required and fields[key].is_required(),
                callback=_READERS.get(flag.form),
                **options,
            )


def _value(text: str, flag: str) -> Any:
    """Read a flag's value as it would be read in a job."""
    from clearhub.jobs.yaml_text import parse_yaml

    is_collection = text.startswith(("[", "{"))
    # A number, true, false or null. Other text is taken as it is: the shell has unquoted it.
    is_word = re.fullmatch(r"[-+.]*[^\W_][-+.,\w]*", text)
    if is_collection or is_word:
        return parse_yaml(text, flag).value
    return text


def _yaml(_: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    if ": " in text and not text.startswith(("[", "{")):  # A mapping without its braces.
        text = "{" + text + "}"
    return _value(text, option.opts[-1])


def named(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Read a name as it is, and a declaration as YAML."""
    is_declared = text is not None and text.startswith(("{", "name: "))
    return _yaml(context, option, text) if is_declared else text


def _names(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
    return [named(context, option, text) for text in texts]


def _one_or_each(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    values = [_value(text, option.opts[-1]) for text in texts]
    if len(values) == 1:
        return values[0]
    return values or None


def _pairs(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    params = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or not key:
            raise InputError(f"-p takes KEY=VALUE, not {pair!r}.")
        if key in params:
            raise InputError(f"-p gives {key!r} twice. Keep one.")
        params[key] = _value(text, f"-p {key}")
    return params


_READERS: dict[str, Callable[..., Any]] = {
    "yaml": _yaml,
    "each": _one_or_each,
    "pairs": _pairs,
    "named": named,
    "names": _names,
}
