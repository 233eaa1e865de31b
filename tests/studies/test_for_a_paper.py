import csv
import shutil
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal, stats

import clearhub
from clearhub.pages import figures
from clearhub.studies.intervals import paired_gap
from support import images

CLEAN = images.camera(96)
NOISY = images.noisy(CLEAN)
METRICS = """
import numpy as np, clearhub
def worst(image, reference):
    image -= reference
    return np.abs(image).max()
def broken(image, reference):
    raise OSError("no licence")
def wordy(image, reference):
    return "3"
@clearhub.hookimpl
def clearhub_metrics():
    return {"tv": lambda image, reference: np.abs(np.diff(image)).mean()}
"""


def blur(y, sigma, passes=1):
    return ndimage.gaussian_filter(y, passes * sigma / 20)


@pytest.fixture
def study(cli):
    def run(**keys):
        base = {"inputs": NOISY, "references": CLEAN, "sigma": 20, "denoisers": [blur]}
        base |= {"strengths": [1], "methods": ["plain"], "data_range": 255, "output": "out"}
        if "degrade" in keys:
            base |= {"inputs": CLEAN, "references": None, "sigma": None}
        return clearhub.compare(base | keys)

    return run


def table(name):
    with Path("out", name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def page():
    return Path("out/report.html").read_text(encoding="utf-8")


def test_own_metrics_fail_alone_and_follow_their_source(study):
    Path("m.py").write_text(METRICS)
    keys = {"denoisers": [{"name": "tikhonov", "params": {"weight": 2}}], "plugins": "m.py"}
    x = clearhub.denoise(NOISY, "tikhonov", params={"weight": 2})
    with pytest.warns(clearhub.ClearhubWarning, match="2 cell.*no licence"):
        [row] = study(metrics=["m.py:broken", "m.py:worst", "m.py:wordy", "tv"], **keys)
    assert (row["broken"], row["wordy"], row["error"]) == (None, None, None)
    assert row["worst"] == pytest.approx(np.abs(x - CLEAN).max())
    assert float(table("results.csv")[0]["tv"]) == pytest.approx(np.abs(np.diff(x)).mean())
    assert row["psnr"] == pytest.approx(images.psnr(x, CLEAN))
    assert "not a number" in page()
    study(metrics="tv", **keys)
    Path("m.py").write_text(METRICS.replace(").mean()}", ").mean() * 2}"))
    assert study(metrics="tv", **keys)[0]["tv"] == pytest.approx(2 * row["tv"])


@pytest.mark.slow
def test_estimates_made_elsewhere_are_ranked_refitted_and_saved(study):
    Path("noisy").mkdir()
    Path("theirs").mkdir()
    tifffile.imwrite("noisy/a.tif", NOISY)
    tifffile.imwrite("theirs/a.denoised.tif", theirs := ndimage.median_filter(NOISY, 5))
    keys = {"denoisers": [{"label": "CARE/2", "estimates": "theirs"}], "inputs": "noisy"}
    keys |= {"methods": ["plain", "covariant", "guided"], "save": True}
    plain, guided = study(**keys)
    refit = clearhub.refit(NOISY, estimate=theirs, sigma=20).refit
    assert plain["psnr"] == pytest.approx(images.psnr(theirs, CLEAN))
    assert guided["file"] == "images/a_CARE-2_guided.tif"
    np.testing.assert_allclose(tifffile.imread(saved := Path("out", guided["file"])), refit)
    saved.unlink()
    assert study(**keys)[0] == plain
    assert saved.exists()
    tifffile.imwrite("theirs/a.denoised.tif", blur(NOISY, 30))
    assert study(**keys)[0]["psnr"] == pytest.approx(images.psnr(blur(NOISY, 30), CLEAN))


def test_recovery_is_the_audits_and_shows_what_a_median_erases(study):
    def sharpened(y):
        x = ndimage.median_filter(y, 7)
        return x + 0.3 * (x - ndimage.gaussian_filter(x, 4))

    both = [blur, sharpened, lambda y: ndimage.median_filter(y, 7)]
    linear, sharp, median = study(denoisers=both, audit=True)
    with warnings.catch_warnings(action="ignore"):
        rows = clearhub.audit(
            NOISY, blur, shape="disc", sigma=20, strength=1, radii=[2, 4], heights=[2, 4]
        )
    assert linear["recovery"] == pytest.approx(np.mean([row["estimate"] for row in rows]), abs=1e-3)
    assert sharp["contrast"] > median["contrast"] + 0.05
    assert sharp["recovery"] < linear["recovery"] - 0.1


def test_repeats_and_their_interval(study):
    rows = study(degrade={"sigma": 20}, repeats=4, denoisers=[blur, lambda y: y])
    repeats = np.array([float(row["psnr"]) for row in table("repeats.csv")]).reshape(2, 4)
    assert [row["psnr"] for row in rows] == pytest.approx(repeats.mean(1))
    low, high = stats.ttest_rel(repeats[1], repeats[0]).confidence_interval()
    assert f"{(low + high) / 2:+.2f} ± {(high - low) / 2:.2f}" in page()
    assert "a tie" not in page()
    shifts = [{"name": lambda y, by=by: y + by, "label": by} for by in (1, -1)]
    study(degrade={"sigma": 20}, repeats=4, denoisers=shifts)
    assert "It is a tie" in page()
    assert "(tie)" in Path("out/results.tex").read_text("utf-8")


def test_repeats_of_an_image_are_not_further_images():
    rng = np.random.default_rng(0)

    def rows(spread):
        draws = spread * rng.standard_normal((5, 1)) + 0.01 * rng.standard_normal((5, 10))
        return [{"image": n, "repeats": [{"psnr": p} for p in own]} for n, own in enumerate(draws)]

    for spread in (0, 1):
        assert 0.92 < np.mean([paired_gap(rows(spread), rows(0)).is_tie for _ in range(400)]) < 0.98


def test_two_parameters_auto_operators_and_clipping(study):
    entry = {"name": blur, "strengths": [0.5, 1], "sweep": {"passes": [1, 2, 3]}}
    for row in study(denoisers=[entry]):
        strength, passes = row["value"]
        x = blur(NOISY, 20 * strength, passes)
        assert (row["strength"], row["psnr"]) == (strength, pytest.approx(images.psnr(x, CLEAN)))
    assert "PSNR against passes" in page()

    rows = study(strengths=["auto", 3], methods=["plain", "covariant"])
    chosen = clearhub.refit(NOISY, blur, sigma=20, strength="auto")
    assert rows[0]["strength"] < rows[1]["strength"] == pytest.approx(chosen.strength)
    assert rows[1]["psnr"] == pytest.approx(images.psnr(chosen.refit, CLEAN))

    blurs = [None, {"blur": {"std": 1}}, {"blur": {"std": 1, "boundary": "periodic"}}]
    degrade = {"sigma": 100, "operator": blurs, "clip": True}
    rows = study(degrade=degrade, denoisers=[lambda y: y], save=True)
    assert len({row["condition"] for row in rows}) == 3
    noisy = tifffile.imread(Path("out", rows[0]["file"]))
    assert (noisy.min(), noisy.max()) == (0, 255)


def test_arrays_pair_by_name_and_equal_pixels_both_count(study):
    inputs = {"b": NOISY.T, "a": NOISY, "twin": NOISY}
    rows = study(inputs=inputs, references={"a": CLEAN, "twin": CLEAN, "b": CLEAN.T})
    assert [row["psnr"] for row in rows] == pytest.approx([images.psnr(blur(NOISY, 20), CLEAN)] * 3)
    assert len({row["case"] for row in rows}) == 3
    assert all(f'"name":"{name} ' in page() for name in inputs)
    assert Path("out/study.json").stat().st_size < 5000


@pytest.mark.slow
def test_sure_finds_photon_noise_and_names_the_true_best(study):
    clean = ndimage.gaussian_filter(images.camera(192), 1) / 10
    keys = {"inputs": np.random.default_rng(0).poisson(clean) * 4.0, "sigma": None}
    keys |= {"strengths": [0.5, 1, 2, 4, 8]}
    truths = study(references=4 * clean, noise="auto", **keys)
    rows = study(references=None, **keys)
    assert [row["psnr"] for row in rows] == pytest.approx([r["psnr"] for r in truths], abs=0.8)
    assert "without a refit at strength 2, with" in page()
    assert "poisson-gaussian: gain" in page()
    study(references=None, noise="gaussian", **keys)
    assert "No winner can be named" in page()
    assert "the data shows photon noise" in page()


@pytest.mark.parametrize(("sigma", "has_psnr"), [(26, False), (14, True)])
def test_a_wrong_sigma_names_no_winner(study, sigma, has_psnr):
    [row] = study(references=None, sigma=sigma)
    assert (row["psnr"] is not None, row["error"]) == (has_psnr, None)
    assert f"SURE assumes noise of σ = {sigma}" in page()
    assert "No winner can be named" in page()
    assert "The only result" not in page()


def test_seconds_leave_start_up_out_and_own_warnings_are_shown(study):
    loaded = []

    def network(y):
        time.sleep(0 if loaded else 0.5)
        loaded.append(True)
        warnings.warn("trained on other data", stacklevel=1)
        return blur(y, 20)

    rows = study(denoisers=[network], inputs=[NOISY, NOISY.T], references=[CLEAN, CLEAN.T])
    assert len(loaded) == 3
    assert rows[0]["seconds"] < 0.5
    assert [row["warnings"] for row in rows] == [["trained on other data"]] * 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_alone_and_in_a_paper_with_names_as_text(study):
    names = [r"[a_b] & 5% #1 $x^2$ \input{no} ~<>", "*σ é 日本\n\n--}"]
    study(denoisers=[{"name": blur, "label": name} for name in names], title=names[0])
    Path("out/paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{results}The end.\end{document}"
    )
    for name in ("results", "paper"):
        subprocess.run(["pdflatex", "-halt-on-error", name], cwd="out", check=True, input=b"")
    text = subprocess.check_output(["pdftotext", "out/paper.pdf", "-"], text=True)
    assert all(part in text for part in (r"5% #1 $x", r"\input{no}", "The end."))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"metrics": [max], "references": None}, "need references"),
        ({"metrics": "nope"}, "no metric 'nope'"),
        ({"metrics": [images.psnr]}, "column 'psnr' already"),
        ({"denoisers": [{"label": "a", "estimates": CLEAN[1:]}]}, "estimate has the shape"),
        ({"denoisers": [{"label": "a", "estimates": "."}], "degrade": {"sigma": 1}}, "noisy/"),
        ({"denoisers": [{"label": "a", "estimates": CLEAN}], "methods": "sos"}, "plain or guided"),
        ({"denoisers": [{"name": "tv", "strengths": 1, "sweep": {"a": 1, "b": 1}}]}, "one or two"),
        ({"references": [CLEAN, CLEAN]}, "one for each"),
    ],
)
def test_refused_before_any_work(study, keys, message):
    with pytest.raises(clearhub.InputError, match=message):
        study(**keys)
    assert not Path("out").exists()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("sigmas", [[20], [5, 10, 15, 25, 50, 75]])
