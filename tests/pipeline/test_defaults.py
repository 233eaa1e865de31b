"""With no options: naming the default changes nothing, and who gets the data as it is."""

import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import clearhub
from support import images

RNG = np.random.default_rng(0)
CLEAN = images.camera(64)
COUNTS = 4.0 * RNG.poisson(CLEAN / 12)
FRAMES = 4.0 * RNG.poisson(np.stack([CLEAN[:40, :40]] * 4) / 12)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize(
    ("y", "axes"),
    [
        (COUNTS, "YX"),
        (ndimage.shift(images.noisy(CLEAN), 0.5, order=1, mode="reflect"), "YX"),
        (FRAMES, "ZYX"),
        (np.repeat(FRAMES, 2, axis=0), "TYX"),
        (COUNTS.reshape(1, -1), "YX"),
        (COUNTS[:, None], "ZYX"),
    ],
    ids=["photons", "correlated", "stack", "repeated frames", "line scan", "side view"],
)
def test_naming_the_default_denoiser_changes_nothing(y, axes):
    y = y.astype(np.float32)
    chosen = clearhub.refit(y, axes=axes)
    assert_array_equal(clearhub.denoise(y, chosen.denoiser, axes=axes), chosen.estimate)


def for_counts(y):
    """A filter that does its own Anscombe step."""
    return ndimage.gaussian_filter(np.sqrt(np.maximum(y, 0) + 1.5), 1.2) ** 2 - 0.5


def told(y, sigma):
    return for_counts(y)


@pytest.mark.parametrize(
    ("function", "stabilise", "keywords", "is_raw"),
    [
        (for_counts, None, {}, True),
        (for_counts, None, {"noise": "auto"}, True),
        (for_counts, None, {"method": "guided"}, True),
        (for_counts, None, {"resamples": 2}, True),
        (for_counts, None, {"noise": "poisson-gaussian"}, False),
        (for_counts, None, {"noise": clearhub.Noise(gain=4), "method": "guided"}, False),
        (for_counts, True, {}, False),
        (told, None, {}, False),
        (told, False, {}, True),
        (told, False, {"noise": clearhub.Noise(gain=4)}, True),
    ],
)
@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_who_gets_the_data_as_it_is(function, stabilise, keywords, is_raw):
    denoiser = clearhub.Denoiser("mine", function, stabilise=stabilise)
    estimate = clearhub.refit(COUNTS, denoiser, **keywords).estimate
    assert np.array_equal(estimate, for_counts(COUNTS)) == is_raw


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_a_refit_of_the_data_as_it_is_does_not_depend_on_whether_the_noise_was_measured():
    alone = clearhub.refit(COUNTS, for_counts)
    with_bars = clearhub.refit(COUNTS, for_counts, resamples=2)
    assert (alone.noise, with_bars.noise.gain) == (None, pytest.approx(4, rel=0.2))
    assert_array_equal(with_bars.refit, alone.refit)


def test_the_guide_of_such_a_denoiser_still_allows_for_photons():
    guided = clearhub.refit(COUNTS, for_counts, method="guided")
    assert_allclose(guided.refit, clearhub.refit(COUNTS, estimate=for_counts(COUNTS)).refit)


def test_a_study_degrades_without_stating_the_noise(tmp_path):
    seen = []

    def spy(y):
        seen.append(y)
        return for_counts(y)

    keys = {"inputs": [CLEAN], "degrade": {"noise": {"gain": 4}}, "methods": ["plain"]}
    clearhub.compare(keys | {"denoisers": [spy], "output": tmp_path})
    assert not (seen[0] % 4).any()


def test_a_program_without_sigma_gets_the_data_as_it_is():
    code = "import shutil, sys; shutil.copy(*sys.argv[1:3])"
    run = [sys.executable, "-S", "-c", code, "{input}", "{output}"]
    params = {"run": run, "format": "npy"}
    assert_array_equal(clearhub.denoise(COUNTS, "command", params=params), COUNTS)
    with pytest.raises(clearhub.InputError, match="has no strength"):
        clearhub.denoise(COUNTS, "command", params=params, strength=2)
    params["run"] = [*run, "{sigma}"]
    with warnings.catch_warnings(action="ignore"):
        assert not np.allclose(clearhub.denoise(COUNTS, "command", params=params), COUNTS)


def test_stabilise_is_true_or_false():
    with pytest.raises(clearhub.InputError, match="stabilise of 'mine' must be True or False"):
        clearhub.Denoiser("mine", for_counts, stabilise="yes")


def test_a_method_for_gaussian_noise_says_that_it_met_photons():
    with pytest.warns(clearhub.ClearhubWarning, match="grows with.*does not suit the invariant"):
        result = clearhub.refit(COUNTS, "tv", method="invariant", strength=4)
    assert result.noise.gain == 0


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize(
    ("unit", "keywords", "expected"),
    [
        (1, {}, 3),
        (1, {"method": "guided"}, 1),
        (1, {"tile": 48}, None),
        (1, {"scale": "auto"}, None),
        (1e-4, {}, None),
    ],
)
def test_every_call_is_counted_and_none_is_a_needless_trial(unit, keywords, expected):
    calls = []

    def blur(y):
        calls.append(y.shape)
        return ndimage.gaussian_filter(y, 2)

    result = clearhub.refit(unit * images.noisy(images.camera(), 5), blur, **keywords)
    assert result.calls == len(calls) == (expected or len(calls))


@pytest.mark.parametrize("kind", ["blur", "mask"])
def test_tv_has_one_weight_in_all_tiles(monkeypatch, kind):
    from clearhub_plugins.variational.solver import Solution

    weights = set()
    start = Solution.__init__

    def spy(self, model, y, weight, *others, **keywords):
        weights.add(weight)
        start(self, model, y, weight, *others, **keywords)

    monkeypatch.setattr(Solution, "__init__", spy)
    if kind == "blur":
        line = np.array([1, 4, 6, 4, 1]) / 16
        operator, gain = clearhub.Blur(np.outer(line, line)), np.sum(line**2) ** 2
    else:
        known = RNG.random((96, 96)) < np.linspace(0.3, 0.9, 96)
        operator, gain = clearhub.Mask(known), known.mean()
    keywords = {"sigma": 5, "operator": operator, "params": {"iterations": 4}}
    with warnings.catch_warnings(action="ignore"):
        for tile in (None, 32):
            clearhub.denoise(images.noisy(images.camera(), 5), "tv", tile=tile, **keywords)
    [weight] = weights
    assert weight == pytest.approx(0.76 * 5 * np.sqrt(gain), rel=0.01)


def test_a_blank_channel_does_not_end_a_deconvolution():
    y = np.stack([images.noisy(ndimage.gaussian_filter(CLEAN, 1), 5), 0 * CLEAN])
    with pytest.warns(clearhub.ClearhubWarning, match="Channel 1: No noise was found"):
        both = clearhub.denoise(y, "tikhonov", axes="CYX", operator={"blur": {"std": 1}})
    assert_array_equal(both[0], clearhub.denoise(y[0], "tikhonov", operator={"blur": {"std": 1}}))
    assert not both[1].any()


def test_a_steep_gradient_has_no_noise():
    rows, columns = np.indices((32, 32))
    y = 2304.0 * columns + 512 * rows
    y = np.where(y > 65535, 3 * 65535 - 2 * y, y).clip(0).astype(np.uint16)
    with pytest.warns(clearhub.ClearhubWarning, match="No noise was found"):
        assert_array_equal(clearhub.refit(y).refit, y)
