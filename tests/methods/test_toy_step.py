"""A new step of the default guide is one file."""

import sys
from pathlib import Path

import numpy as np
import pytest

import clearhub
from clearhub.guides import default, steps
from support.in_process import in_process

STEP = """
from clearhub.guides.guide import GuideStep

STEP = GuideStep(
    order=99,
    alone=lambda view, correction, jvp: correction + 1,
    on_means=None,
    on_pooled=lambda view, correction, jvp: correction + 2,
    sentence="a little was added",
    reference="Toy A (2000). On adding.",
)
"""


@pytest.fixture
def add_step(tmp_path, monkeypatch):
    def add():
        folder = tmp_path / "steps"
        folder.mkdir()
        (folder / "toy.py").write_text(STEP)
        monkeypatch.setattr(steps, "__path__", [*steps.__path__, str(folder)])
        default._guide_of.cache_clear()

    yield add
    sys.modules.pop(f"{steps.__name__}.toy", None)
    default._guide_of.cache_clear()


def test_it_runs_last_and_in_its_pooled_form(y, add_step):
    movie = np.stack([y, y.T, y[::-1]])
    plane_before = clearhub.refit(y, "soft", method="guided", sigma=20).refit
    movie_before = clearhub.refit(movie, "soft", method="guided", sigma=20, axes="TYX").refit
    add_step()
    plane = clearhub.refit(y, "soft", method="guided", sigma=20).refit
    pooled = clearhub.refit(movie, "soft", method="guided", sigma=20, axes="TYX").refit
    np.testing.assert_allclose(plane - plane_before, 1)
    np.testing.assert_allclose(pooled - movie_before, 2)


@in_process()
def test_the_methods_paragraph_has_its_sentence_and_its_paper(cli, scan, add_step):
    add_step()
    cli("refit", scan(), "-o", "out.tif", "--report")
    page = Path("out.html").read_text(encoding="utf-8")
    assert "to keep the total light; a little was added [" in page
    assert "Toy A (2000). On adding." in page
