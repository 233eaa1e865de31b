"""Results move only on purpose.

`snapshot.json` holds a few numbers of each case. A change that is meant to move them runs this file
to write them anew, and says in `CHANGELOG.md` what moves.
"""

import contextlib
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import clearhub
from clearhub import Blur, Downsample, Mask, Matrix, Noise, audit, boost, denoise, refit
from support import black_boxes as boxes
from support import images
from support.in_process import in_process

SNAPSHOT = Path(__file__).with_name("snapshot.json")
# In double precision, so that no threshold falls differently on another processor.
RNG = np.random.default_rng(0)
CLEAN = images.camera(48)
Y = images.noisy(CLEAN)
NARROW = images.noisy(images.camera(128))[:70, :100]
WIDE = images.noisy(images.camera(160))[:130]
PHOTOGRAPH = images.noisy(data.astronaut()[60:204:3, 160:304:3])
STACK = np.stack([Y, images.noisy(CLEAN.T, seed=1), images.noisy(CLEAN[::-1], seed=2)])
FLIPS = np.stack([Y, Y.T, Y[::-1], Y[:, ::-1], Y.T[::-1]])
COUNTS = 3.0 * RNG.poisson(CLEAN / 10) + 100
FEW = 5.0 * RNG.poisson(CLEAN / 200)
PHOTONS = Noise(gain=3, offset=100)
BLUR = {"blur": {"std": 1.2}}
BLURRED = images.noisy(ndimage.gaussian_filter(CLEAN, 1.2), 4)
KNOWN = RNG.random(Y.shape) < 0.7
A = RNG.standard_normal((40, 63))
LABELS = ndimage.label(images.discs(48)[1])[0]
HOLED = np.where(np.hypot(*(np.indices(Y.shape) - 9)) < 5, np.nan, Y)
MAPS = Noise(gain=RNG.normal(3, 0.1, Y.shape), offset=RNG.normal(100, 2, Y.shape), read_noise=1)
FIXED = {"params": {"iterations": 100}}
VOXEL = {"Z": 3, "Y": 1, "X": 1}
BILATERAL = boxes.bilateral()[0]


def blur(y, sigma):
    return ndimage.gaussian_filter(y, sigma / 20)


def guided(y, denoiser, guide=None, **options):
    noise = {} if "noise" in options else {"sigma": 20}
    return refit(y, denoiser, method="guided", guide=guide, **noise | options)


@in_process()
def study(**keys):
    keys = {"inputs": "sample:discs", "degrade": {"sigma": 20}, "strengths": [2]} | keys
    rows = clearhub.compare({"denoisers": [blur], "output": "out"} | keys)
    columns = "sigma psnr ssim contrast bias variance rho calls regions recovery"
    return [{key: row.get(key) for key in columns.split()} for row in rows]


def study_of(pixels, axes, **keys):
    clearhub.write("in.tif", pixels, axes=axes)
    np.save("labels.npy", LABELS)
    return study(inputs="in.tif", regions="labels.npy", **keys)


