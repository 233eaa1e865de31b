"""Denoisers that expect values from 0 to 1, and those that are built on first use."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.notices import collect_warnings
from support import images

CLEAN = images.discs(96, height=200, background=25)[0]
Y = images.noisy(CLEAN, 25)


def network(y, sigma):
    """It cuts off what is outside 0 to 1, and has a small error of its own."""
    smooth = ndimage.median_filter(y, 5)
    x = np.where(abs(y - smooth) < 3.5 * sigma, smooth, y)
    return np.clip(x, 0, 1) + 5e-4 * np.cos(np.arange(y.shape[1]))


def kinds(*arguments, **keywords):
    with collect_warnings() as found:
        clearhub.refit(*arguments, method="guided", **keywords)
    return [notice.kind for notice in found]


@pytest.mark.parametrize(("gain", "offset"), [(7, 3000), (1e-6, -1)])
def test_auto_takes_any_units(gain, offset):
    x = clearhub.denoise(gain * Y + offset, network, sigma=25 * gain, scale="auto")
    expected = clearhub.denoise(Y, network, sigma=25, scale="auto")
    np.testing.assert_allclose((x - offset) / gain, expected, atol=1e-6)
    assert (
        images.psnr(expected, CLEAN) > images.psnr(255 * network(Y / 255, 25 / 255), CLEAN) - 0.05
    )


def test_a_frame_that_lies_far_from_the_others_changes_none_of_them():
    lifts = np.array([0, 500 * 25, 0])[:, None, None]
    options = {"sigma": 25, "scale": "auto"}
    together = clearhub.denoise(Y + lifts, network, axes="TYX", **options)
    alone = clearhub.denoise(Y, network, **options)
    np.testing.assert_allclose(together - lifts, [alone] * 3, atol=1e-6)


def test_the_shift_stays_out_of_a_declared_jacobian():
    def blur(y):
        return ndimage.gaussian_filter(y, 1)

    spec = clearhub.Denoiser("blur", blur, jvp=lambda y, d: blur(d), scale="auto")
    found = clearhub.linearize(Y + 1e4, spec, sigma=25)
    np.testing.assert_allclose(found.estimate, blur(Y) + 1e4)
    np.testing.assert_allclose(found.jvp(Y), blur(Y), atol=1e-9)


def test_a_dark_ground_of_few_photons_is_not_cut_off():
    counts = np.random.default_rng(0).poisson(np.where(CLEAN > 100, 60, 1.0)).astype(float)
    seen = []
    with collect_warnings():
        clearhub.denoise(
            counts, lambda y, sigma: seen.append(y) or y, noise={"gain": 1}, scale="auto"
        )
    assert 0 < seen[0][CLEAN < 100].mean() < seen[0][CLEAN > 100].mean() < 1


@pytest.mark.parametrize("trained", [15, 25])
def test_a_network_for_one_level_of_noise_sees_that_level(trained):
    seen = []

    def fixed(y):
        seen.append(level := np.std(y[:4]))
        return y + (ndimage.median_filter(y, 3) - y) * max(
            1 - 4 * abs(255 * level / trained - 1), 0
        )

    with collect_warnings():
        clearhub.denoise(7 * images.noisy(CLEAN / 3, 10), fixed, sigma=70, scale="auto", tile=96)
    assert 255 * seen[-1] == pytest.approx(trained, rel=0.1)


def test_a_wrong_scale_is_named_and_a_right_one_is_quiet():
    assert kinds(Y, network, sigma=25, scale=255) == kinds(Y, network, scale="auto") == []
    assert kinds(Y, network, sigma=25) == ["scale"]
    assert kinds(Y, network, sigma=25, scale=65535) == ["scale"]
    assert kinds(images.noisy(CLEAN, 0.02), network, sigma=0.02, scale="auto") == ["scale"]
    assert "scale" not in kinds(Y, lambda y: ndimage.gaussian_filter(y, 4), sigma=25)


def test_check_fails_what_is_dark_and_notes_what_a_refit_mends():
    assert not clearhub.check(lambda y: 0.01 * y)
    assert "rescaled" in str(clearhub.check(lambda y: 0.01 * ndimage.gaussian_filter(y, 1)))
    assert 'scale="auto"' in str(clearhub.check(network))


LAZY = """
import pathlib, clearhub

@clearhub.register("lazy", scale="auto")
def build():
    import torch
    pathlib.Path("built").touch()
    module = torch.nn.Conv2d(1, 1, 3, padding=1, bias=False, padding_mode="reflect")
    torch.nn.init.constant_(module.weight, 1 / 9)
    return module
"""


@pytest.mark.slow
def test_a_module_is_built_on_first_use_and_keeps_its_jacobian(cli, scan):
    pytest.importorskip("torch")
    Path("mine.py").write_text(LAZY)
    assert "lazy" in cli("list", "--plugin", "mine.py").output
    assert not Path("built").exists()
    words = "--plugin", "mine.py", "-d", "lazy", "--jacobian", "exact"
    cli("refit", scan(), *words, "-o", "out.tif")
    record = json.loads(Path("out.tif.json").read_text())
    assert "torch" in record["versions"]
    assert set(record["provenance"]["modules"]) == {"lazy"}
