"""Structure is not taken for noise, and a wrong noise does not pass in silence."""

import re
import warnings

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import clearhub
from clearhub.noise.differences import with_differences
from clearhub.noise.estimation import Profile
from support import corpus, images

DISCS = images.discs(background=100)[0]


def rms(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def heard(call, *arguments, **options):
    """Give the outcome, and the text of each kind of warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = call(*arguments, **options)
    return found, {each.message.kind: str(each.message) for each in caught}


def blurred(name):
    return ndimage.gaussian_filter(getattr(data, name)()[:144, :144].astype(float), 1)


@pytest.mark.parametrize(
    ("draw", "sigma"),
    [
        (lambda: 1000 * corpus.walls(np.random.default_rng(0), 144), 5),
        (lambda: blurred("gravel"), 1),
        (lambda: blurred("grass"), 1),
    ],
    ids=["walls", "gravel", "grass"],
)
def test_dense_structure_over_a_floor(draw, sigma):
    y = images.noisy(clean := draw(), sigma)
    for kind in ("auto", "gaussian"):
        assert clearhub.estimate_noise(y, noise=kind).sigma == pytest.approx(sigma, rel=0.1)
    assert rms(clearhub.refit(y).refit, clean) < rms(y, clean)


@pytest.mark.parametrize(("pitch", "radius"), [(20, 5), (16, 4), (12, 3), (10, 2)])
@pytest.mark.parametrize("side", [128, 256])
@pytest.mark.parametrize("sigma", [3, 10])
def test_a_lattice_of_sharp_discs(pitch, radius, side, sigma):
    discs = np.hypot(*(np.indices((side, side)) % pitch - pitch // 2)) <= radius
    noise = clearhub.estimate_noise(images.noisy(30 + 200.0 * discs, sigma), noise="auto")
    assert (noise.gain, noise.sigma) == (0, pytest.approx(sigma, rel=0.1))


PATTERNS = corpus.SCENES["patterns"]
CASES = [case for case in corpus.cases() if case.scene not in PATTERNS]
QUICK = [case for case in CASES if case.noise in corpus.PLAIN][::7]
QUICK += [corpus.Case(scene, noise, 1) for scene in PATTERNS for noise in corpus.PLAIN]


@pytest.mark.parametrize("case", QUICK, ids=str)
def test_white_and_photon_noise_are_near_the_run_that_was_told(case):
    found, told, _ = case.score()
    assert found > max(told - 1, -0.1)


OTHER = [case for case in CASES if case.noise in ("interpolated", "clipped", "uneven")][::17]
OTHER += [case for case in corpus.cases() if case.noise not in corpus.PLAIN and case.level == 2][
    ::9
]


@pytest.mark.slow
@pytest.mark.parametrize("case", OTHER, ids=str)
def test_other_noise_does_no_harm(case):
    # Under faint noise, the grain that this photograph has itself counts as noise.
    has_grain = case.scene == "grass" and case.level < 2
    assert case.gain()[0] > (-0.5 if has_grain else -0.1)


def test_a_fine_texture_that_repeats_from_slice_to_slice_stays():
    texture = 1000 * corpus.field(np.random.default_rng(0), 128, 0.8)
    clean = np.stack([texture, 0.98 * texture, 0.95 * texture])
    y = images.noisy(clean, 2)
    result, _ = heard(clearhub.refit, y, axes="ZYX")
    assert result.sigma < 4
    assert rms(result.refit, clean) < 1.02 * rms(y, clean)


def test_alone_it_cannot_be_told_from_noise_and_that_is_said():
    y = images.noisy(1000 * corpus.field(np.random.default_rng(0), 128, 0.7), 0.1)
    assert "uncertain-noise" in heard(clearhub.refit, y)[1]


def test_such_a_texture_of_uneven_strength_stays():
    rng = np.random.default_rng(0)
    speckle, strength = corpus.field(rng, 128, 0.7), np.exp(3 * corpus.field(rng, 128, 25))
    y = images.noisy(clean := 1000 * strength * (speckle - speckle.mean()), 0.1)
    result, said = heard(clearhub.refit, y)
    assert "corrected-noise" in said
    assert rms(result.refit, clean) < 0.01 * clean.std()


@pytest.mark.parametrize("width", [0.6, 1])
def test_slices_of_unlike_brightness_still_give_the_noise(width):
    clean = np.multiply.outer(
        [1, 0.5, 2], 1000 * corpus.field(np.random.default_rng(0), 128, width)
    )
    result = clearhub.refit(y := images.noisy(clean, 3), axes="ZYX")
    # Under so much texture the reading leans low.
    assert 2.5 < result.sigma < 3.15
    assert rms(result.refit, clean) < 1.01 * rms(y, clean)


def test_where_nothing_decides_the_lower_level_is_taken():
    y = images.noisy(clean := 1000 * corpus.walls(np.random.default_rng(0), 128, 8, 0.6), 1)
    result, said = heard(clearhub.refit, y, regions=np.int32(clean > 500), resamples=0)
    assert "A low level was taken" in said["uncertain-noise"]
    assert rms(result.refit, clean) < 1.1 * rms(y, clean)
    assert result.regions[0]["raw_std"] is None


def test_an_estimate_that_removes_structure_is_corrected():
    # With so little noise the slices pass for copies, whose differences would tell nothing.
    texture = 1000 * corpus.field(np.random.default_rng(0), 128, 0.8)
    clean = np.multiply.outer([1, 0.9, 0.8], texture - texture.mean())
    result, said = heard(clearhub.refit, y := images.noisy(clean, 0.1), axes="ZYX")
    assert "repeats from plane to plane" in said["corrected-noise"]
    assert rms(result.refit, clean) < 1.05 * rms(y, clean)


def test_so_is_one_that_removes_much_in_some_places_and_nothing_in_others():
    rng = np.random.default_rng(0)
    speckle, strength = corpus.field(rng, 128, 0.7), np.exp(9 * corpus.field(rng, 128, 12) - 9)
    clean = 1000 * strength * (speckle - speckle.mean())
    result, said = heard(clearhub.refit, y := images.noisy(clean, 0.01))
    assert "follows the image's structure" in said["corrected-noise"]
    assert rms(result.refit, clean) < 1.05 * rms(y, clean)


def test_a_ground_that_was_masked_out_is_no_such_place():
    scene = images.noisy(100 + 100 * corpus.field(np.random.default_rng(0), 128, 8), 4)
    mask = np.clip((54 - np.hypot(*(np.indices((128, 128)) - 64))) / 3, 0, 1)
    noise = clearhub.refit(np.rint(mask * ndimage.gaussian_filter(scene, 0.7))).noise
    assert noise.sigma * noise.correlation.sum() ** 0.5 > 2  # At coarse scales.


@pytest.mark.parametrize(
    ("given", "mistake"),
    [
        ({"noise": clearhub.Noise(gain=0.5)}, r"inverse .* Is it 2\?"),
        ({"noise": clearhub.Noise(gain=40)}, "erases structure. The gain is in counts"),
    ],
)
def test_a_wrong_gain_is_kept_and_named(given, mistake):
    y = 2.0 * np.random.default_rng(0).poisson(DISCS - 80)
    result, said = heard(clearhub.refit, y, **given)
    assert result.noise.gain == given["noise"].gain
    assert re.search(mistake, said["given-noise"])


@pytest.mark.parametrize(("sigma", "mistake"), [(400, "the variance"), (20 / 255, "data's units")])
def test_a_wrong_sigma_is_kept_and_named(sigma, mistake):
    result, said = heard(clearhub.refit, images.noisy(DISCS), sigma=sigma)
    assert result.sigma == pytest.approx(sigma)
    assert mistake in said["given-noise"]


@pytest.mark.parametrize("given", [{}, {"sigma": 20}])
@pytest.mark.parametrize("size", [3, 9])
def test_a_crude_denoiser_under_the_right_noise_is_silent(given, size):
    y = images.noisy(images.camera(128))
    result = clearhub.refit(y, lambda y: ndimage.median_filter(y, size), method="guided", **given)
    assert not result.warnings


HELD = {"operator": clearhub.Blur(np.ones((3, 3)) / 9), "nonnegative": True}


@pytest.mark.parametrize("ground", [-500, -40])
@pytest.mark.slow
def test_data_below_zero_is_not_cut_off_in_silence(ground):
    y = images.noisy(DISCS - 100 + ground)
    assert "negative" in heard(clearhub.refit, y, "tv", **HELD)[1]


def test_a_ground_at_zero_is_sound():
    y = np.float32(images.noisy(DISCS - 100))
    assert "negative" not in heard(clearhub.refit, y, "tv", **HELD)[1]


@pytest.mark.parametrize("sigma", [5, 15, 30])
@pytest.mark.parametrize("scene", ["shepp_logan_phantom", "camera"])
def test_rician_noise_is_not_called_photon_noise(scene, sigma):
    clean = np.pad(getattr(data, scene)()[::2, ::2].astype(float), 20)
    clean *= 255 / clean.max()
    y = np.hypot(images.noisy(clean, sigma), images.noisy(0 * clean, sigma, seed=1))
    assert clearhub.estimate_noise(y, noise="auto").gain == 0
    assert "noise-model" not in heard(clearhub.denoise, y, "tv", params={"iterations": 30})[1]


@pytest.mark.parametrize("sigma", [1e38, 1e-38])
def test_a_sigma_out_of_all_proportion_is_named(sigma):
    with pytest.raises(clearhub.InputError, match=r"sigma.* data's units"):
        clearhub.refit(np.float32(DISCS), sigma=sigma)


@pytest.mark.parametrize(
    ("shape", "axes", "without"),
    [((96, 1, 64), "TYX", "TX"), ((1, 200), "YX", "X"), ((200, 1), "YX", "X")],
)
def test_a_line_scan_is_as_without_its_thin_axis(shape, axes, without):
    lengths = [n for n in shape if n > 1]
    clean = np.broadcast_to(100.0 * (np.arange(lengths[-1]) // 20 % 2), lengths)
    y = np.float32(images.noisy(clean))
    found = clearhub.refit(y.reshape(shape), axes=axes).refit
    assert found.shape == shape
    assert rms(found.squeeze(), clean) < 10
    np.testing.assert_allclose(found.squeeze(), clearhub.refit(y, axes=without).refit, atol=1e-3)


@pytest.mark.parametrize("photons", [True, False], ids=["bleach-corrected", "slices"])
@pytest.mark.slow
def test_each_plane_gets_what_it_would_alone(photons):
    rng, labels = np.random.default_rng(0), ndimage.label(DISCS > 100)[0]
    if photons:
        axes, y = "TYX", np.stack([rng.poisson(k * DISCS) / k for k in (0.1, 0.1, 0.1, 1, 10)])
    else:
        axes, y = "ZYX", np.stack([DISCS + rng.normal(0, s, DISCS.shape) for s in (2, 2, 2, 8, 16)])
    together = clearhub.refit(y, axes=axes, regions=labels if photons else None, resamples=0)
    for number, plane in enumerate(y):
        alone = clearhub.refit(plane, regions=labels, resamples=0)
        assert rms(together.refit[number], DISCS) < 1.15 * rms(alone.refit, DISCS)
        for ours, own in zip(together.regions or (), alone.regions, strict=False):
            assert ours["raw_std"][number] == pytest.approx(own["raw_std"], rel=0.15)


@pytest.mark.parametrize(("sigma", "is_kept"), [(12, True), (3, False)])
def test_even_differences_replace_growing_noise_only_if_the_dark_parts_agree(sigma, is_kept):
    rng = np.random.default_rng(0)
    ramp = np.broadcast_to(np.linspace(50, 2000, 256), (64, 256))
    found = Profile([np.float32(rng.poisson(ramp))])
    texture = ramp + rng.normal(0, 20, ramp.shape)
    pair = tuple(np.float32(rng.normal(texture, sigma)) for _ in range(2))
    assert found.grows
    assert (with_differences(found, [pair]) is found) == is_kept
