"""Controls, held-out scores, kinds of noise, and results from elsewhere."""

import csv
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, special, stats
from skimage.restoration import denoise_tv_chambolle

import clearhub
from clearhub.studies.other_draws import is_of_another_draw
from clearhub.studies.ranking import rank
from clearhub.studies.report.wording import answer
from clearhub.studies.results import StudyResults
from support import images

CLEAN = images.camera(128)


def blur(y, sigma):
    return ndimage.gaussian_filter(y, sigma / 20)


def tv(y):
    return denoise_tv_chambolle(y, 20)


@pytest.fixture
def study(cli):
    def run(**keys):
        base = {"inputs": {"a": CLEAN}, "degrade": {"sigma": 25}, "denoisers": [tv]}
        return clearhub.compare(base | {"methods": "plain", "data_range": 255} | keys, output="out")

    return run


def table(name):
    with Path("out", name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def page():
    return Path("out/report.html").read_text(encoding="utf-8")


def noisy(name="a"):
    return clearhub.read(f"out/noisy/{name}.tif").data


# Controls.


def test_the_controls(study):
    rows = study(save=True, methods=None)
    assert [row["method"] for row in rows] == ["plain", "guided", "covariant"]
    scores = {row["control"]: float(row["psnr"]) for row in table("controls.csv")}
    y = noisy()
    blurs = (ndimage.gaussian_filter(y, width) for width in np.arange(0.5, 2, 0.02))
    assert scores["noisy"] == pytest.approx(images.psnr(y, CLEAN))
    assert scores["gaussian"] == pytest.approx(max(images.psnr(x, CLEAN) for x in blurs), abs=0.01)
    assert scores["noisy"] + 3 < scores["guide"] < rows[1]["psnr"] - 0.5
    assert "Control: the guide alone" in page()
    assert "(control)" in Path("out/results.tex").read_text("utf-8")


def test_a_blur_of_70_pixels_is_no_better_than_the_guide_alone(study):
    wide = {"name": lambda y: ndimage.gaussian_filter(y, 70), "label": "wide"}
    rows = study(denoisers=[tv, wide], methods=["plain", "guided"])
    assert not any(row["error"] for row in rows)
    lines = page().split('class="ranking"')[1].split("control-rows")[0].split("<tr")[2:]
    marked = ["no better than the guide alone" in line for line in lines]
    assert marked == ["wide" in line for line in lines]
    assert marked.count(True) == 2


@pytest.mark.parametrize(
    "keys",
    [
        {"degrade": {"sigma": 10, "operator": {"mask": {"missing": 0.4}}}},
        {"degrade": {"sigma": 5, "operator": {"downsample": 2}}},
        {"degrade": {"noise": {"gain": 2}, "operator": {"blur": {"std": 1}}}},
        {"inputs": [np.dstack([CLEAN[:48, :48]] * 3) * [1, 0.8, 0.5]], "axes": "YXS"},
        {"inputs": [np.stack([CLEAN[:48, :48]] * 3)], "axes": "TYX", "pool": False},
        {"inputs": [images.noisy(CLEAN, 25)], "degrade": None},
    ],
)
@pytest.mark.slow
def test_controls_hold_for_any_study(study, keys):
    study(**{"inputs": [CLEAN[:64, :64]], "denoisers": "tv", "strengths": 1, "save": True} | keys)
    rows = table("controls.csv")
    assert [row["error"] for row in rows] == [""] * 3
    assert float(rows[1]["psnr"]) > float(rows[0]["psnr"]) - 0.01


# Held-out scores.


def results(scores):
    """Make a study of the PSNRs (denoiser, setting, image, repeat)."""
    rows = []
    for denoiser, value, image in np.ndindex(scores.shape[:3]):
        own = scores[denoiser, value, image]
        row = {"denoiser": f"d{denoiser}", "image": image, "value": value + 1, "psnr": own.mean()}
        row |= {"condition": "", "method": "plain", "parameter": "strength", "error": None}
        rows.append(row | {"calls": 1, "repeats": [{"psnr": psnr} for psnr in own]})
    return StudyResults("", rows, False, [], None, None)


def test_each_image_is_scored_at_the_best_setting_of_the_others():
    lucky = [[30, 30, 30, 30], [34, 29, 29, 29]]
    steady = [[30.1] * 4, [20] * 4]
    [ranking] = rank(results(np.array([lucky, steady])[..., None])).values()
    assert [entry.denoiser for entry in ranking.entries] == ["d1", "d0"]
    entry = ranking.entries[1]
    assert (entry.best.psnr, entry.held_out.psnr) == (30.25, (30 + 3 * 29) / 4)
    low, high = stats.ttest_rel([30, 29, 29, 29], [30.1] * 4).confidence_interval()
    assert entry.gap.mean == pytest.approx((low + high) / 2)
    assert entry.gap.margin >= (high - low) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        (2, 5, 4, 1),
        (2, 5, 12, 1),
        (2, 2, 8, 1),
        (5, 3, 6, 1),
        (2, 5, 2, 1),
        (2, 5, 1, 4),
        (3, 1, 1, 1),
    ],
)
@pytest.mark.parametrize("is_first_swept", [True, False])
def test_chance_names_a_winner_in_at_most_one_study_of_twenty(shape, is_first_swept):
    rng = np.random.default_rng(0)
    winners = 0
    for _ in range(800):
        made = results(rng.normal(30, 1, shape))
        if not is_first_swept:
            made.rows[:] = [r for r in made.rows if r["denoiser"] != "d0" or r["value"] == 1]
        [ranking] = rank(made).values()
        winners += answer(ranking, made)[0].startswith("The best is")
    assert winners / 800 <= 0.05


