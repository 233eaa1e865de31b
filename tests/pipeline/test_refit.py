import functools
import re

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import images
from support.libraries import smooth


def blur(y):
    return ndimage.gaussian_filter(y, 2)


def soft(y, sigma):
    return y - np.clip(y, -2 * sigma, 2 * sigma)


def spikes(shape, seed=0):
    rng = np.random.default_rng(seed)
    return 20 * (rng.random(shape) < 0.05) + rng.standard_normal(shape)


def test_equation_34_against_a_dense_jacobian():
    y = images.noisy(images.camera(64))[20:32, 20:34]
    jacobian = np.stack([blur(e.reshape(y.shape)).ravel() for e in np.eye(y.size)], axis=1)
    residual = y.ravel() - jacobian @ y.ravel()
    correction = jacobian @ residual
    rho = correction @ residual / (correction @ correction)
    result = clearhub.refit(y, blur)
    assert result.rho == pytest.approx(rho, rel=1e-6)
    np.testing.assert_allclose(result.refit.ravel(), jacobian @ y.ravel() + rho * correction, 1e-6)
    np.testing.assert_array_equal(result.refit, result.estimate + result.rho * result.correction)
    assert (result.sigma, result.strength, result.warnings) == (None, None, [])


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((500,), None), ((30, 40), None), ((5, 20, 20), None), ((2, 3, 16, 2, 16, 3), "TZYCXS")],
)
def test_the_refit_of_soft_thresholding_is_hard_thresholding(shape, axes):
    y = spikes(shape)
    result = clearhub.refit(y, soft, sigma=1, axes=axes)
    np.testing.assert_allclose(result.refit, y * (abs(y) > 4), atol=1e-5)


@pytest.mark.parametrize(
    ("given", "returned"),
    [("u1", "f4"), (">u2", "f4"), ("f2", "f4"), ("f4", "f4"), ("i4", "f8"), (">f8", "f8")],
)
def test_precision_and_units(given, returned):
    y = np.clip(images.noisy(images.camera(64)), 0, 255).astype(given)
    y.flags.writeable = False
    result = clearhub.refit(y, blur)
    assert result.refit.dtype == result.estimate.dtype == result.correction.dtype == returned
    np.testing.assert_allclose(result.estimate, blur(y.astype(float)), atol=1e-3)


def test_other_libraries_stay_on_their_device(library, y):
    stack = np.stack([y, y.T]).astype(np.float32)

    def with_sigma(v, sigma):
        return smooth(v)

    expected = clearhub.refit(stack, with_sigma, axes="TYX", rho=1)
    found = clearhub.refit(library.to(stack), with_sigma, axes="TYX", rho=1)
    assert images.relative(library.back(found.correction), expected.correction) < 1e-2
    assert found.sigma == pytest.approx(expected.sigma)
    product = clearhub.linearize(library.to(y), smooth).jvp(library.to(y.T))
    np.testing.assert_allclose(library.back(product), clearhub.linearize(y, smooth).jvp(y.T), 1e-4)


@pytest.mark.filterwarnings("ignore:.*runs on the CPU here")
def test_a_numpy_denoiser_gets_its_copies_made(library, y):
    found = clearhub.denoise(library.to(y), "skimage-wavelet", sigma=20)
    np.testing.assert_allclose(
        library.back(found), clearhub.denoise(y, "skimage-wavelet", sigma=20)
    )


def test_frames_share_rho_and_channels_do_not(y):
    stack = np.stack([y, images.noisy(images.discs(64)[0], 10)])
    alone = [clearhub.refit(frame, blur) for frame in stack]
    channels = clearhub.refit(stack, blur, axes="CYX")
    assert channels.rho == tuple(result.rho for result in alone)
    frames = clearhub.refit(stack, blur, axes="TYX")
    correction = np.stack([result.correction for result in alone])
    residual = stack - frames.estimate
    assert frames.rho == pytest.approx(np.sum(correction * residual) / np.sum(correction**2))


