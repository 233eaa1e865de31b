"""Denoisers that we did not write: their first run is checked, and their use is settled from it."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage.restoration import denoise_nl_means

import clearhub
from clearhub.notices import collect_warnings
from support import black_boxes as boxes
from support import images

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
CLEAN = images.camera(128)
Y = images.noisy(CLEAN, 25)
FRAMES = images.noisy(np.stack([CLEAN, 0.4 * CLEAN.T + 300, 3 * CLEAN[::-1]]), 25)
bilateral = boxes.bilateral(70)[0]


def kinds(*arguments, function=clearhub.refit, **keywords):
    with collect_warnings() as notices:
        function(*arguments, **keywords)
    return [notice.kind for notice in notices]


def guided(y, denoiser, **keywords):
    return clearhub.refit(y, denoiser, method="guided", **keywords)


def normalised(y):
    """Like Cellpose's: its output runs from 0 to 1 between two percentiles of its input."""
    low, high = np.percentile(y, [1, 99])
    return (boxes.blur(y) - low) / (high - low)


# Its output's units.


@pytest.mark.parametrize("method", ["covariant", "guided"])
@pytest.mark.parametrize(
    ("gain", "offset", "within"),
    [(1 / 255, 0, 1e-3), (65535, 0, 1e-3), (0.3, 0, 1.5), (2e7, -5, 1.5), (1, 1000, 1.5)],
)
def test_other_units_are_brought_back(gain, offset, within, method):
    found = clearhub.refit(Y, lambda y: gain * bilateral(y) + offset, method=method, rho=1)
    expected = clearhub.refit(Y, bilateral, method=method, rho=1)
    assert np.abs(found.estimate - expected.estimate).mean() < within
    assert np.abs(found.refit - expected.refit).mean() < within
    assert "not in the data's units" in found.warnings[0]


@pytest.mark.parametrize("level", [0, 1000])
@pytest.mark.parametrize(
    "biased",
    [
        lambda y: 0.6 * boxes.blur(y),
        lambda y: 1.5 * boxes.blur(y),
        lambda y: boxes.blur(y) + 20,
        lambda y: ndimage.gaussian_filter(y, 25),
        lambda y: y.mean() + 0.3 * (boxes.blur(y) - y.mean()),
    ],
)
def test_a_denoisers_own_bias_stays(biased, level):
    np.testing.assert_array_equal(clearhub.denoise(Y + level, biased), biased(Y + level))


def test_a_threshold_on_faint_spikes_is_not_rescaled():
    rng = np.random.default_rng(0)
    y = rng.normal(3.0 * (rng.random((128, 128)) < np.linspace(0, 0.4, 128)))

    def soft(y):
        return y - np.clip(y, -2.5, 2.5)

    np.testing.assert_array_equal(clearhub.denoise(y, soft), soft(y))


@pytest.mark.parametrize("options", [{}, {"tile": 64}, {"noise": "poisson-gaussian"}])
def test_a_denoiser_that_normalises_each_call(options):
    options |= {"axes": "TYX"}
    found = clearhub.denoise(FRAMES + 200, normalised, **options)
    expected = clearhub.denoise(FRAMES + 200, boxes.blur, **options)
    assert np.abs(found - expected).mean((1, 2)).max() < 0.15 * 25


def test_it_does_as_well_as_the_same_picture_as_an_estimate():
    given = clearhub.refit(Y, estimate=normalised(Y))
    np.testing.assert_allclose(guided(Y, normalised).estimate, given.estimate, atol=1e-6)


def test_an_exact_jacobian_is_rescaled_too():
    small = clearhub.Denoiser(
        "small", lambda y: boxes.blur(y) / 255, jvp=lambda y, d: boxes.blur(d) / 255
    )
    residual = Y - boxes.blur(Y)
    np.testing.assert_allclose(clearhub.refit(Y, small).correction, boxes.blur(residual), atol=1e-9)


# What is no image of the data.

