"""From the way in which a user names a denoiser to a `Denoiser`."""

import functools
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from clearhub.errors import FieldError, InputError, describe
from clearhub.registry import discovery, footprint, loading
from clearhub.registry.interpreter import RemoteFunction
from clearhub.registry.spec import Denoiser, is_builder, why_unavailable


def resolve(denoiser: object, params: Mapping[str, Any], python: str | None = None) -> Denoiser:
    """Turn a name, a reference, a model's file, a callable or a declaration into a `Denoiser`.

    A declaration is a mapping of options, with one of the others as its ``name``. With `python`,
    a reference is looked up in that interpreter.
    """
    spec = _named(source_of(denoiser), params, python)
    reason = why_unavailable(spec)
    if reason:
        raise InputError(f"The denoiser {spec.name!r} is unavailable: {reason}")
    if spec.fit:  # Until it has been trained, its params and facts are those of `fit`.
        spec = replace(spec, function=spec.fit)
    spec = _adapted(_built(spec) if is_builder(spec) else spec, params)
    if not isinstance(denoiser, Mapping):
        return spec
    options = {key: value for key, value in denoiser.items() if key != "name"}
    options |= {key: tuple(options[key]) for key in ("steps", "citation") if key in options}
    if options.pop("fit", False):
        options["fit"] = spec.function
    return replace(spec, **options)


def source_of(denoiser: object) -> Any:
    """Give what says where a denoiser's code is: a declaration's name, or else itself."""
    return denoiser["name"] if isinstance(denoiser, Mapping) else denoiser


def is_address(name: str) -> bool:
    return name.startswith(("https://", "http://"))


def names_a_model(name: str) -> bool:
    """Say whether a name is that of a file, or of an address, which a plugin must open."""
    has_suffix = re.search(r"\.[A-Za-z]\w*$", name) and not name.endswith(".py")
    is_file = has_suffix and not loading.split_reference(name)
    return bool(is_file or is_address(name)) and not discovery.is_offered(name)


def _named(name: object, params: Mapping[str, Any], python: str | None) -> Denoiser:
    reference = None
    if isinstance(name, str) and not discovery.is_offered(name):
        reference = loading.split_reference(name)
    if python is not None:
        if reference is None:
            raise FieldError(
                "python runs a function that is named as file.py:function or module:function. "
                "Name the denoiser so, or leave python out.",
                ("python",),
            )
        loading.forget_if_edited()
        return Denoiser(str(name), RemoteFunction.load(python, *reference), numpy_only=True)
    if not isinstance(name, str):
        return _adopted(name, None)
    if reference:
        return _adopted(loading.load_attribute(*reference), name)
    return _opened(name, params) if names_a_model(name) else discovery.look_up(name)


def _opened(name: str, params: Mapping[str, Any]) -> Denoiser:
    """Ask the plugins for a denoiser that is made of a file's `Path`, or of an address."""
    place = name if is_address(name) else Path(name).expanduser().absolute()
    if isinstance(place, Path) and not os.path.isfile(place):  # noqa: PTH113
        raise InputError(f"There is no denoiser named {name!r}, and no file {place}.")
    loading.forget_if_edited()
    with footprint.watching(footprint.SOURCES):
        spec = _taken(place, params)
    if spec is None:
        raise InputError(
            f"No plugin makes a denoiser of {name}. A denoiser's file is a BioImage.IO model (.zip "
            "or .yaml) or an Octave function (.m). For ONNX and torch's weights, name the denoiser "
            "onnx or network, and give the file in its params."
        )
    return spec


def _adopted(thing: object, name: str | None) -> Denoiser:
    if isinstance(thing, Denoiser):
        return thing
    if not callable(thing) or isinstance(thing, ModuleType):
        raise InputError(
            f"{name or 'The denoiser'} must be a name or a function, not {type(thing).__name__}."
        )
    # A registered function keeps its options, however it is reached.
    declared = discovery.registered_as(thing)
    if len(declared) == 1:
        return declared[0]
    inner = thing.func if isinstance(thing, functools.partial) else thing
    return Denoiser(name or getattr(inner, "__name__", type(inner).__name__), thing)


def _built(spec: Denoiser) -> Denoiser:
    try:
        with footprint.watching(spec.name):
            made = spec.function()
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot build the denoiser {spec.name!r}: {describe(error)}") from error
    if not callable(made):
        raise InputError(
            f"The denoiser {spec.name!r} takes no image. Give its function a parameter for that, "
            "or have it return the module or the function to use."
        )
    return replace(spec, function=made)


def _taken(thing: object, params: Mapping[str, Any]) -> Denoiser | None:
    """Give what the first plugin that takes a foreign object makes of it."""
    for adapt in discovery.adapters():
        try:
            adapted = adapt(function=thing, params=params)
        except InputError:
            raise
        except Exception as error:
            if isinstance(thing, Path | str):
                raise InputError(f"{thing} cannot be opened: {describe(error)}") from error
            continue  # A broken plugin must not take other denoisers down.
        if adapted is not None:
            return adapted
    return None


def _adapted(spec: Denoiser, params: Mapping[str, Any], *, again: bool = True) -> Denoiser:
    """Let a plugin wrap a foreign object. The options that the user declared for it stay."""
    adapted = _taken(spec.function, params)
    if adapted is None:
        return spec
    bare = vars(Denoiser("?", spec.function))
    own = {key: value for key, value in vars(spec).items() if value != bare[key]}
    if spec.jvp or spec.linearize:
        own = {"jvp": None, "linearize": None} | own
    adapted = replace(adapted, **own)
    # It may have built what another plugin takes, such as a module.
    return _adapted(adapted, params, again=False) if again else adapted