def test_frames_are_only_ever_seen_whole_and_share_a_step():
    frames = images.noisy(np.stack([images.discs(200)[0]] * 4))
    flat_field = np.ones(frames.shape[1:])
    result = clearhub.refit(frames, lambda v: blur(v * flat_field), axes="TYX", rho=1)
    assert result.calls == 4 * 3


def test_what_a_denoiser_sees():
    def seen(shape, axes, **options):
        calls = set()

        def look(v, channel_axis):
            calls.add((v.shape, channel_axis))
            return v

        clearhub.denoise(np.ones(shape), clearhub.Denoiser("look", look, **options), axes=axes)
        return calls

    assert seen((5, 8, 9), None) == {((5, 8, 9), None)}
    assert seen((5, 8, 9), None, ndim=2) == {((8, 9), None)}
    assert seen((3, 2, 8, 9), "STYX") == {((3, 8, 9), -3)}
    assert seen((8, 9, 3), "YXC") == {((8, 9), None)}


def test_a_function_gets_what_it_names(y):
    got = []
    clearhub.linearize(y, lambda v, sigma: got.append(sigma) or v, sigma=3)
    clearhub.denoise(y, lambda v, sigma: got.append(sigma) or v, sigma=3)
    clearhub.denoise(
        y, lambda v, sigma, strength: got.append((sigma, strength)) or v, sigma=3, strength=4
    )
    clearhub.denoise(y, lambda v, sigma: got.append(sigma) or v, sigma=3, params={"sigma": 7})
    clearhub.denoise(y, lambda v, sigma: got.append(sigma) or v, sigma=51, scale=255)
    clearhub.denoise(y, lambda v, **rest: got.append(rest) or v, sigma=3, params={"a": 1})
    assert got == [6, 3, (3, 4), 7, 0.2, {"a": 1}]


def test_a_partial_keeps_its_own_sigma(y):
    found = clearhub.denoise(y, functools.partial(ndimage.gaussian_filter, sigma=2), sigma=20)
    np.testing.assert_array_equal(found, blur(y))


def test_scale_comes_back_in_the_datas_units(y):
    def unit_range(v):
        assert v.max() < 1.5
        return blur(v)

    np.testing.assert_allclose(
        clearhub.refit(y, unit_range, scale=255).refit, clearhub.refit(y, blur).refit, atol=1e-4
    )


@pytest.mark.parametrize("axes", ["YXC", "YXS"])
def test_a_sigma_for_each_channel(axes):
    y = spikes((40, 40, 3)) * [1, 10, 100]
    result = clearhub.refit(y, soft, sigma=[1, 10, 100], axes=axes)
    np.testing.assert_allclose(result.refit, y * (abs(y) > [4, 40, 400]), atol=1e-3)


def test_sigma_is_estimated_and_a_flat_image_is_returned(y):
    assert clearhub.refit(y, "skimage-tv").sigma == pytest.approx(20, rel=0.1)
    with pytest.warns(clearhub.ClearhubWarning, match="No noise"):
        result = clearhub.refit(np.full((20, 20), 7.0), "skimage-wavelet")
    assert (result.refit == 7).all()


def test_alpha_is_carried_through(y):
    image = clearhub.Image(np.dstack([y, y.T]), "YXS", alpha=True)
    result = clearhub.refit(image, blur)
    np.testing.assert_array_equal(result.refit[..., 1], y.T)
    np.testing.assert_allclose(result.refit[..., 0], clearhub.refit(y, blur).refit)


