"""What the one preparation of the data finds, and what it leaves alone."""

import functools
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import black_boxes as boxes
from support import images

CLEAN, DISCS = images.discs(96, background=100)
Y = images.noisy(CLEAN)


def kinds_of(function, *args, **options):
    with clearhub.watch() as warnings:
        result = function(*args, **options)
    return result, [warning.kind for warning in warnings]


@pytest.mark.parametrize("level", [0, 7])
@pytest.mark.parametrize("options", [{}, {"tile": 32}, {"regions": DISCS}, {"guide": "nlm"}])
def test_a_blank_image_with_its_estimate(level, options):
    blank = np.full(Y.shape, level, np.uint16)
    result, kinds = kinds_of(clearhub.refit, blank, estimate=1.0 * blank, **options)
    np.testing.assert_array_equal(result.refit, blank)
    assert kinds == ["no-noise"]


@pytest.mark.parametrize("blank", [0, np.nan])
def test_one_blank_channel_with_its_estimate(blank):
    y, x = (np.stack([image, np.full_like(Y, blank)]) for image in (Y, boxes.blur(Y)))
    result, _ = kinds_of(clearhub.refit, y, estimate=x, axes="CYX")
    np.testing.assert_array_equal(result.refit[0], clearhub.refit(Y, estimate=x[0]).refit)
    np.testing.assert_array_equal(result.refit[1], y[1])


def test_noiseless_data_comes_back_whatever_its_estimate():
    result, _ = kinds_of(clearhub.refit, CLEAN, estimate=boxes.blur(CLEAN))
    np.testing.assert_allclose(result.refit, CLEAN, atol=1e-9)
    np.testing.assert_array_equal(result.estimate, boxes.blur(CLEAN))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("y", [Y, CLEAN])
def test_no_result_shares_memory_with_an_argument(y, dtype):
    y, x = y.astype(dtype), boxes.blur(y).astype(dtype)
    result, _ = kinds_of(clearhub.refit, y, estimate=x)
    for image in (result.refit, result.estimate, result.correction):
        assert not np.shares_memory(image, x)
        assert not np.shares_memory(image, y)


FEW = 20 * np.random.default_rng(0).poisson(0.02 * (1 + 4 * np.tile(DISCS, (2, 2))))
FAINT = np.rint(images.noisy(ndimage.gaussian_filter(CLEAN / 8, 1), 2) + 20)


@functools.cache
def refit_on_an_offset(case, offset):
    y, options = {
        "few": (FEW, {}),
        "few in tiles": (FEW, {"noise": clearhub.Noise(gain=20, offset=offset), "tile": 128}),
        "faint": (FAINT, {}),
        "faint and blurred": (FAINT, {"sigma": 2, "operator": {"blur": {"std": 1}}}),
    }[case]
    result, _ = kinds_of(clearhub.refit, (y + offset).astype(np.uint16), **options)
    return result


@pytest.mark.parametrize("case", ["few", "few in tiles", "faint", "faint and blurred"])
@pytest.mark.parametrize("offset", [10_000, 30_000, 60_000])
def test_an_offset_changes_nothing(case, offset):
    low = refit_on_an_offset(case, 0)
    high = refit_on_an_offset(case, offset)
    assert high.sigma == pytest.approx(low.sigma, rel=1e-3)
    assert np.std(high.refit - offset - low.refit) < 0.03 * low.sigma


def with_blank_middle(kind):
    if kind == "frame":
        return np.stack([Y, 0 * Y, Y.T]), "TYX"
    if kind == "slices":
        return np.concatenate([[Y], np.full((3, *Y.shape), np.nan)]), "ZYX"
    wide = np.tile(Y, (8, 8))
    wide[256:-256, 256:-256] = 0
    return wide, "YX"


@pytest.mark.parametrize("kind", ["frame", "slices", "area"])
def test_checks_look_where_there_is_something(kind):
    y, axes = with_blank_middle(kind)
    noise = clearhub.Denoiser("noise", lambda v: v - boxes.blur(v), ndim=2)
    assert "resemblance" in kinds_of(clearhub.denoise, y, noise, axes=axes)[1]
    rows = np.random.default_rng(1).normal(0, 15, (y.shape[-2], 1))
    stripes = clearhub.estimate_noise(y + rows * (y != 0), axes=axes).stripes
    assert stripes == pytest.approx((15, 0), rel=0.3)


