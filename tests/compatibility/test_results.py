"""Results that were right do not move beyond rounding.

`version-1/numbers.json` holds what release 0.1.0 gave for each case. Add cases; do not edit these.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub import Blur, Mask, Matrix, Noise, boost, denoise, refit
from support import black_boxes as boxes
from support import images
from support.pins import assert_pinned, numbers

PINNED = Path(__file__).with_name("version-1") / "numbers.json"
RNG = np.random.default_rng(0)
CLEAN = images.camera(48)
Y, WIDE = images.noisy(CLEAN), images.noisy(images.camera(128))[:70, :100]
STACK = np.stack([Y, images.noisy(CLEAN.T, seed=1), images.noisy(CLEAN[::-1], seed=2)])
COUNTS = 3.0 * RNG.poisson(CLEAN / 10) + 100
KNOWN, A = RNG.random(Y.shape) < 0.7, RNG.standard_normal((40, 63))
LABELS = ndimage.label(images.discs(48)[1])[0]
FIXED = {"params": {"iterations": 150}}
BILATERAL = boxes.bilateral()[0]


def blur(y, sigma):
    return ndimage.gaussian_filter(y, sigma / 20)


def study(**keys):
    keys = {"inputs": "sample:discs", "degrade": {"sigma": 20}, "strengths": [2]} | keys
    rows = clearhub.compare({"denoisers": [blur], "output": "out"} | keys)
    columns = "sigma", "psnr", "ssim", "contrast", "bias", "variance", "rho", "calls", "regions"
    return {f"{n} {key}": row[key] for n, row in enumerate(rows) for key in columns}


def study_of(data, axes, **keys):
    clearhub.write("in.tif", data, axes=axes)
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
    "tv tiles": lambda: refit(WIDE, "tv", sigma=20, tile=40, **FIXED),
    "tv frames": lambda: refit(STACK, "tv", sigma=20, axes="TYX", **FIXED),
    "nlm colour": lambda: refit(STACK, "nlm", sigma=[20, 25, 30], channel_axis=0),
    "nlm auto": lambda: refit(Y, "nlm", sigma=20, strength="auto", params={"search": 7}),
    "bm3d-native": lambda: refit(Y, "bm3d-native", sigma=20, rho=1),
    "ddid": lambda: refit(Y, "ddid", sigma=20),
    "wavelet": lambda: refit(STACK, "skimage-wavelet", axes="CYX"),
    "soft": lambda: refit(Y - 100, "soft", sigma=20),
    "matrix": lambda: refit(Y[0, :40], "tikhonov", sigma=20, operator=Matrix(A, (9, 7))),
    "tiled blur": lambda: refit(WIDE, "tikhonov", sigma=20, operator=Blur(np.eye(3) / 3), tile=40),
    "box": lambda: refit(Y.astype("f4"), BILATERAL),
    "box epsilon": lambda: refit(Y, BILATERAL, epsilon=0.1),
    "box frames": lambda: refit(STACK, blur, axes="TYX", regions=LABELS, resamples=3),
    "box tiles": lambda: refit(WIDE, blur, sigma=20, tile=32, resamples=2, seed=3),
    "box alpha": lambda: refit(clearhub.Image(STACK.T, "YXS", alpha=True), blur, sigma=20),
    "no noise": lambda: refit(np.full((9, 9), 7.0), "tv", rho=0.5),
    "denoise": lambda: denoise(Y, "tv", sigma=20),
    "denoise auto": lambda: denoise(COUNTS, blur, noise=Noise(gain=3, offset=100), strength="auto"),
    "denoise tiles": lambda: denoise(WIDE, "tv", sigma=20, tile=24, **FIXED),
    "twicing": lambda: boost(COUNTS, blur, noise="poisson-gaussian", steps=3),
    "bregman": lambda: boost(WIDE, blur, method="bregman", steps=3, sigma=20, tile=32),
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
}


def outcome(case):
    with warnings.catch_warnings(action="ignore", category=clearhub.ClearhubWarning):
        return numbers(CASES[case]())


@pytest.mark.parametrize("case", CASES)
def test_results_are_those_of_version_1(cli, case):
    found, pinned = outcome(case), json.loads(PINNED.read_text())[case]
    if case == "ddid":  # Its exact Jacobian needs fewer calls than finite differences did.
        assert found["calls"] < pinned.pop("calls")
    assert_pinned(found, pinned)
