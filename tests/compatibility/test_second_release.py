"""What release 0.2.0 gave and stored. Add cases; do not edit those that are here.

`release-0.2/named.json` holds results in which the user named all that decides them. They stay.
`release-0.2/chosen.json` holds results in which clearhub chose the noise, the denoiser or the
guide. Those may improve, so a change that means to move them runs this file to write them anew.
"""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub import Blur, Downsample, Mask, Matrix, Noise, audit, denoise, refit
from support import images
from support.pins import assert_pinned, numbers

FOLDER = Path(__file__).with_name("release-0.2")
# In double precision, so that no threshold falls differently on another processor.
RNG = np.random.default_rng(0)
CLEAN = images.camera(48)
Y = images.noisy(CLEAN)
WIDE = images.noisy(images.camera(160))[:130]
STACK = np.stack([Y, Y.T, Y[::-1], Y[:, ::-1], Y.T[::-1]])
COUNTS = 3.0 * RNG.poisson(CLEAN / 10) + 100
FEW = 5.0 * RNG.poisson(CLEAN / 200)
PHOTONS, BLUR = Noise(gain=3, offset=100), {"blur": {"std": 1.2}}
BLURRED = images.noisy(ndimage.gaussian_filter(CLEAN, 1.2), 4)
KNOWN, A = RNG.random(Y.shape) < 0.7, RNG.standard_normal((40, 63))
LABELS = ndimage.label(images.discs(48)[1])[0]
HOLED = np.where(np.hypot(*(np.indices(Y.shape) - 9)) < 5, np.nan, Y)
MAPS = Noise(gain=RNG.normal(3, 0.1, Y.shape), offset=RNG.normal(100, 2, Y.shape), read_noise=1)
FIXED, VOXEL = {"params": {"iterations": 100}}, {"Z": 3, "Y": 1, "X": 1}


def blur(y, sigma):
    return ndimage.gaussian_filter(y, sigma / 20)


def guided(y, denoiser, guide=None, **options):
    noise = {} if "noise" in options else {"sigma": 20}
    return refit(y, denoiser, method="guided", guide=guide, **noise | options)


def study(**keys):
    keys = {"inputs": "sample:discs", "degrade": {"sigma": 20}, "strengths": [1]} | keys
    rows = clearhub.compare({"denoisers": [blur], "output": "out"} | keys)
    return [{key: row.get(key) for key in ("psnr", "contrast", "rho", "recovery")} for row in rows]