def test_a_true_lead_is_named():
    scores = np.random.default_rng(0).normal(30, 0.2, (3, 5, 6, 1))
    scores[1] += 1
    [ranking] = rank(made := results(scores)).values()
    assert answer(ranking, made)[0].startswith("The best is d1")


# Kinds of noise.

FLAT = np.full((192, 192), 100.0)


def added(study, noise, clean=FLAT):
    [row] = study(inputs={"a": clean}, degrade={"noise": noise}, save=True, overwrite=True)
    return row, noisy()


def test_uneven_correlated_and_striped_noise(study):
    field = np.broadcast_to(np.linspace(1, 3, 192), FLAT.shape)
    row, y = added(study, clearhub.Noise(read_noise=5, field=field))
    assert np.std((y - 100) / field) == pytest.approx(5, rel=0.02)
    assert row["condition"] == "σ = 10.4, uneven"

    _, y = added(study, {"read_noise": 5, "correlation": [[0.3, 1, 0.3]]})
    assert y.std() == pytest.approx(5, rel=0.02)
    lags = [np.mean((y - 100) * np.roll(y - 100, 1, axis)) / 25 for axis in (0, 1)]
    assert lags == pytest.approx([0, 0.3], abs=0.02)

    _, y = added(study, {"read_noise": 1, "stripes": [4, 0]})
    assert (y.mean(1).std(), y.mean(0).std()) == pytest.approx((4, 0), abs=0.5)

    clearhub.write("field.tif", field.copy())
    _, y = added(study, {"gain": 2, "field": "field.tif"})
    assert np.std((y - 100) / field) == pytest.approx(np.sqrt(200), rel=0.02)


def test_rician_noise_and_speckle(study):
    row, y = added(study, {"rician": 50})
    assert y.mean() == pytest.approx(
        50 * np.sqrt(np.pi / 2) * special.hyp1f1(-0.5, 1, -2), rel=0.01
    )
    assert row["condition"] == "Rician σ = 50"
    _, y = added(study, {"speckle": 4})
    assert stats.kstest(y.ravel()[:5000] / 100, stats.gamma(4, scale=1 / 4).cdf).pvalue > 0.01
    assert "speckle of 4 looks" in page()


OWN = "def salt(clean, rng):\n    return clean + 9 * rng.laplace(size=clean.shape)\n"


@pytest.mark.slow
def test_a_noise_of_ones_own_follows_its_file(study):
    Path("n.py").write_text(OWN)
    keys = {"degrade": {"noise": ["n.py:salt", {"gain": 1}]}, "denoisers": "tv", "strengths": 1}
    first, _ = study(**keys)
    assert (first["condition"], first["sigma"]) == ("salt", pytest.approx(9 * 2**0.5, rel=0.25))
    assert study(**keys)[0] == first
    Path("n.py").write_text(OWN.replace("9", "3"))
    assert study(**keys)[0]["psnr"] > first["psnr"] + 2


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda clean, rng: clean[1:], r"shape \(127, 128\)"),
        (lambda clean, rng: clean * np.nan, "NaN"),
        (lambda clean: clean, r"function\(clean, rng\)"),
        (lambda clean, rng: np.random.default_rng().normal(clean), "rng, alone"),
    ],
)
def test_a_bad_noise_costs_only_its_own_cases(study, function, message):
    with pytest.warns(clearhub.ClearhubWarning, match=message):
        bad, good = study(degrade={"noise": [function, {"read_noise": 25}]})
    assert bad["error"]
    assert good["psnr"] > 25


# Results from elsewhere.


def elsewhere(filter_of):
    Path("theirs").mkdir(exist_ok=True)
    for file in Path("out/noisy").iterdir():
        clearhub.write(f"theirs/{file.name}", filter_of(clearhub.read(file).data).astype("f4"))
    return {"label": "theirs", "estimates": "theirs"}


