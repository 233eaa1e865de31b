"""Public names, keywords, flags and keys come and go only on purpose, in `surface.json`."""

import inspect
import json
from pathlib import Path

import clearhub
from clearhub.cli import main
from clearhub.jobs.job import Job
from clearhub.registry import list_denoisers, resolve
from clearhub.registry.spec import CONTEXT, Signature, refit_strength
from clearhub.settings import Settings
from clearhub.studies.study import Degrade, DenoiserEntry, MethodEntry, Study

MODELS = (Job, Study, DenoiserEntry, MethodEntry, Degrade)


def surface():
    found = {"names": clearhub.__all__, "denoisers": [row.name for row in list_denoisers()]}
    for name in clearhub.__all__:
        thing = getattr(clearhub, name)
        if inspect.isfunction(thing) or (
            inspect.isclass(thing) and not issubclass(thing, BaseException)
        ):
            parameters = inspect.signature(thing).parameters.values()
            found[name] = [
                p.name if p.kind is p.KEYWORD_ONLY else f"{position}: {p.name}"
                for position, p in enumerate(parameters)
                if not p.name.startswith("_")
            ]
    for name, command in main.commands.items():
        found[f"clearhub {name}"] = [flag for option in command.params for flag in option.opts]
    for model in MODELS:
        found[f"keys of {model.__name__}"] = list(model.model_fields)
    return found


def test_the_public_surface_is_the_listed_one():
    listed = json.loads(Path(__file__).with_name("surface.json").read_text())
    for name, members in surface().items():
        assert set(members) == set(listed.get(name, [])), name
    for row in list_denoisers():
        if row.available:
            own = set(Signature.of(resolve(row.name, {}).function).defaults) - set(CONTEXT)
            assert own == set(listed[f"params of {row.name}"]), row.name


def defaults():
    """Give the default of every keyword, key and parameter that has one."""

    def of(parameters):
        return {name: repr(v) for name, v in parameters if v is not inspect.Parameter.empty}

    found = {}
    for name in surface().keys() & set(clearhub.__all__):
        parameters = inspect.signature(getattr(clearhub, name)).parameters.values()
        found[name] = of((p.name, p.default) for p in parameters if not p.name.startswith("_"))
    for model in MODELS:
        optional = {key: f for key, f in model.model_fields.items() if not f.is_required()}
        values = {key: f.get_default(call_default_factory=True) for key, f in optional.items()}
        values |= {"methods": [m.name for m in values["methods"]]} if model is Study else {}
        found[f"keys of {model.__name__}"] = of(values.items())
    for name in [row.name for row in list_denoisers() if row.available]:
        spec = resolve(name, {})
        own = Signature.of(spec.function).defaults | {"refit_strength": refit_strength(spec)}
        found[f"params of {name}"] = of(own.items())
    # It now depends on whether a denoiser is named, as it was in every call of version 1.
    found["refit"]["method"] = repr(Settings.of(denoiser="tv").method)
    return found


def test_the_defaults_are_the_pinned_ones():
    pinned = json.loads(Path(__file__).with_name("defaults.json").read_text())
    for name, found in defaults().items():
        assert pinned.get(name, {}).items() <= found.items(), name