STACK = images.noisy(np.broadcast_to(CLEAN[:32, :32], (2, 2, 32, 32)))
MARKS = np.random.default_rng(0).random((2, 32, 32)) < 0.1


@pytest.mark.parametrize("axes", ["CZYX", "TZYX"])
@pytest.mark.parametrize(
    "given",
    [
        lambda marks: {"missing": marks},
        lambda marks: {"operator": clearhub.Mask(~marks)},
        lambda marks: {"regions": marks, "resamples": 0},
        lambda marks: {"noise": clearhub.Noise(offset=1.0 * marks, read_noise=20), "sigma": None},
    ],
)
def test_an_image_that_fits_two_sets_of_axes(axes, given):
    def run(marks):
        with clearhub.watch() as warnings:
            result = clearhub.refit(STACK, "tikhonov", axes=axes, **{"sigma": 20} | given(marks))
        return result, [w for w in warnings if w.kind == "ambiguous-axes"]

    (guessed, warned), (named, silent) = run(MARKS), run(MARKS[None])
    assert f"taken as ZYX, but its shape also fits {axes[0]}YX" in warned[0]
    assert f"(2, 1, 32, 32) for {axes[0]}YX, or (1, 2, 32, 32) for ZYX" in warned[0]
    assert not silent
    np.testing.assert_array_equal(guessed.refit, named.refit)
    assert guessed.regions == named.regions


def test_the_cure_gives_the_other_axes():
    options = {"axes": "CZYX", "missing": MARKS[:, None], "params": {"iterations": 20}}
    result, _ = kinds_of(clearhub.refit, STACK, "tv", **options)
    np.testing.assert_array_equal(np.isnan(result.refit), np.stack([MARKS] * 2, axis=1))


UNTOUCHED = """
import sys, numpy as np, clearhub
hooks = []
sys.addaudithook(lambda event, _: event == "sys.addaudithook" and hooks.append(event))
y = np.random.default_rng(0).normal(size=(32, 32))
for choice in (False, True, False):
    sys.dont_write_bytecode = choice
    for denoiser in (None, "tv", lambda v: v / 2, "mine.py:scaled"):
        clearhub.refit(y, denoiser)
        assert sys.dont_write_bytecode is choice and not hooks
for factor, gain in ((2, 3), (4, 3), (4, 5)):
    if gain == 3:
        open("helper.py", "w").write(f"FACTOR = {factor}")
    if factor == 2 or gain == 5:
        np.save("gain.npy", gain)
    assert np.allclose(clearhub.denoise(y, "mine.py:scaled"), factor * gain * y)
"""


def test_a_call_leaves_the_process_as_it_was_and_still_follows_edits(cli):
    Path("helper.py").write_text("FACTOR = 1")
    np.save("gain.npy", 0.5)
    Path("mine.py").write_text(
        "import numpy, helper\nGAIN = numpy.load('gain.npy')\n"
        "def scaled(y):\n    return helper.FACTOR * GAIN * y"
    )
    done = subprocess.run([sys.executable, "-c", UNTOUCHED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


HEAP = """
import ctypes, numpy as np, clearhub

class Counts(ctypes.Structure):
    size = ctypes.c_size_t
    _fields_ = [("before", size * 4), ("mapped", size), ("after", size * 5)]

mallinfo2 = ctypes.CDLL(None).mallinfo2
mallinfo2.restype = Counts
clearhub.estimate_noise(np.random.default_rng(0).normal(size=(32, 32)))
before = mallinfo2().mapped
large = np.empty(25_000_000, np.uint8)
assert mallinfo2().mapped - before >= large.nbytes
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="It asks glibc's allocator.")
def test_the_allocator_still_gives_large_arrays_back_to_the_system():
    done = subprocess.run([sys.executable, "-c", HEAP], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
