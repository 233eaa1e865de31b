"""A denoiser of movies gets runs of frames, with time first, and the runs leave no seam."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.tiling import Blocking
from support import images

pytestmark = pytest.mark.filterwarnings("ignore:.*The refit mostly puts noise back")
CLEAN, DISCS = images.discs(32)
MOVIE = images.noisy(np.broadcast_to(CLEAN, (6, 2, 32, 32)))
LONG = images.noisy(np.broadcast_to(CLEAN[8:24, 8:24], (150, 16, 16)))


def smooth(y, channel_axis=None):
    """Wider in time than in space, so a wrong order of axes shows."""
    axes = [a for a in range(y.ndim) if channel_axis not in (a, a - y.ndim)]
    return ndimage.gaussian_filter(y, [1, 0.7, 0.7][: len(axes)], radius=3, axes=axes)


VIDEO = clearhub.Denoiser("video", smooth, ndim=2, time=True, time_margin=3, margin=3)
PLANES = clearhub.Denoiser("planes", lambda y: ndimage.gaussian_filter(y, 1), ndim=2, margin=4)


def twice(y):
    return 2 * smooth(y) - smooth(smooth(y))


@pytest.mark.parametrize("tile", [None, 16])
@pytest.mark.parametrize("axes", ["TZYX", "ZTYX", "YXTZ", "TSYX", "STYX", "TCYX"])
def test_time_comes_first(axes, tile):
    order = ["TZYX".index(a.replace("S", "Z").replace("C", "Z")) for a in axes]
    result = clearhub.refit(MOVIE.transpose(order), VIDEO, axes=axes, rho=1, tile=tile)
    expected = np.stack([twice(MOVIE[:, z]) for z in range(2)], axis=1)
    np.testing.assert_allclose(result.refit, expected.transpose(order), atol=1e-3)


def test_a_plane_is_a_run_of_one_and_slices_stand_in_for_frames():
    plane, stack = MOVIE[0, 0], MOVIE[:, 0]
    np.testing.assert_allclose(clearhub.denoise(plane, VIDEO), smooth(plane[None])[0])
    np.testing.assert_allclose(clearhub.denoise(stack, VIDEO), smooth(stack))
    np.testing.assert_allclose(
        clearhub.linearize(stack, VIDEO).jvp(stack), smooth(stack), atol=1e-3
    )


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_runs_give_the_result_of_the_whole(workers):
    result = clearhub.refit(LONG, VIDEO, axes="TYX", rho=1, epsilon=1e-3, workers=workers)
    assert result.calls == 2 * 3
    np.testing.assert_allclose(result.refit, twice(LONG), atol=1e-6)


def test_dask_arrays_are_taken_in_runs():
    da = pytest.importorskip("dask.array")
    result = clearhub.refit(da.from_array(LONG, chunks=(7, 16, 16)), VIDEO, axes="TYX", rho=1)
    np.testing.assert_allclose(result.refit.compute(), twice(LONG), atol=1e-3)


def test_an_unknown_reach_is_measured_where_the_movie_does_not_fit(monkeypatch):
    unsaid = clearhub.Denoiser("unsaid", smooth, time=True)
    assert clearhub.refit(LONG, unsaid, axes="TYX", rho=1, epsilon=1e-3).calls == 2
    monkeypatch.setattr(Blocking, "run_length", lambda *_: 32)
    np.testing.assert_allclose(clearhub.denoise(LONG, unsaid, axes="TYX"), smooth(LONG))
    mean = clearhub.Denoiser("mean", lambda y: 0 * y + y.mean(0), time=True)
    with pytest.warns(clearhub.ClearhubWarning, match="time_margin"):
        clearhub.denoise(LONG, mean, axes="TYX")


@pytest.mark.parametrize("denoiser", [PLANES, None], ids=["named", "chosen"])
def test_the_default_guide_leaves_no_seam(denoiser, monkeypatch):
    options = {"axes": "TYX", "sigma": 20, "method": "guided", "workers": 1}
    y = LONG[:96].astype(np.float32)
    monkeypatch.setattr(Blocking, "run_length", lambda *_: 96)
    whole = clearhub.refit(y, denoiser, **options)
    monkeypatch.setattr(Blocking, "run_length", lambda *_: 48)
    in_runs = clearhub.refit(y, denoiser, **options)
    assert in_runs.calls > whole.calls
    assert np.std(in_runs.refit - whole.refit, axis=(1, 2)).max() < 0.05 * 20


def test_a_named_denoiser_of_planes_sees_what_it_sees_alone():
    y = MOVIE[:, 0].copy()
    y[2, 8:20, 8:20] = np.nan
    for axes in ("TYX", "ZYX"):
        with pytest.warns(clearhub.ClearhubWarning, match="missing"):
            pooled, apart = (
                clearhub.refit(y, PLANES, axes=axes, sigma=20, method="guided", pool=pool)
                for pool in (True, False)
            )
        np.testing.assert_array_equal(pooled.estimate, apart.estimate)
        assert np.nanstd(pooled.refit - apart.refit) > 0.1


def test_a_video_denoiser_as_the_guide():
    y = MOVIE[:, 0]
    result = clearhub.refit(y, PLANES, axes="TYX", method="guided", guide=VIDEO)
    np.testing.assert_allclose(result.correction, smooth(y - result.estimate), atol=1e-3)


def test_a_2d_guide_takes_planes_whatever_the_order_of_the_axes():
    volume = MOVIE[:3, 0]
    options = {"sigma": 20, "method": "guided", "guide": PLANES, "params": {"iterations": 50}}
    found = clearhub.refit(volume.T, "tv", axes="XYZ", **options)
    expected = [PLANES.function(plane) for plane in volume - found.estimate.T]
    np.testing.assert_allclose(found.correction.T, expected, atol=1e-4)


def test_colours_with_their_own_noise_may_come_first():
    y = (MOVIE * np.array([1, 3])[:, None, None]).astype(np.float32)
    first = clearhub.refit(y.swapaxes(0, 1), axes="STYX", sigma=[20, 60]).refit
    last = clearhub.refit(np.moveaxis(y, 1, -1), axes="TYXS", sigma=[20, 60]).refit
    assert np.std(np.moveaxis(first, 0, -1) - last) < 0.1 * 20
    assert np.std(first[1] - 3 * CLEAN) < 0.3 * 60


def test_a_run_ends_where_the_noise_changes():
    lengths = []
    spy = clearhub.Denoiser("spy", lambda y, sigma: lengths.append(len(y)) or smooth(y), time=True)
    y = images.noisy(np.broadcast_to(images.discs(64)[0], (7, 64, 64)))
    y[2] += np.random.default_rng(1).normal(0, 50, (64, 64))
    clearhub.denoise(y, spy, axes="TYX", workers=1)
    assert sorted(lengths[:3]) == [1, 2, 4]


@pytest.mark.slow
def test_a_regions_bar_allows_for_pooling():
    y, labels = MOVIE[:, 0], DISCS.astype(int)
    result = clearhub.refit(y, VIDEO, axes="TYX", sigma=20, rho=1, regions=labels, resamples=200)
    inside = np.zeros(y.shape)
    inside[3] = DISCS / DISCS.sum()
    # The refit is linear and symmetric, so a mean's spread is σ times the norm of its refit.
    expected = 20 * np.linalg.norm(twice(inside))
    assert result.regions[0]["std"][3] == pytest.approx(expected, rel=0.15)
    assert expected < 0.75 * result.regions[0]["raw_std"][3]


@pytest.mark.parametrize("frames", [1, 5])
@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_the_audit_adds_objects_that_last(frames):
    y = images.noisy(np.full((30, 80, 80), 100.0))
    options = {"radii": [3], "heights": [2], "frames": frames, "rho": 1, "sigma": 20}
    [row] = clearhub.audit(np.moveaxis(y, 0, -1), VIDEO, axes="YXT", shape="disc", **options)
    inside = np.zeros((21, 21, 21), bool)
    inside[8 : 8 + frames] = np.hypot(*(np.indices((21, 21)) - 10)) <= 3
    expected = smooth(1.0 * inside)[inside].mean(), twice(1.0 * inside)[inside].mean()
    assert (row["estimate"], row["refit"]) == pytest.approx(expected, abs=0.01)


def test_check_studies_and_the_search_for_a_strength(cli):
    assert clearhub.check(VIDEO).ok
    assert not clearhub.check(clearhub.Denoiser("short", lambda y: y[1:], time=True)).ok
    y, clean = MOVIE[:, 0], np.stack([CLEAN] * 6)
    study = {"inputs": [y], "references": [clean], "axes": "TYX", "sigma": 20, "output": "out"}
    methods = ["plain", {"name": "covariant", "rho": 1}, "guided"]
    rows = clearhub.compare(study | {"denoisers": [VIDEO], "methods": methods})
    guided = clearhub.refit(y, VIDEO, axes="TYX", sigma=20, method="guided").refit
    errors = [np.mean((x - clean) ** 2) for x in (smooth(y), twice(y), guided)]
    assert [row["mse"] for row in rows] == pytest.approx(errors, rel=1e-3)

    def blend(y, strength):
        return y + min(strength / 4, 1) * (y.mean(0) - y)

    best = clearhub.denoise(
        y, clearhub.Denoiser("b", blend, time=True), axes="TYX", strength="auto"
    )
    assert np.std(best - clean) < 1.1 * 20 / np.sqrt(6)


def test_the_command_says_what_it_chose_and_no_pool_keeps_planes_apart(cli):
    y = MOVIE[:, 0].astype(np.float32)
    clearhub.write("movie.tif", clearhub.Image(y, "TYX"))
    assert "vbm3d" in cli("refit", "movie.tif", "--sigma", 20, "-o", "a.tif").stdout
    assert "bm4d-native" in cli("denoise", "movie.tif", "--axes", "ZYX", "-o", "b.tif").stdout
    cli("refit", "movie.tif", "--sigma", 20, "--no-pool", "-o", "c.tif")
    cli("run", "c.tif.json", "-o", "d.tif")
    assert json.loads(Path("d.tif.json").read_text())["denoiser"] == "bm3d-native"
    alone = [clearhub.refit(plane, sigma=20, pool=False).refit for plane in y]
    np.testing.assert_allclose(clearhub.read("d.tif").data, alone, atol=1e-2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: clearhub.Denoiser("a", abs, time_margin=2), "needs time=True"),
        (lambda: clearhub.Denoiser("a", abs, time=True, time_margin=-1), "whole number"),
        (lambda: clearhub.denoise(LONG, VIDEO, operator={"blur": {"std": 1}}), "runs of frames"),
        (lambda: clearhub.denoise(LONG, "vbm3d", sigma=1, params={"reach": 99}), "up to 32"),
        (lambda: clearhub.audit(MOVIE[:, 0], frames=2), "axes are 'ZYX'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(clearhub.InputError, match=message):
        call()
