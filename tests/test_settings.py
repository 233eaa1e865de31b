import inspect

import pytest

import clearhub
from clearhub.api import functions
from clearhub.settings import Settings


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def test_refit_has_the_keywords_of_the_model():
    assert set(keywords(clearhub.refit)) == set(Settings.model_fields) - {"denoiser"}


@pytest.mark.parametrize("name", ["refit", "denoise", "linearize", "boost"])
def test_every_keyword_reaches_the_model(name, monkeypatch):
    class Reached(Exception):
        pass

    def of(**given):
        raise Reached(given)

    monkeypatch.setattr(Settings, "of", staticmethod(of))
    given = {key: object() for key in keywords(getattr(functions, name))}
    with pytest.raises(Reached) as caught:
        getattr(functions, name)([1.0, 2.0], "tv", **given)
    assert given.items() <= caught.value.args[0].items()