CASES = {
    "tv": lambda: refit(Y, "tv", sigma=20),
    "tv single": lambda: refit(Y.astype("f4"), "tv", **FIXED),
    "tv signal": lambda: refit(Y.ravel(), "tv", sigma=20, **FIXED),
    "tv volume": lambda: refit(STACK, "tv", sigma=20, **FIXED),
    "tv invariant": lambda: refit(Y, "tv", sigma=20, method="invariant", **FIXED),
    "tv guess": lambda: refit(Y, "tv", sigma=20, guess=STACK[0] / 2 + CLEAN / 2, **FIXED),
    "tv mask": lambda: refit(Y, "tv", operator=Mask(KNOWN), regions=LABELS, resamples=2, **FIXED),
    "tv blur": lambda: refit(Y, "tv", sigma=20, operator={"blur": {"std": 1}}, **FIXED),
    "tv photons": lambda: refit(COUNTS, "tv", noise="poisson-gaussian", resamples=3, **FIXED),
    "tv tiles": lambda: refit(NARROW, "tv", sigma=20, tile=40, **FIXED),
    "tv frames": lambda: refit(STACK, "tv", sigma=20, axes="TYX", **FIXED),
    "nlm colour": lambda: refit(STACK, "nlm", sigma=[20, 25, 30], channel_axis=0),
    "nlm auto": lambda: refit(Y, "nlm", sigma=20, strength="auto", params={"search": 7}),
    "bm3d-native": lambda: refit(Y, "bm3d-native", sigma=20, rho=1),
    "ddid": lambda: refit(Y, "ddid", sigma=20),
    "wavelet": lambda: refit(STACK, "skimage-wavelet", axes="CYX"),
    "soft": lambda: refit(Y - 100, "soft", sigma=20),
    "matrix": lambda: refit(Y[0, :40], "tikhonov", sigma=20, operator=Matrix(A, (9, 7))),
    "tiled blur": lambda: refit(
        NARROW, "tikhonov", sigma=20, operator=Blur(np.eye(3) / 3), tile=40
    ),
    "box": lambda: refit(Y.astype("f4"), BILATERAL),
    "box epsilon": lambda: refit(Y, BILATERAL, epsilon=0.1),
    "box frames": lambda: refit(STACK, blur, axes="TYX", regions=LABELS, resamples=3),
    "box tiles": lambda: refit(NARROW, blur, sigma=20, tile=32, resamples=2, seed=3),
    "box alpha": lambda: refit(clearhub.Image(STACK.T, "YXS", alpha=True), blur, sigma=20),
    "no noise": lambda: refit(np.full((9, 9), 7.0), "tv", rho=0.5),
    "denoise": lambda: denoise(Y, "tv", sigma=20),
    "denoise auto": lambda: denoise(COUNTS, blur, noise=Noise(gain=3, offset=100), strength="auto"),
    "denoise tiles": lambda: denoise(NARROW, "tv", sigma=20, tile=24, **FIXED),
    "twicing": lambda: boost(COUNTS, blur, noise="poisson-gaussian", steps=3),
    "bregman": lambda: boost(NARROW, blur, method="bregman", steps=3, sigma=20, tile=32),
    "sos": lambda: boost(Y, blur, method="sos", alpha=0.5, tau=0.8, sigma=20, strength="auto"),
    "linearize": lambda: clearhub.linearize(STACK, BILATERAL, axes="TYX").jvp(STACK[::-1]),
    "study": lambda: study(
        methods=["plain", "covariant", {"name": "covariant", "rho": 1}, "sos"], repeats=2
    ),
    "study of tv": lambda: study(
        denoisers=[{"name": "tv", "params": {"isotropic": False, "iterations": 60}}],
        methods=["plain", "invariant", "iterative-hard", "support", "bregman"],
    ),
    "study mask": lambda: study(
        degrade={"noise": {"gain": 4}, "operator": {"mask": {"missing": 0.3}}}
    ),
    "study blur": lambda: study(degrade={"sigma": 5, "operator": {"blur": {"std": 1}}}),
    "study sure": lambda: study_of(STACK.astype("f4"), "TYX", degrade=None),
    "study channels": lambda: study_of(np.stack([CLEAN, CLEAN.T]).astype("u1"), "CYX"),
    "guide nlm": lambda: guided(Y, "bm3d-native", "nlm"),
    "guide self": lambda: guided(Y, "tv", "self", **FIXED),
    "guide of a stack's slices": lambda: guided(FLIPS, "bm3d-native", "tv"),
    "guide of fewer axes": lambda: guided(FLIPS, "tv", "nlm", **FIXED),
    "black box as a guide": lambda: guided(FLIPS, blur, clearhub.Denoiser("flat", blur, ndim=2)),
    "guide in tiles": lambda: guided(WIDE, blur, "nlm", tile=64),
    "guide under photons": lambda: guided(COUNTS, "nlm", "bm3d-native", noise=PHOTONS),
    "guide under a blur": lambda: guided(BLURRED, "tikhonov", "nlm", sigma=4, operator=BLUR),
    "estimate": lambda: refit(Y, estimate=blur(Y, 30) / 255, sigma=20, guide="nlm"),
    "bm3d-native in colour": lambda: refit(PHOTOGRAPH.T, "bm3d-native", sigma=20, axes="SYX"),
    "ddid in colour": lambda: refit(FLIPS[:3, :24, :24].T, "ddid", sigma=20, axes="YXS"),
    "tv under a blur": lambda: refit(BLURRED, "tv", sigma=4, operator=BLUR),
    "tv with weights": lambda: refit(COUNTS, "tv", noise=PHOTONS, operator=BLUR, **FIXED),
    "anisotropic tv": lambda: refit(Y, "tv", sigma=20, params={"isotropic": False}),
    "prior": lambda: refit(BLURRED, "nlm", sigma=4, operator=BLUR),
    "prior in a volume": lambda: denoise(np.tile(FLIPS, (2, 1, 1)), "nlm", sigma=20, operator=BLUR),
    "own prior": lambda: refit(Y, blur, sigma=20, operator=Mask(KNOWN), prior=True),
    "finer grid": lambda: denoise(Y[:24, :24], "nlm", sigma=20, operator=Downsample(2)),
    "nonnegative": lambda: refit(Y - 60, "tikhonov", sigma=20, operator=BLUR, nonnegative=True),
    "missing": lambda: refit(HOLED, "nlm", sigma=20, regions=LABELS, resamples=2),
    "maps": lambda: refit(COUNTS, "nlm", noise=MAPS),
    "audit": lambda: audit(WIDE, blur, sigma=20, radii=[2, 4], heights=[2]),
    "audit of slices": lambda: audit(FLIPS, "nlm", sigma=20, radii=[2], heights=[3]),
    "study of a guide": lambda: study(
        strengths=[1], methods=[{"name": "guided", "guide": "nlm"}], audit=True
    ),
    "default": lambda: refit(WIDE),
    "default: photons": lambda: refit(COUNTS),
    "default: few photons": lambda: refit(FEW),
    "default: correlated": lambda: refit(ndimage.shift(WIDE, 0.5, order=1, mode="reflect")),
    "default: signal": lambda: refit(Y.ravel()),
    "default: colour": lambda: refit(FLIPS[:3].T, axes="YXS"),
    "default: stack": lambda: refit(FLIPS),
    "default: volume": lambda: guided(clearhub.Image(FLIPS, "ZYX", spacing=VOXEL), "tv"),
    "default: uneven frames": lambda: refit(np.stack([Y, Y.T, images.noisy(Y, 40, 1)]), axes="TYX"),
    "default: tiles": lambda: refit(WIDE, sigma=20, tile=64),
    "default: estimate": lambda: refit(Y, estimate=ndimage.median_filter(Y, 5), regions=LABELS),
    "default: missing": lambda: refit(HOLED, resamples=2),
    "default: mask": lambda: refit(Y, sigma=20, operator=Mask(KNOWN)),
    "default: blur": lambda: refit(BLURRED, sigma=4, operator=BLUR),
    "default: blur in tiles": lambda: guided(
        WIDE, "tikhonov", operator=Blur(np.eye(3) / 3), tile=64
    ),
    "default: blur of photons": lambda: refit(COUNTS, noise=PHOTONS, operator=BLUR),
    "default: finer grid": lambda: guided(Y[:24, :24], "tikhonov", operator=Downsample(2)),
    "default: matrix": lambda: guided(Y[0, :40], "tikhonov", operator=Matrix(A, (9, 7))),
    "default: audit": lambda: audit(WIDE, radii=[3], heights=[2]),
    "default: study": lambda: study(strengths=[1], methods=["guided"]),
    "default: photograph": lambda: refit(PHOTOGRAPH, axes="YXS"),
}