FALSE = {
    "ignores": lambda y: np.full_like(y, y.mean()),
    "exchanged": lambda y: boxes.blur(y).T,
    "shifted": lambda y: np.roll(boxes.blur(y), 1, axis=1),
    "flipped": lambda y: boxes.blur(y)[::-1],
    "negative": lambda y: 255 - boxes.blur(y),
    "the noise": lambda y: y - boxes.blur(y),
    "runs from 0 to 0": np.zeros_like,
}


@pytest.mark.parametrize("fault", FALSE)
def test_a_false_output_is_refused_warned_of_and_fails_check(fault):
    for options in ({}, {"tile": 64}):
        with pytest.raises(clearhub.DenoiserError, match=fault):
            guided(Y, FALSE[fault], **options)
    assert kinds(Y, FALSE[fault], function=clearhub.denoise) == ["resemblance"]
    assert not clearhub.check(FALSE[fault])


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_result_of_an_empty_field_is_right(seed):
    y = images.noisy(np.full((96, 96), 100.0), seed=seed)
    result = guided(y, FALSE["ignores"])
    assert not result.warnings
    assert np.std(result.refit) < 2


def test_a_filter_of_even_width_is_not_shifted():
    assert not guided(Y, lambda y: ndimage.uniform_filter(y, 4)).warnings


def test_a_sigma_in_pixels_fails_check_and_is_marked_in_a_study(tmp_path):
    name = "scipy.ndimage:gaussian_filter"
    assert "width in pixels" in str(report := clearhub.check(name))
    assert not report
    constant = {"name": FALSE["ignores"], "label": "constant"}
    study = {"inputs": {"a": CLEAN}, "degrade": {"sigma": 25}, "denoisers": [name, constant]}
    rows = clearhub.compare(
        study | {"methods": ["plain", "guided"], "strengths": [2.8]}, output=tmp_path
    )
    for row in rows:
        assert row["error"] or "structure" in str(row["warnings"])
    assert [row["psnr"] for row in rows if row["denoiser"] == "constant"][1] is None


# Its input's units.


def for_unit_range(y):
    return np.clip(y - 0.25 * np.tanh((y - boxes.blur(y)) / 0.25), -0.2, 1.2)


@pytest.mark.parametrize("unit", [1, 40, 1e5])
def test_a_network_gets_the_scale_that_works(unit):
    found = guided(unit * Y, for_unit_range)
    np.testing.assert_array_equal(found.refit, guided(unit * Y, for_unit_range, scale="auto").refit)
    assert images.psnr(found.refit / unit, CLEAN) > 24
    assert 'scale="auto"' in found.warnings[0]


def test_z_scores():
    seen = []

    def network(y):
        seen.append(y)
        return np.clip(boxes.blur(y), -2.5, 2.5) - 0.5 * np.tanh(y.mean())

    found = guided(Y, network)
    assert (seen[-1].mean(), seen[-1].std()) == pytest.approx((0, 1), abs=1e-9)
    np.testing.assert_allclose(found.estimate, boxes.blur(Y), atol=1e-6)
    seen.clear()
    clearhub.denoise(FRAMES, network, scale="z-score", axes="TYX")
    assert (np.mean(seen[-3:]), np.std(seen[-3:])) == pytest.approx((0, 1), abs=1e-9)


def test_a_network_for_which_nothing_works_is_refused():
    broken = clearhub.Denoiser(
        "broken", lambda y: y + 60 * np.cos(np.arange(128) / 5), trained=True
    )
    with pytest.raises(clearhub.DenoiserError, match="scale=1"):
        clearhub.denoise(Y - 100, broken)
    assert clearhub.denoise(Y - 100, broken, scale=1).shape == Y.shape


@pytest.mark.parametrize("h", [20, 50, 150])
def test_a_plain_filter_keeps_its_own_units_and_one_call(h):
    function = boxes.bilateral(h)[0]
    result = guided(Y, function)
    np.testing.assert_array_equal(result.estimate, function(Y))
    assert result.calls == 1


def test_a_network_is_told_no_more_noise_than_it_knows():
    told = []
    network = clearhub.Denoiser(
        "n", lambda y, sigma: told.append(sigma) or boxes.blur(y), scale="auto", max_sigma=20 / 255
    )
    clearhub.denoise(Y, network, sigma=25, strength=2)
    assert told == pytest.approx([20 / 255])


