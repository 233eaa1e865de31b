import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.noise.drawing import normal_field
from clearhub.notices import collect_warnings
from support import images

CLEAN = images.camera(128)


def refit(*args, **options):
    with collect_warnings():
        return clearhub.refit(*args, **options).refit


@pytest.mark.parametrize("function", [refit, clearhub.denoise])
@pytest.mark.parametrize("name", ["tv", "nlm"])
@pytest.mark.slow
def test_an_automatic_strength_is_near_the_best(name, function):
    y = images.noisy(CLEAN).astype(np.float32)
    best = max(
        images.psnr(function(y, name, sigma=20, strength=g), CLEAN)
        for g in 2 ** np.arange(-1, 2.1, 0.2)
    )
    assert images.psnr(function(y, name, sigma=20, strength="auto"), CLEAN) > best - 0.15


@pytest.mark.slow
def test_the_curve_estimates_the_true_error_under_photon_noise():
    y = np.random.default_rng(0).poisson(CLEAN / 10).astype(np.float32)
    options = {"noise": clearhub.Noise(gain=1)}
    result = clearhub.refit(y, "tv", strength="auto", **options)
    assert clearhub.refit(y, "tv", strength="auto", **options).sure == result.sure
    for strength, risk in result.sure[::3]:
        error = np.mean((refit(y, "tv", strength=strength, **options) - CLEAN / 10) ** 2)
        assert risk == pytest.approx(error, rel=0.2)


def test_large_data_is_judged_on_crops():
    sizes = []

    def blur(y, sigma):
        sizes.append(y.size)
        return ndimage.gaussian_filter(y, sigma / 20)

    clearhub.denoise(images.noisy(np.tile(CLEAN, (6, 6))), blur, sigma=20, strength="auto")
    assert sorted(set(sizes)) == [512**2, 768**2]
    assert sizes.count(768**2) == 1


@pytest.mark.parametrize(
    ("denoiser", "tolerance"), [(lambda y: ndimage.gaussian_filter(y, 1.5), 0.1), ("tv", 0.2)]
)
def test_error_bars_match_the_spread_over_repeated_noise(denoiser, tolerance):
    clean, mask = images.discs(64, 200, radii=(4,))
    labels, count = ndimage.label(mask)
    noisy = [images.noisy(clean, seed=seed).astype(np.float32) for seed in range(80)]
    repeats = np.array([refit(y, denoiser, sigma=20) for y in noisy])
    result = clearhub.refit(noisy[0], denoiser, sigma=20, resamples=40, regions=labels)
    assert np.sqrt(np.mean(result.std**2) / repeats.var(axis=0).mean()) == pytest.approx(
        1, abs=tolerance
    )
    spreads = [repeats[:, labels == k + 1].mean(axis=1).std() for k in range(count)]
    assert np.mean([row["std"] for row in result.regions]) == pytest.approx(
        np.mean(spreads), rel=0.2
    )
    for row in result.regions:
        images_of = {"raw": noisy[0], "estimate": result.estimate, "refit": result.refit}
        for name, image in images_of.items():
            assert row[name] == pytest.approx(image[labels == row["label"]].mean())


def test_regions_of_channels_and_without_error_bars(library, y):
    labels = np.zeros(y.shape, np.uint32)
    labels[:9], labels[20:, 30:] = 4_000_000_000, 7
    stack = library.to(np.stack([y, y.T]))
    result = clearhub.refit(
        stack, "tikhonov", sigma=20, axes="CYX", regions=labels, resamples=0, rho=1
    )
    assert [row["label"] for row in result.regions] == [7, 4_000_000_000]
    assert result.regions[1]["raw"] == pytest.approx((y[:9].mean(), y[:, :9].mean()))
    assert (result.std, result.regions[0]["std"]) == (None, (None, None))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": np.ones((3, 3))}, "regions have the shape"),
        ({"regions": np.full((64, 64), 0.5)}, "whole numbers"),
        ({"regions": np.zeros((64, 64))}, "no region"),
        ({"resamples": 1}, "from 2"),
        ({"strength": "auto", "params": {"weight": 3}}, "no effect"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.refit(y, "tv", **options)


def test_any_part_of_the_noise_field_is_the_same():
    shape = (3, 200, 300)
    whole = normal_field([1], "TYX", shape, (slice(None),) * 3)
    part = (2, slice(100, 150), slice(120, 290))
    np.testing.assert_array_equal(normal_field([1], "TYX", shape, part), whole[part])
    assert whole.std() == pytest.approx(1, abs=0.01)
    assert len(np.unique(whole)) > 0.99 * whole.size