def numbers(found):
    """Give every number of an outcome by name, and a sample of each image."""
    if isinstance(found, clearhub.Result):
        names = "refit estimate correction rho sigma strength noise sure calls std regions denoiser"
        found = {name: getattr(found, name) for name in [*names.split(), "frame_sigmas"]} | {
            "warnings": len(found.warnings)
        }
    if isinstance(found, Noise):
        parts = found.gain, found.offset, found.read_noise, found.sigma
        return {"": [float(np.mean(part)) for part in parts]}
    if isinstance(found, np.ndarray):
        sample = found.ravel()[:: found.size // 23 | 1].tolist()
        return {"": [*found.shape, found.itemsize, *(float(f"{v:.7g}") for v in sample)]}
    if not isinstance(found, dict | list | tuple):
        return {} if found is None else {"": [found]}
    items = found.items() if isinstance(found, dict) else enumerate(found)
    return {f"{key} {k}".strip(): v for key, each in items for k, v in numbers(each).items()}


def outcome(case):
    quiet = warnings.catch_warnings(action="ignore", category=clearhub.ClearhubWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), quiet:
        return numbers(CASES[case]())


@pytest.mark.parametrize("case", CASES)
def test_results_are_those_of_the_snapshot(case):
    found, stored = outcome(case), json.loads(SNAPSHOT.read_text())[case]
    assert found.keys() == stored.keys()
    for name, values in stored.items():
        # Single precision, and kernels that are compiled for each processor, set this bound.
        close = pytest.approx(values, rel=1e-4, abs=2e-3, nan_ok=True)
        assert found[name] == (values if isinstance(values[0], str) else close), name


if __name__ == "__main__":
    rows = [f"{json.dumps(case)}: {json.dumps(outcome(case))}" for case in CASES]
    SNAPSHOT.write_text("{\n" + ",\n".join(rows) + "\n}\n")
