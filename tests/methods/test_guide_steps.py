"""A step of the default guide is one object, and may ask for more axes than the denoiser has."""

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.guides import default
from clearhub.guides.base import Step
from support import images

pytestmark = pytest.mark.filterwarnings("ignore:The refit mostly puts noise back")
CLEAN, DISCS = images.discs(48)
MOVIE = images.noisy(np.broadcast_to(CLEAN, (3, 2, 48, 48)))
LABELS = DISCS + 2 * np.pad(np.ones((4, 4), int), (0, 44))


def plane_blur(y, channel_axis):
    assert y.ndim == 2 + (channel_axis is not None)
    return ndimage.gaussian_filter(y, 1, axes=(-2, -1) if channel_axis != -1 else (0, 1))


BLUR = clearhub.Denoiser("blur", plane_blur, ndim=2, margin=4)


def refit(y, axes="TZYX", **options):
    return clearhub.refit(y, BLUR, method="guided", axes=axes, **{"sigma": 20} | options)


@pytest.fixture
def pooling(monkeypatch):
    """Make the mean residual along some axes the guide's only step. Give the blocks that it saw."""
    seen = []

    def install(letters):
        def mean_residual(at, correction, jvp):
            seen.append((at.window.span("T"), at.window.span("Z")))
            axes = tuple(n for n, a in enumerate(at.window.layout.block) if a in letters)
            return 0 * correction + at.residual.mean(axis=axes, keepdims=True)

        monkeypatch.setattr(default, "STEPS", (Step(mean_residual, axes=letters),))
        return seen

    return install


def expected(y, axes):
    x = ndimage.gaussian_filter(y, 1, axes=(-2, -1))
    return x + (y - x).mean(axis=axes, keepdims=True)


@pytest.mark.parametrize("tile", [None, 24])
@pytest.mark.parametrize(("letters", "axes"), [("T", 0), ("Z", 1), ("TZ", (0, 1))])
def test_a_block_is_the_union_of_the_axes(pooling, letters, axes, tile):
    seen = pooling(letters)
    np.testing.assert_allclose(refit(MOVIE, tile=tile).refit, expected(MOVIE, axes), atol=1e-9)
    frames = [range(3)] if "T" in letters else [range(t, t + 1) for t in range(3)]
    slices = [range(2)] if "Z" in letters else [range(1), range(1, 2)]
    assert set(seen) == {(t, z) for t in frames for z in slices}


def test_colours_with_their_own_noise_may_come_first(pooling):
    pooling("T")
    found = refit(MOVIE, "STYX", sigma=[10, 20, 30]).refit
    np.testing.assert_allclose(found, expected(MOVIE, 1), atol=1e-9)


def test_the_guides_jacobian_still_takes_the_denoisers_axes(monkeypatch):
    found = []
    for axes in ("", "TZ"):
        step = Step(lambda at, correction, jvp: at.local_mean(correction, 2), axes=axes)
        monkeypatch.setattr(default, "STEPS", (step,))
        found.append(refit(MOVIE, resamples=3))
    np.testing.assert_allclose(found[1].refit, found[0].refit, atol=1e-9)
    np.testing.assert_allclose(found[1].std, found[0].std, atol=1e-6)


@pytest.mark.slow
def test_regions_get_each_frames_bar(pooling):
    pooling("T")
    labels = np.stack([LABELS, LABELS == 1, LABELS])
    result = refit(MOVIE[:, 0], "TYX", regions=labels, resamples=200)
    inside = np.stack([0 * CLEAN, LABELS == 1, 0 * CLEAN]) / np.sum(LABELS == 1)
    # The refit is linear and symmetric, so a mean's spread is σ times the norm of its refit.
    assert result.regions[0]["std"][1] == pytest.approx(
        20 * np.linalg.norm(expected(inside, 0)), rel=0.15
    )
    assert result.regions[1]["std"][1] is None


def test_frames_with_other_noise_stay_apart(pooling):
    seen = pooling("T")
    movie = MOVIE[:, 0] + np.random.default_rng(1).normal(0, [[[0]], [[0]], [[50]]], (3, 48, 48))
    assert refit(movie, "TYX", sigma=None).frame_sigmas
    assert [len(frames) for frames, _ in seen] == [1, 1, 1]


def test_audits_and_studies_pool_too(pooling, cli):
    seen = pooling("Z")
    clearhub.audit(MOVIE[0], BLUR, method="guided", sigma=20, radii=[2], heights=[2])
    assert seen[0][1] == seen[-1][1] == range(2)
    study = {"inputs": [MOVIE[0]], "references": [np.stack([CLEAN] * 2)], "sigma": 20}
    [row] = clearhub.compare(study | {"denoisers": [BLUR], "methods": ["guided"], "output": "out"})
    assert row["mse"] == pytest.approx(np.mean((expected(MOVIE[0], 0) - CLEAN) ** 2))


def test_a_2d_guide_takes_planes_whatever_the_order_of_the_axes():
    volume = np.stack([MOVIE[0, 0], MOVIE[0, 1], MOVIE[1, 0]])
    options = {"sigma": 20, "method": "guided", "guide": BLUR, "params": {"iterations": 50}}
    found = clearhub.refit(volume.T, "tv", axes="XYZ", **options)
    residual = volume - found.estimate.T
    np.testing.assert_allclose(
        found.correction.T, [plane_blur(r, None) for r in residual], atol=1e-4
    )
