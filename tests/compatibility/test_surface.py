"""Public names, keywords, flags and keys come and go only on purpose, in `surface.json`."""

import inspect
import json
from pathlib import Path

import clearhub
from clearhub.cli import main
from clearhub.jobs.job import Job
from clearhub.registry import list_denoisers, resolve
from clearhub.registry.spec import CONTEXT, Signature
from clearhub.studies.study import Degrade, DenoiserEntry, MethodEntry, Study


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
    for model in (Job, Study, DenoiserEntry, MethodEntry, Degrade):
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