NAMED = {
    "guide nlm": lambda: guided(Y, "bm3d-native", "nlm"),
    "guide self": lambda: guided(Y, "tv", "self", **FIXED),
    "guide of a stack's slices": lambda: guided(STACK, "bm3d-native", "tv"),
    "guide of fewer axes": lambda: guided(STACK, "tv", "nlm", **FIXED),
    "black box as a guide": lambda: guided(STACK, blur, clearhub.Denoiser("flat", blur, ndim=2)),
    "guide in tiles": lambda: guided(WIDE, blur, "nlm", tile=64),
    "guide under photons": lambda: guided(COUNTS, "nlm", "bm3d-native", noise=PHOTONS),
    "guide under a blur": lambda: guided(BLURRED, "tikhonov", "nlm", sigma=4, operator=BLUR),
    "estimate": lambda: refit(Y, estimate=blur(Y, 30) / 255, sigma=20, guide="nlm"),
    "bm3d-native in colour": lambda: refit(STACK[:3], "bm3d-native", sigma=20, axes="SYX"),
    "ddid in colour": lambda: refit(STACK[:3, :24, :24].T, "ddid", sigma=20, axes="YXS"),
    "tv under a blur": lambda: refit(BLURRED, "tv", sigma=4, operator=BLUR),
    "tv with weights": lambda: refit(COUNTS, "tv", noise=PHOTONS, operator=BLUR, **FIXED),
    "anisotropic tv": lambda: refit(Y, "tv", sigma=20, params={"isotropic": False}),
    "prior": lambda: refit(BLURRED, "nlm", sigma=4, operator=BLUR),
    "prior in a volume": lambda: denoise(np.tile(STACK, (2, 1, 1)), "nlm", sigma=20, operator=BLUR),
    "own prior": lambda: refit(Y, blur, sigma=20, operator=Mask(KNOWN), prior=True),
    "finer grid": lambda: denoise(Y[:24, :24], "nlm", sigma=20, operator=Downsample(2)),
    "nonnegative": lambda: refit(Y - 60, "tikhonov", sigma=20, operator=BLUR, nonnegative=True),
    "missing": lambda: refit(HOLED, "nlm", sigma=20, regions=LABELS, resamples=2),
    "maps": lambda: refit(COUNTS, "nlm", noise=MAPS),
    "audit": lambda: audit(WIDE, blur, sigma=20, radii=[2, 4], heights=[2]),
    "audit of slices": lambda: audit(STACK, "nlm", sigma=20, radii=[2], heights=[3]),
    "study": lambda: study(methods=[{"name": "guided", "guide": "nlm"}], audit=True),
}
CHOSEN = {
    "no options": lambda: refit(WIDE),
    "photons": lambda: refit(COUNTS),
    "few photons": lambda: refit(FEW),
    "correlated": lambda: refit(ndimage.shift(WIDE, 0.5, order=1, mode="reflect")),
    "signal": lambda: refit(Y.ravel()),
    "colour": lambda: refit(STACK[:3].T, axes="YXS"),
    "stack": lambda: refit(STACK),
    "volume": lambda: guided(clearhub.Image(STACK, "ZYX", spacing=VOXEL), "tv"),
    "uneven frames": lambda: refit(np.stack([Y, Y.T, images.noisy(Y, 40, 1)]), axes="TYX"),
    "tiles": lambda: refit(WIDE, sigma=20, tile=64),
    "estimate": lambda: refit(Y, estimate=ndimage.median_filter(Y, 5), regions=LABELS),
    "missing": lambda: refit(HOLED, resamples=2),
    "mask": lambda: refit(Y, sigma=20, operator=Mask(KNOWN)),
    "blur": lambda: refit(BLURRED, sigma=4, operator=BLUR),
    "blur in tiles": lambda: guided(WIDE, "tikhonov", operator=Blur(np.eye(3) / 3), tile=64),
    "blur of photons": lambda: refit(COUNTS, noise=PHOTONS, operator=BLUR),
    "finer grid": lambda: guided(Y[:24, :24], "tikhonov", operator=Downsample(2)),
    "matrix": lambda: guided(Y[0, :40], "tikhonov", operator=Matrix(A, (9, 7))),
    "audit": lambda: audit(WIDE, radii=[3], heights=[2]),
    "study": lambda: study(methods=["guided"]),
}


def outcome(case):
    with warnings.catch_warnings(action="ignore", category=clearhub.ClearhubWarning):
        return numbers(case())


@pytest.mark.parametrize("case", NAMED)
def test_what_the_user_names_keeps_its_result(cli, case):
    assert_pinned(outcome(NAMED[case]), json.loads((FOLDER / "named.json").read_text())[case])


@pytest.mark.parametrize("case", CHOSEN)
def test_what_clearhub_chooses_moves_only_on_purpose(cli, case):
    assert_pinned(outcome(CHOSEN[case]), json.loads((FOLDER / "chosen.json").read_text())[case])


@pytest.fixture
def stored(cli):
    """Files as a user stored them in the folder /lab, since moved here."""
    shutil.copytree(FOLDER, ".", dirs_exist_ok=True)
    record = Path("results/scan.tif.json")
    record.write_text(record.read_text().replace('"/lab/', f'"{Path.cwd().as_posix()}/'))


@pytest.mark.parametrize("config", ["job.yaml", "results/scan.tif.json"])
def test_a_job_and_a_record_give_their_result_again(cli, stored, config):
    cli("run", config, "-o", "again")
    then, now = (clearhub.read(f"{folder}/scan.tif").data for folder in ("results", "again"))
    np.testing.assert_allclose(now, then, atol=0.02)


def test_a_batch_and_a_study_resume(cli, stored):
    assert "skipped" in cli("run", "job.yaml").stdout
    assert "Reused 2 of 2" in cli("compare", "study.yaml").stderr


if __name__ == "__main__":
    import contextlib
    import tempfile

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        rows = [f"{json.dumps(name)}: {json.dumps(outcome(case))}" for name, case in CHOSEN.items()]
    (FOLDER / "chosen.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