@pytest.mark.parametrize(
    ("denoiser", "options", "message"),
    [
        (lambda v: ndimage.median_filter(v, 3), {}, "rho is negative"),
        ("skimage-wavelet", {"params": {"method": "BayesShrink"}}, "near 0"),
        ("skimage-tv-bregman", {}, "overshoots.*rho=1"),
        ("skimage-tv", {"strength": 1}, "noise back.*strength"),
        (lambda v: v, {}, "noise back"),
        (blur, {"rho": -8}, "further from the data"),
    ],
)
def test_warnings_name_cause_and_cure(denoiser, options, message):
    with pytest.warns(clearhub.ClearhubWarning) as raised:
        result = clearhub.refit(images.noisy(images.discs()[0]), denoiser, sigma=20, **options)
    assert any(re.search(message, text) for text in result.warnings), result.warnings
    assert [str(warning.message) for warning in raised] == result.warnings
    assert raised[0].filename == __file__


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("seed", range(5))
def test_an_empty_field_is_no_reason_to_doubt_rho(seed, dtype):
    empty = np.random.default_rng(seed).normal(100, 5, (32, 32)).astype(dtype)
    result = clearhub.refit(empty, "tv", sigma=5)
    assert result.warnings == []
    assert result.refit.std() < 1


def test_a_generous_sigma_is_no_reason_to_warn(y):
    assert clearhub.refit(y, blur, sigma=60).warnings == []


def with_nan(y):
    y = y.copy()
    y[3, 4], y[9, 9] = np.nan, np.inf
    return y


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_nan(np.ones((16, 16))), {}, r"1 infinite value.*\(9, 9\)"),
        (with_nan(np.ones((16, 16))), {"axes": "TX"}, r"1 infinite.*\(9, 9\)"),
        (np.ones((0, 4)), {}, "empty"),
        (np.ones((8, 8), complex), {}, "complex"),
        (np.ones(1), {}, "too small"),
        (np.ones((3, 3)), {}, "too small to estimate.*sigma"),
        (np.ma.masked_less(np.eye(8), 2), {}, "no data"),
        ("scan.tif", {}, "clearhub.read"),
        (np.ones((8, 8, 3)), {}, "colour image or a volume"),
        (np.ones((2, 2, 8, 8)), {}, "need names"),
        (np.full((8, 8), 1e200), {}, "Change its unit"),
        (np.eye(8), {"axes": "YXS"}, "3 letters"),
        (np.eye(8), {"axes": "YY"}, "repeats"),
        (np.eye(8), {"axes": "YX", "channel_axis": 0}, "contradicts"),
        (np.eye(8), {"sigma": -1}, "sigma must be a positive"),
        (np.eye(8), {"sigma": np.nan}, "sigma must be a positive"),
        (np.eye(8), {"sigma": [1, 2]}, "2 values"),
        (np.eye(8), {"sigm": 1}, "Did you mean 'sigma'"),
        (np.eye(8), {"params": {"wieght": 1}}, "Did you mean 'weight'"),
        (np.eye(8), {"params": {"weight": 1}, "strength": 2}, "no effect"),
        (np.eye(8), {"jacobian": "exact"}, "no exact Jacobian"),
        (np.eye(8), {"jacobian": "exact", "epsilon": 0.1}, "no effect"),
        (np.eye(8), {"epsilon": 0}, "cannot be 0"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.refit(data, "skimage-tv", **options)


def test_a_function_without_sigma_has_no_strength(y):
    with pytest.raises(clearhub.InputError, match="has no strength"):
        clearhub.refit(y, blur, strength=2)


@pytest.mark.parametrize(
    ("denoiser", "message"),
    [
        (lambda v: 1 / 0, "raised ZeroDivisionError"),
        (lambda v: exit(3), "raised SystemExit"),
        (lambda v: v[1:], r"\(63, 64\) for an input of shape \(64, 64\)"),
        (with_nan, "returned 2 NaN"),
        (lambda v: None, "returned None"),
        (lambda v: v + 0j, "complex"),
    ],
)
def test_bad_denoiser(y, denoiser, message):
    with pytest.raises(clearhub.DenoiserError, match=message):
        clearhub.refit(y, denoiser)
