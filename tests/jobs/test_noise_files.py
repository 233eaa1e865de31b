"""A noise is stored whole: in a record, and in the file that ``clearhub noise`` writes."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import corpus, images
from support.in_process import in_process

SCENE = images.camera(96)
RNG = np.random.default_rng(0)
UNIT = corpus.correlated(RNG, SCENE.shape, corpus.scanning(0.5))[0]
UNEVEN = np.float32(100 + 60 * corpus.field(RNG, 96, 8) + 15 * corpus.ramp(96) * UNIT)


def shoot(folder, gains, side=96, flat=1.0):
    """Write an image of another scene and brightness for each gain."""
    Path(folder).mkdir()
    for n, gain in enumerate(gains):
        photons = 20 * (n + 1) * (1 + 3 * corpus.field(RNG, side, 6))
        clearhub.write(f"{folder}/{n}.tif", np.float32(gain * RNG.poisson(flat * photons) / flat))


@in_process()
def test_a_record_holds_the_map_beside_it_and_the_page_shows_it(cli):
    clearhub.write("y.tif", UNEVEN)
    cli("refit", "y.tif", "-o", "out/y.tif", "--report")
    record = json.loads(Path("out/y.tif.json").read_text())
    found = clearhub.estimate_noise(UNEVEN)
    [field] = np.load(Path("out", record["noise_fields"])).values()
    np.testing.assert_array_equal(field, found.field)
    np.testing.assert_array_equal(record["noise"]["correlation"], found.correlation)
    page = Path("out/y.html").read_text("utf-8")
    for words in ("The noise&#39;s map", "power spectrum in a plane", "-fold across the field"):
        assert words in page
    assert "along the rows" in page

    Path("out").rename("moved")
    cli("run", "moved/y.tif.json", "-o", "again.tif")
    np.testing.assert_array_equal(*(clearhub.read(n).data for n in ("again.tif", "moved/y.tif")))
    assert json.loads(Path("again.tif.json").read_text())["noise"] == record["noise"]
    Path("moved", record["noise_fields"]).unlink()
    said = cli("run", "moved/y.tif.json", "-o", "other.tif", status=2).stderr
    assert "Keep that file beside" in said


@in_process()
def test_a_record_of_the_coarse_level_gets_a_correlation_with_that_level(cli):
    clearhub.write("y.tif", UNEVEN)
    cli("refit", "y.tif", "-o", "out.tif", "--noise", "gaussian")
    record = json.loads(Path("out.tif.json").read_text())
    record["noise"] = {"gain": 0.0, "offset": 0.0, "read_noise": 30.0, "sigma": 30.0}
    record["choices"][0]["correlated_sigma"] = 15.0
    Path("old.json").write_text(json.dumps(record))
    cli("run", "old.json", "-o", "again.tif")
    noise = json.loads(Path("again.tif.json").read_text())["noise"]
    assert noise["sigma"] == pytest.approx(15)
    assert noise["sigma"] * np.sum(noise["correlation"]) ** 0.5 == pytest.approx(30, rel=0.02)


@in_process()
def test_sigma_may_be_the_file_of_a_map(cli):
    sigmas = np.float32(15 * corpus.ramp(96))
    Path("job").mkdir()
    clearhub.write("job/y.tif", UNEVEN)
    clearhub.write("job/map.tif", sigmas)
    Path("job/job.yaml").write_text("{inputs: y.tif, sigma: map.tif, output: out.tif}")
    cli("run", "job/job.yaml")
    expected = clearhub.refit(UNEVEN, sigma=sigmas).refit
    np.testing.assert_array_equal(clearhub.read("job/out.tif").data, expected)


@in_process()
@pytest.mark.parametrize("is_flat_fielded", [False, True])
def test_one_noise_for_a_folder(cli, is_flat_fielded):
    flat = (0.6 / corpus.vignette(96)) ** 2 if is_flat_fielded else np.ones((96, 96))
    shoot("in", [2, 2, 2, 2], flat=flat)
    assert "photon noise" in cli("noise", "in", "-o", "camera.json").stdout
    noise = clearhub.refit(clearhub.read("in/0.tif"), noise="camera.json").noise
    assert (noise.field is not None) == is_flat_fielded
    for level in 100, 400:
        variance = noise.gain * (level - noise.offset) + noise.read_noise**2
        variance = variance * (noise.field**2 if is_flat_fielded else 1)
        assert np.median(variance * flat) == pytest.approx(2 * level, rel=0.15)
    cli("refit", "in", "-o", "out", "--noise", "camera.json")
    for record in Path("out").glob("*.tif.json"):
        assert json.loads(record.read_text())["noise"]["gain"] == noise.gain
    assert "exists already" in cli("noise", "in", "-o", "camera.json", status=2).stderr


@in_process()
def test_a_folder_from_several_cameras_is_refused(cli):
    shoot("in", [2, 2, 8, 2])
    said = cli("noise", "in", "-o", "camera.json", status=2).stderr
    assert "not all from one camera" in said
    assert "2.tif has" in said
    assert not Path("camera.json").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[", "is no noise file"),
        ('{"version": 1}', "is no noise file"),
        ('{"version": 2, "channels": []}', "has the version 2"),
        (None, "cannot be read"),
    ],
)
def test_a_file_that_is_no_noise_file_is_refused(tmp_path, text, cause):
    if text:
        (tmp_path / "noise.json").write_text(text)
    with pytest.raises(clearhub.InputError, match=cause):
        clearhub.refit(UNEVEN, noise=tmp_path / "noise.json")


def test_a_tile_that_is_full_of_tissue_is_from_the_same_camera(cli):
    rng = np.random.default_rng(0)
    Path("in").mkdir()
    tissue = 6000 + 3000 * ndimage.gaussian_filter(rng.standard_normal((128, 128)), 0.6)
    ramp = np.broadcast_to(np.linspace(900, 3000, 128), (128, 128))
    for name, clean in {"a": ramp, "b": ramp.T, "c": tissue}.items():
        clearhub.write(f"in/{name}.tif", np.float32(rng.poisson(16 * clean) / 16))
    cli("noise", "in", "-o", "camera.json")
    noise = clearhub.refit(clearhub.read("in/a.tif"), noise="camera.json").noise
    assert noise.gain == pytest.approx(1 / 16, rel=0.15)