def test_latex_fits_one_of_two_columns_with_sigma_across(study, sigmas, monkeypatch):
    # The page's charts would take longer than the tables.
    monkeypatch.setattr(figures, "draw", lambda *_: figures.Figure([], [], []))
    names = ["blur", "my_folder/WIDE_filters.py:a_function_with_a_very_long_name 日本"]
    methods = ["plain", {"name": "covariant", "rho": 1, "label": "the paper's refit, ρ = 1"}]
    entries = [{"name": blur, "label": name, "sweep": {"passes": [3, 4]}} for name in names]
    study(inputs=CLEAN[:32, :32], degrade={"sigma": sigmas}, denoisers=entries, methods=methods)
    Path("out/paper.tex").write_text(
        r"\documentclass[twocolumn,12pt]{article}\begin{document}See~\ref{tab:out-psnr}."
        r"\input{results}\begin{table}\input{tabular}\end{table}\end{document}"
    )
    for _ in range(2):
        subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd="out", check=True, input=b"")
    log, text = (
        Path("out/paper.log").read_text("latin-1"),
        Path("out/results.tex").read_text("utf-8"),
    )
    assert not any(fault in log for fault in ("Overfull", "undefined", "multiply"))
    assert r"\dagger}$" in text
    assert "Added noise: Gaussian." in text
    assert (r"$\sigma$ = 5 & $\sigma$ = 10" in text) == (len(sigmas) > 1)


def test_a_lead_on_two_images_is_no_tie(study):
    def worse(y):
        return blur(y, 20) + (12 if y.shape[0] == 96 else 25)

    study(inputs=[NOISY, NOISY[:64]], references=[CLEAN, CLEAN[:64]], denoisers=[blur, worse])
    assert "too few images to be sure" in page()
    assert "leads on every image" in page()
    assert "a tie" not in page()


def test_references_do_not_change_the_noise_that_is_found(study):
    def wiener(y, sigma):
        return signal.wiener(y, 5, noise=sigma**2)

    counts = 4.0 * np.random.default_rng(0).poisson(CLEAN / 4)
    [row] = study(inputs=counts, sigma=None, denoisers=[wiener], save=True)
    expected = clearhub.denoise(counts, wiener, noise="auto")
    assert row["psnr"] == pytest.approx(images.psnr(expected, CLEAN), abs=0.01)
    assert "Estimated noise" in page()
    assert "Estimated noise: Poisson--Gaussian." in Path("out/results.tex").read_text("utf-8")