@pytest.mark.slow
def test_a_filter_that_is_run_elsewhere_scores_as_here(study):
    keys = {"inputs": {"a.clean": CLEAN, "b": CLEAN.T}, "repeats": 2, "save": True}
    keys |= {"degrade": {"noise": [{"read_noise": 12.5}, {"gain": 4}]}}
    keys |= {"methods": ["plain", "guided"]}
    study(**keys)
    assert Path("out/noisy/a-clean_sigma-12-5_repeat-2.tif").exists()
    rows = study(denoisers=[tv, elsewhere(tv)], **keys)
    here, there = ([r["psnr"] for r in rows if r["denoiser"] == name] for name in ("tv", "theirs"))
    assert len(here) == 8
    assert there == pytest.approx(here, abs=0.01)


def test_estimates_of_other_noisy_inputs_are_refused(study):
    study(save=True)
    with pytest.warns(clearhub.ClearhubWarning, match="a.tif.*another noisy input"):
        ours, theirs = study(denoisers=[tv, elsewhere(tv)], seed=1)
    assert (ours["error"], theirs["psnr"]) == (None, None)


@pytest.mark.parametrize("sigma", [5, 25, 60])
def test_the_draw_is_told_for_weak_strong_and_blind_spot_filters(sigma):
    ring = np.ones((3, 3)) / 8
    ring[1, 1] = 0
    filters = [
        lambda y: denoise_tv_chambolle(y, sigma) / 255,
        lambda y: ndimage.median_filter(y, 3),
        lambda y: ndimage.convolve(y, ring),
    ]
    strong = [lambda y: denoise_tv_chambolle(y, 6 * sigma), lambda y: ndimage.gaussian_filter(y, 6)]
    for seed in range(4):
        y, other = (images.noisy(CLEAN, sigma, seed=2 * seed + n) for n in range(2))
        assert not any(is_of_another_draw(f(y), y, CLEAN, "YX") for f in filters + strong)
        if sigma > 5:
            assert all(is_of_another_draw(f(other), y, CLEAN, "YX") for f in filters)


# What decides, and what it costs.


def worst(image, reference):
    return np.abs(image - reference).max()


@pytest.mark.parametrize(
    ("keys", "merit"),
    [
        ({"rank_by": "ssim"}, lambda row: row["ssim"]),
        ({"rank_by": "contrast"}, lambda row: -abs(row["contrast"] - 1)),
        (
            {"rank_by": "worst", "metrics": {"name": worst, "better": "lower"}},
            lambda r: -r["worst"],
        ),
    ],
)
def test_rank_by(study, keys, merit):
    rows = study(denoisers=[blur], strengths=[0.2, 0.4, 0.8, 1, 1.2, 1.6], **keys)
    best = max(rows, key=merit)
    assert best is not max(rows, key=lambda row: row["psnr"])
    assert f"at strength {best['strength']:g}. Its {keys['rank_by']} is" in page()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rank_by": "sim"}, "Did you mean 'ssim'"),
        ({"rank_by": "recovery"}, "audit: true"),
        ({"rank_by": "worst", "metrics": [worst]}, "which way is better"),
        ({"degrade": {"noise": {"speckle": 0}}}, "looks"),
        ({"degrade": {"noise": "gone.py:f"}}, "gone.py"),
        ({"denoisers": [{"name": "tv", "methods": ["guidd"]}]}, "Did you mean 'guided'"),
    ],
)
def test_refused_before_any_work(study, keys, message):
    with pytest.raises(clearhub.InputError, match=message):
        study(**keys)
    assert not Path("out").exists()


def test_an_entrys_own_methods_and_pool(study):
    movie = np.stack([CLEAN[:48, :48]] * 8)
    keys = {"inputs": {"a": movie}, "axes": "TYX", "save": True}
    own = {"name": lambda y: ndimage.gaussian_filter(y, 2), "methods": "guided", "label": "own"}
    plain, pooled = study(denoisers=[tv, own], **keys)
    assert (plain["method"], pooled["method"]) == ("plain", "guided")
    [apart] = study(denoisers=[own], pool=False, **keys)
    for row, pool in ((pooled, True), (apart, False)):
        refit = clearhub.refit(
            noisy(), own["name"], axes="TYX", sigma=25, method="guided", pool=pool
        )
        assert row["psnr"] == pytest.approx(images.psnr(refit.refit, movie))


def test_training_stands_apart_from_a_call(study):
    def fit(y):
        time.sleep(0.5)
        return lambda z: blur(z, 20)

    [row] = study(denoisers=[clearhub.Denoiser("trained", fit=fit)])
    assert row["seconds"] < 0.5 <= row["start_seconds"]