def test_a_blind_model_gets_the_guided_refit():
    blind = clearhub.Denoiser("blind", boxes.blur, trained=True)
    told = clearhub.Denoiser("told", wiener, trained=True)
    methods = [clearhub.refit(Y, each).method for each in (blind, told, boxes.blur, None)]
    assert methods == ["guided", "covariant", "covariant", "guided"]
    assert clearhub.refit(Y, blind, method="covariant").method == "covariant"


# Its strength.


def wiener(y, sigma):
    return signal.wiener(y, 5, sigma**2)


def weak(y, sigma):
    return wiener(y, sigma / 4)


def strong(y, sigma):
    return denoise_nl_means(y, 5, 4, h=2 * sigma, sigma=sigma)


@pytest.mark.parametrize("function", [wiener, weak, strong])
def test_the_strength_is_near_its_best(function):
    def score(strength):
        result = clearhub.refit(Y, function, sigma=25, strength=strength)
        assert result.calls <= 80
        return images.psnr(result.refit, CLEAN)

    found = clearhub.refit(Y, function, sigma=25).strength
    best = max(score(found * 2 ** (k / 4)) for k in range(-3, 4))
    assert min(score(None), score("auto")) > best - 0.5


@pytest.mark.parametrize("options", [{}, {"tile": 64}, {"axes": "TYX"}])
def test_one_for_which_two_is_right_gets_no_further_call(options):
    y = images.noisy(np.stack([CLEAN] * 3), 25) if "axes" in options else Y
    calls = []
    result = clearhub.refit(y, lambda y, sigma: calls.append(1) or wiener(y, sigma), **options)
    assert result.strength == 2
    assert result.calls == len(calls) == clearhub.refit(y, wiener, strength=2, **options).calls
    if "tile" not in options:  # An estimate and one difference for each frame.
        assert result.calls == 3 * (y.size // Y.size)


@pytest.mark.parametrize("fixed", [{"rho": 1}, {"epsilon": 0.1}, {"strength": 2}])
def test_what_is_fixed_keeps_the_strength(fixed):
    assert clearhub.refit(Y, weak, **fixed).strength == 2
    assert clearhub.refit(Y, clearhub.Denoiser("w", weak, refit_strength=2)).strength == 2


def test_a_generous_sigma_does_not_raise_the_strength():
    assert clearhub.refit(Y, wiener, sigma=50).strength < 1.2


WEAK = (
    "from scipy import signal\ndef weak(y, sigma):\n    return signal.wiener(y, 5, sigma**2 / 16)"
)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_job_settles_one_strength(cli, workers):
    Path("weak.py").write_text(WEAK)
    Path("in").mkdir()
    Path("in/0.tif").write_text("broken")
    clearhub.write("in/a.tif", Y)
    clearhub.write("in/b.tif", images.noisy(CLEAN / 4, 25, seed=1))
    job = {"inputs": "in", "output": "out", "denoiser": "weak.py:weak", "workers": workers}
    _, first, second = clearhub.run(job)
    alone = clearhub.refit(clearhub.read("in/b.tif"), "weak.py:weak").strength
    assert 2 < first["strength"] == second["strength"] != alone

    # A file that comes later, and a record that is repeated, get it too.
    clearhub.write("in/00.tif", images.noisy(CLEAN / 4, 25, seed=2))
    clearhub.run(job)
    [again] = clearhub.run("out/b.tif.json", output="again.tif")
    later = json.loads(Path("out/00.tif.json").read_text())
    assert again["strength"] == later["strength"] == first["strength"]


# Training, and declarations.


def trainer(seen):
    def fit(y, width=1.5):
        seen.append(y)
        return lambda z: ndimage.gaussian_filter(z, width)

    return clearhub.Denoiser("trained", fit=fit)


@pytest.mark.parametrize(
    "options", [{}, {"method": "covariant"}, {"tile": 64}, {"resamples": 2}, {"scale": "auto"}]
)
def test_fit_runs_once(options):
    seen = []
    result = clearhub.refit(Y, trainer(seen), params={"width": 1}, **options)
    assert [y.shape for y in seen] == [Y.shape]
    assert result.method == options.get("method", "guided")
    np.testing.assert_allclose(result.estimate, ndimage.gaussian_filter(Y, 1), atol=1e-6)


def test_fit_gets_each_channels_frames():
    seen = []
    y = np.stack([FRAMES, 2 * FRAMES], axis=1)
    clearhub.denoise(y, trainer(seen), axes="TCYX")
    np.testing.assert_array_equal(seen, [FRAMES, 2 * FRAMES])


def test_fit_runs_once_in_check_an_audit_and_a_study(tmp_path):
    seen = []
    assert clearhub.check(trainer(seen))
    clearhub.audit(Y, trainer(seen), shape="disc", radii=[3], heights=[4])
    study = {"inputs": {"a": Y}, "denoisers": [trainer(seen)], "methods": ["plain", "guided"]}
    assert not any(row["error"] for row in clearhub.compare(study, output=tmp_path))
    assert len(seen) == 3


def test_the_trained_function_may_take_sigma():
    told = clearhub.denoise(Y, clearhub.Denoiser("t", fit=lambda y: wiener), sigma=25)
    np.testing.assert_allclose(told, wiener(Y, 25))


def test_a_bad_fit():
    with pytest.raises(clearhub.DenoiserError, match="must return the function"):
        clearhub.denoise(Y, clearhub.Denoiser("t", fit=boxes.blur))
    with pytest.raises(clearhub.InputError, match="both"):
        clearhub.Denoiser("t", boxes.blur, fit=wiener)
    with pytest.raises(clearhub.InputError, match="needs a function"):
        clearhub.Denoiser("t")


DECLARED = """
from scipy import ndimage
def along_time(y, width):
    assert y.ndim == 3
    return ndimage.gaussian_filter(y, (0, width / 25, width / 25))
"""


@pytest.mark.slow
def test_declarations_in_a_flag_a_record_and_a_study(cli):
    Path("mine.py").write_text(DECLARED)
    y = images.noisy(np.stack([CLEAN[:64, :64]] * 4), 25)
    clearhub.write("movie.tif", clearhub.Image(y, "TYX"))
    named = "{name: mine.py:along_time, time: true, ndim: 2, strength_param: width}"
    cli("denoise", "movie.tif", "-d", named, "--sigma", "25", "-o", "out.tif")
    expected = ndimage.gaussian_filter(y, (0, 1, 1))
    np.testing.assert_allclose(clearhub.read("out.tif").data, expected, atol=1e-3)
    cli("run", "out.tif.json", "-o", "again.tif")
    np.testing.assert_array_equal(clearhub.read("again.tif").data, clearhub.read("out.tif").data)
    cli("check", named)
    cli("compare", "movie.tif", "-d", named, "--strength", "1", "--method", "plain", "-o", "study")
    with Path("study/results.csv").open(encoding="utf-8") as file:
        [row] = csv.DictReader(file)
    assert (row["denoiser"], row["error"]) == ("mine.py:along_time", "")


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"name": "tv", "ndims": 2}, "Did you mean 'ndim'"),
        ({"name": "tv", "ndim": 4}, "ndim"),
        ({"time": True}, "'name' is missing"),
        ({"name": "tv", "time_margin": 2}, "time=True"),
        ("missing.zip", "no file"),
    ],
)
def test_a_bad_declaration(declared, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.denoise(Y, declared)


# `check`.


@pytest.mark.parametrize(
    "is_taken",
    [lambda y: y.dtype == np.float32, lambda y: y.ndim == 3, lambda y: min(y.shape) >= 128],
)
def test_check_tries_what_it_takes(is_taken):
    def picky(y):
        assert is_taken(y)
        return ndimage.gaussian_filter(y, 1)

    assert clearhub.check(picky), clearhub.check(picky)


def test_check_fails_what_does_not_denoise_and_passes_a_threshold():
    assert not clearhub.check(lambda y: y + 0.0)
    assert clearhub.check(lambda y, sigma: y - np.clip(y, -2 * sigma, 2 * sigma))
