"""Frames that differ, cameras with maps, and few photons."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest

import clearhub
from clearhub.io import samples
from support import images

SCENE = images.camera(96)
DISTANCE = np.hypot(*(np.indices((256, 256)) % 32 - 16))


def error(x, clean):
    return np.sqrt(np.mean((x - clean) ** 2))


SIGMAS = [12, 12, 36, 12, 12]
STRIP = SCENE[:56]  # Two tiles wide.
UNEVEN = np.float32([images.noisy(STRIP, sigma, seed) for seed, sigma in enumerate(SIGMAS)])


@functools.cache
def error_of_the_noisy_frame_alone(denoiser):
    return error(clearhub.refit(UNEVEN[2], denoiser).refit, STRIP)


@pytest.mark.parametrize("denoiser", [None, "tv"])
@pytest.mark.parametrize("tile", [None, 64])
def test_a_noisy_frame_gets_its_own_level(denoiser, tile):
    result = clearhub.refit(UNEVEN, denoiser, axes="TYX", tile=tile)
    assert result.frame_sigmas == pytest.approx(SIGMAS, rel=0.1)
    assert result.frame_sigmas[0] == result.frame_sigmas[4] == result.sigma == result.noise.sigma
    assert error(result.refit[2], STRIP) < 1.1 * error_of_the_noisy_frame_alone(denoiser)


def test_even_noise_and_bleaching_keep_one_model():
    rng = np.random.default_rng(0)
    even = np.float32([images.noisy(np.roll(SCENE, 9 * t, 1), seed=t) for t in range(8)])
    bleaching = np.float32(2 * rng.poisson(SCENE * np.geomspace(1, 0.1, 6)[:, None, None]))
    for movie in (even, bleaching):
        assert clearhub.refit(movie, "tv", method="guided", axes="TYX").frame_sigmas is None


@pytest.fixture(scope="module")
def scmos():
    rng, photons = np.random.default_rng(0), samples.load("camera")[:192, :192] / 17
    spread = rng.standard_normal((4, *photons.shape))
    maps = {"gain": 2 * np.exp(0.1 * spread[0]), "offset": 100 + 5 * spread[1]}
    maps["read_noise"] = np.where(
        rng.random(photons.shape) < 0.01, 25, 2.5 * np.exp(0.5 * spread[2])
    )
    y = maps["gain"] * rng.poisson(photons) + maps["offset"] + maps["read_noise"] * spread[3]
    return np.float32(y), maps["gain"] * photons + maps["offset"], maps


@pytest.mark.parametrize("denoiser", [None, "tv"])
def test_maps_of_a_camera(scmos, denoiser):
    y, clean, maps = scmos
    result = clearhub.refit(y, denoiser, noise=(noise := clearhub.Noise(**maps)))
    even = clearhub.refit(y, denoiser, noise=clearhub.Noise(**maps | {"read_noise": 2.5}))
    assert error(result.refit, clean) < min(0.95 * error(even.refit, clean), 0.3 * error(y, clean))
    assert np.mean(result.refit - maps["offset"]) == pytest.approx(
        np.mean(y - maps["offset"]), rel=0.005
    )
    assert result.noise == noise
    tiled = clearhub.refit(y, denoiser, noise=noise, tile=160)
    assert error(tiled.refit, result.refit) < 0.03 * result.sigma


def test_maps_that_are_flat_are_numbers():
    y = np.float32(2 * np.random.default_rng(0).poisson(SCENE / 10) + 100)
    numbers = {"gain": 2, "offset": 100, "read_noise": 1}
    maps = {name: np.full(y.shape, value) for name, value in numbers.items()}
    one, other = (
        clearhub.refit(y, "nlm", noise=clearhub.Noise(**keys), rho=1, resamples=2)
        for keys in (numbers, maps)
    )
    np.testing.assert_allclose([one.refit, one.std], [other.refit, other.std], atol=1e-2)


def test_maps_from_files(cli, scmos):
    y = scmos[0][:64, :64]
    maps = {name: image[:64, :64] for name, image in scmos[2].items()}
    Path("job").mkdir(), clearhub.write("job/y.tif", y)
    for name, image in maps.items():
        clearhub.write(f"job/{name}.tif", image)
    noise = {name: f"{name}.tif" for name in maps}
    Path("job/job.yaml").write_text(
        json.dumps({"inputs": "y.tif", "noise": noise, "output": "out"})
    )
    cli("run", "job/job.yaml"), cli("run", "job/out/y.tif.json", "-o", "again.tif")
    expected = clearhub.refit(y, noise=clearhub.Noise(**maps)).refit
    for name in ("job/out/y.tif", "again.tif"):
        np.testing.assert_array_equal(clearhub.read(name).data, expected)
    clearhub.write("job/gain.tif", maps["gain"][1:], overwrite=True)
    assert "gain map has the shape" in cli("run", "job/job.yaml", "-o", "other", status=2).stderr


@pytest.mark.parametrize("radius", [5, 8])
@pytest.mark.parametrize("noise", [clearhub.Noise(gain=1), None])
def test_half_a_photon_on_a_twentieth(radius, noise):
    discs = radius >= DISTANCE
    y = np.random.default_rng(0).poisson(clean := 0.05 + 0.45 * discs).astype(np.uint8)
    result = clearhub.refit(y, noise=noise)
    assert 0.75 < images.contrast(result.refit, clean, discs) < 1.2
    assert result.refit.mean() == pytest.approx(y.mean(), rel=1e-3)


def test_few_photons_need_less_strength():
    discs, noise = DISTANCE <= 8, clearhub.Noise(gain=1)
    y = np.random.default_rng(0).poisson(clean := 0.05 + 0.45 * discs).astype(np.uint8)
    with pytest.warns(clearhub.ClearhubWarning, match="less strength: leave strength out"):
        erased = clearhub.refit(y, "tv", noise=noise, strength=2.25).refit
    cured = clearhub.refit(y, "tv", noise=noise).refit
    assert images.contrast(erased, clean, discs) < 0.5 < 0.9 < images.contrast(cured, clean, discs)
    dim = np.random.default_rng(0).poisson(samples.load("camera") / 85).astype(np.uint8)
    assert not clearhub.refit(dim, "tv", noise=noise).warnings


def test_lost_light_is_told():
    y = np.random.default_rng(0).poisson(0.3 + 2.7 * (DISTANCE <= 12)).astype(np.uint8)
    for function in (clearhub.denoise, clearhub.refit):
        with pytest.warns(clearhub.ClearhubWarning, match='lost .* of the light.*method="guided"'):
            function(y, "nlm", noise=clearhub.Noise(gain=1))
    cured = clearhub.refit(y, "nlm", noise=clearhub.Noise(gain=1), method="guided")
    assert cured.refit.mean() == pytest.approx(y.mean(), rel=1e-3)
