"""Black boxes that are used wrongly. Each warning's cure is taken, and must help."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import clearhub
from clearhub.notices import collect_warnings
from support import black_boxes as boxes
from support import images

CLEAN, DISCS = images.discs(96, background=100)
Y = images.noisy(CLEAN)


def warned(message, *args, function=clearhub.refit, **options):
    with pytest.warns(clearhub.ClearhubWarning, match=message) as caught:
        result = function(*args, **options)
    assert len(caught) == 1
    return result


def helps(before, after, clean=CLEAN, image="refit"):
    assert not after.warnings
    worse, better = (images.psnr(getattr(result, image), clean) for result in (before, after))
    assert better > worse + 1


def unit_network(y):
    """It removes what is small against 1, as a network trained on 0-1 does."""
    return y - 0.25 * np.tanh((y - boxes.blur(y)) / 0.25)


def test_a_network_that_predicts_the_noise():
    def noise(y):
        return y - boxes.blur(y)

    warned("looks like the noise", Y, noise, function=clearhub.denoise)
    helps(warned("input minus", Y, noise), clearhub.refit(Y, lambda y: y - noise(y)))


@pytest.mark.parametrize(
    "blind",
    [lambda y: unit_network(y / 120) * 120, lambda y, sigma: unit_network(y / 120) * 120],
)
def test_a_denoiser_that_cannot_be_made_stronger(blind):
    before = warned('puts noise back.*method="guided"', Y, blind)
    assert "strength" not in before.warnings[0]
    helps(before, clearhub.refit(Y, blind, method="guided"))


def test_a_denoiser_that_can():
    y = Y.astype(np.float32)
    before = warned("raise the strength", y, "tv", sigma=20, strength=0.8, rho=1)
    helps(before, clearhub.refit(y, "tv", sigma=20, strength=2, rho=1))


def test_a_median():
    def median(y):
        return ndimage.median_filter(y, 5)

    with collect_warnings() as warnings:
        before = clearhub.refit(Y, median)
    assert 'method="guided"' in warnings[0]
    after = clearhub.refit(Y, median, method="guided")
    lost = [abs(images.contrast(r.refit, CLEAN, DISCS) - 1) for r in (before, after)]
    assert lost[1] < 0.03 < lost[0]


def test_a_weak_guide():
    options = {"sigma": 20, "method": "guided"}
    before = warned("Leave guide out", Y, "nlm", guide="soft", **options)
    helps(before, clearhub.refit(Y, "nlm", **options))


@pytest.mark.parametrize("h", [25, 30])
def test_eight_bit_non_local_means_overshoot(h):
    cv2 = pytest.importorskip("cv2")
    discs = np.hypot(*(np.indices((128, 128)) % 32 - 16)) <= 6
    y = images.noisy(clean := 100 + 60.0 * discs)

    def nlm(y):
        return cv2.fastNlMeansDenoising(np.rint(y).clip(0, 255).astype(np.uint8), None, h)

    before = warned("overshoot", y, nlm)
    after = clearhub.refit(y, nlm, method="guided")
    assert images.contrast(before.refit, clean, discs) > 1.07
    assert images.contrast(after.refit, clean, discs) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("kind", ["mask", "blur"])
def test_a_plain_function_under_an_operator(kind):
    known = np.random.default_rng(0).random(Y.shape) > 0.4
    operator = clearhub.Mask(known) if kind == "mask" else clearhub.Blur(np.ones((5, 5)) / 25)
    options = {"operator": operator, "sigma": 5}
    y = images.noisy(operator.forward(CLEAN), 5)
    before = warned("no reconstructor", y, boxes.blur, **options)
    helps(before, clearhub.refit(y, "tv", **options))

    def with_sigma(v, sigma):
        return denoise_tv_chambolle(v, weight=0.7 * sigma, eps=0, max_num_iter=40)

    before = warned("no reconstructor.*prior=True", y, with_sigma, **options | {"strength": 3})
    helps(before, clearhub.refit(y, with_sigma, prior=True, method="guided", **options))
    # A reconstructor need not name the operator.
    assert not clearhub.refit(
        y, lambda v: clearhub.denoise(v, "tikhonov", **options), rho=1, **options
    ).warnings


def test_colour_that_is_filtered_as_space():
    clean = data.astronaut()[100:164, 150:214] * 1.0
    y = images.noisy(clean)

    def wiener(y):
        return signal.wiener(y, 5)

    estimate = clearhub.refit(y, wiener, channel_axis=-1, method="guided").estimate
    np.testing.assert_allclose(estimate, np.dstack([wiener(y[..., n]) for n in range(3)]))
    assert 'axes="YXC"' in str(clearhub.check(wiener))


def test_a_function_can_call_its_sigma_otherwise():
    def blur(y, width):
        return ndimage.gaussian_filter(y, width / 20)

    with pytest.raises(clearhub.InputError, match="strength_param='width'"):
        clearhub.denoise(Y, blur)
    named = clearhub.Denoiser("blur", blur, strength_param="width")
    np.testing.assert_array_equal(clearhub.denoise(Y, named, sigma=20, strength=2), blur(Y, 40))


def test_a_function_that_warm_starts():
    state = {}

    def warm(y):
        state["x"] = x = 0.5 * state.get("x", y) + 0.5 * boxes.blur(y)
        return x

    with pytest.warns(clearhub.ClearhubWarning) as caught:
        clearhub.refit(Y, warm)
    assert any("earlier calls" in str(each.message) for each in caught)
    assert not clearhub.refit(Y, warm, method="guided").warnings
