"""A deconvolution only denoises transmitted light, and says so."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import clearhub
from support import images, stated_optics
from support.in_process import in_process

CHANNELS = [{"Name": "T PMT"}, {"Name": "GFP", "EmissionWavelength": 520, "PinholeSize": 50}]
CLEAN = np.broadcast_to(images.camera(24), (2, 3, 24, 24))
DATA = np.float32(images.noisy(CLEAN, 5))


def alone(image, channel):
    return clearhub.io.one_channel(image, channel)


@pytest.mark.parametrize(
    "options",
    [{"denoiser": "tikhonov"}, {"denoiser": "nlm", "tile": 16}, {"estimate": CLEAN}],
    ids=["reconstructor", "prior in tiles", "estimate"],
)
def test_each_channel_is_as_it_would_be_alone(tmp_path, options):
    image = clearhub.read(stated_optics.ome(tmp_path / "a.ome.tif", CHANNELS, DATA))
    with clearhub.watch():
        both = clearhub.refit(image, sigma=5, deconvolve=True, **options)
        if "estimate" in options:
            options = {"estimate": CLEAN[0]}
        denoised = clearhub.refit(alone(image, 0), sigma=5, **options)
        deconvolved = clearhub.refit(alone(image, 1), sigma=5, deconvolve=True, **options)
    assert_array_equal(both.refit, [denoised.refit, deconvolved.refit])
    assert any("Channel 0: It is transmitted light" in warning for warning in both.warnings)


@in_process()
def test_the_default_refit_its_record_and_its_page(cli):
    stated_optics.ome(Path("raw.ome.tif"), CHANNELS, DATA)
    clearhub.write("labels.tif", clearhub.Image(np.uint8(CLEAN[0] > 100), "ZYX"))
    words = "refit", "raw.ome.tif", "--sigma", 5, "--regions", "labels.tif", "--resamples", 0
    said = cli(*words, "--deconvolve", "--report", "-o", "out.tif").output
    assert "channel 0: none. It is transmitted light" in said
    assert "channel 1: na 1.4" in said
    cli(*words, "-o", "denoised.tif")
    assert_array_equal(clearhub.read("out.tif").data[0], clearhub.read("denoised.tif").data[0])
    record = json.loads(Path("out.tif.json").read_text())
    plain = json.loads(Path("denoised.tif.json").read_text())
    transmitted = {"microscope": "transmitted light", "deconvolved": False}
    assert record["optics"][0] == transmitted | {"denoiser": plain["denoiser"]}
    assert record["regions"][0]["refit"][0] == plain["regions"][0]["refit"][0]
    [page] = Path().glob("*.html")
    text = page.read_text("utf-8")
    assert "the transmitted light was only denoised" in text
    assert "deconvolved with a confocal" in text
    assert f"“{plain['denoiser']}”" in text
