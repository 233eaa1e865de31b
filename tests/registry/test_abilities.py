"""Anyone's denoiser can declare what ours do."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import images
from support.in_process import in_process


def watched(shapes):
    def along_first_axis(y, sigma):
        shapes.append(y.shape)
        return ndimage.uniform_filter1d(y, 3, axis=0)

    return along_first_axis


def test_with_a_depth_margin_it_gets_a_deep_stack_in_runs():
    stack = images.noisy(np.zeros((200, 12, 12)))
    shapes = []
    denoiser = clearhub.Denoiser("deep", watched(shapes), depth_margin=1)
    estimate = clearhub.denoise(stack, denoiser, sigma=20)
    np.testing.assert_allclose(estimate, ndimage.uniform_filter1d(stack, 3, axis=0), atol=1e-9)
    assert 64 < max(shape[0] for shape in shapes) < 80


@pytest.mark.parametrize(("run_length", "longest"), [(None, range(64, 80)), (256, [200])])
def test_it_may_ask_for_longer_runs(run_length, longest):
    shapes = []
    options = {"time": True, "time_margin": 1, "run_length": run_length}
    denoiser = clearhub.Denoiser("long", watched(shapes), **options)
    clearhub.denoise(images.noisy(np.zeros((200, 12, 12))), denoiser, sigma=20, axes="TYX")
    assert max(shape[0] for shape in shapes) in longest


@in_process()
@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize("solver", ["richardson-lucy", "splitting"])
def test_its_solver_its_paper_and_its_weights_are_recorded(cli, solver):
    clearhub.write("in.tif", np.random.default_rng(0).poisson(images.camera(32)).astype(np.uint16))
    denoiser = clearhub.Denoiser(
        "mine",
        lambda y, sigma: ndimage.gaussian_filter(y, 1),
        operators=False,
        photon_solver=solver,
        citation=("my blur", "Me A (2000). On blurring."),
        weights_hash=lambda: "0123abcd",
    )
    job = {"inputs": "in.tif", "output": "out.tif", "method": "plain", "report": True}
    job |= {"denoiser": denoiser, "noise": {"gain": 1}, "operator": {"blur": {"std": 1}}}
    clearhub.run(job)
    record = json.loads(Path("out.tif.json").read_text())
    assert record["choices"][0]["solver"] == solver
    assert "0123abcd" in json.dumps(record["provenance"])
    page = Path("out.html").read_text(encoding="utf-8")
    assert "my blur [" in page
    assert "Me A (2000). On blurring." in page


@pytest.mark.parametrize(
    "option",
    [
        {"depth_margin": -1},
        {"run_length": 0},
        {"photon_solver": "admm"},
        {"cuda": "yes"},
        {"citation": "Me A (2000)."},
        {"weights_hash": "0123abcd"},
    ],
)
def test_a_bad_declaration_is_named(option):
    with pytest.raises(clearhub.InputError, match=next(iter(option))):
        clearhub.Denoiser("mine", np.copy, **option)
