import csv
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import metrics

import clearhub
from support import images
from support.in_process import in_process

CLEAN = images.camera(64).astype(np.uint8)
FILTERS = """
import os, pathlib
from scipy import ndimage

def blur(y, sigma):
    with open(pathlib.Path(__file__).with_name("calls.log"), "a") as log:
        print(sigma, file=log)
    return ndimage.gaussian_filter(y, sigma / 20)

def crash(y):
    os._exit(3)
"""


def blur(y, sigma):
    return ndimage.gaussian_filter(y, sigma / 20)


@pytest.fixture
def study(cli):
    Path("filters.py").write_text(FILTERS)
    for folder, image in [("clean", CLEAN), ("noisy", images.noisy(CLEAN))]:
        Path(folder).mkdir()
        tifffile.imwrite(f"{folder}/a.tif", image)

    def run(**keys):
        base = {"inputs": "clean", "degrade": {"sigma": 20}, "denoisers": [blur], "output": "out"}
        return clearhub.compare(base | {"strengths": [1]} | keys)

    return run


def table(name="out/results.csv"):
    with Path(name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_measures_are_scikit_images_on_the_librarys_own_results(study):
    labels = images.discs(64)[1].astype(np.uint8) * 3
    tifffile.imwrite("labels.tif", labels)
    methods = ["plain", "covariant", {"name": "covariant", "rho": 1}, {"name": "sos", "steps": 3}]
    keys = {"inputs": "noisy", "degrade": None, "references": "clean", "regions": "labels.tif"}
    study(sigma=20, strengths=[2], methods=methods, **keys)
    y, options = tifffile.imread("noisy/a.tif"), {"sigma": 20, "strength": 2}
    expected = [
        clearhub.denoise(y, blur, **options),
        clearhub.refit(y, blur, **options).refit,
        clearhub.refit(y, blur, rho=1, **options).refit,
        clearhub.boost(y, blur, method="sos", steps=3, **options),
    ]
    wang = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    for row, region, x in zip(table(), table("out/regions.csv"), expected, strict=True):
        clean = CLEAN.astype(float)
        assert float(row["psnr"]) == pytest.approx(
            metrics.peak_signal_noise_ratio(clean, x, data_range=255)
        )
        assert float(row["ssim"]) == pytest.approx(
            metrics.structural_similarity(clean, x, data_range=255, **wang)
        )
        assert float(region["mean"]) == pytest.approx(x[labels == 3].mean())
    assert [row["calls"] for row in table()] == ["1", "3", "3", "3"]


def test_contrast_bias_and_variance_of_a_gain(study):
    def half(y):
        return y / 2

    [row] = study(denoisers=[half], methods=["plain"], repeats=10)
    assert row["strength"] is None
    assert row["contrast"] == pytest.approx(0.5, abs=0.01)
    assert row["variance"] == pytest.approx(10**2, rel=0.03)
    assert row["bias"] == pytest.approx(np.sqrt(np.mean((CLEAN / 2) ** 2)), rel=0.01)


@pytest.mark.parametrize(
    ("degrade", "mse"),
    [
        ({"noise": {"gain": 4, "read_noise": 3}}, 4 * CLEAN.mean() + 9),
        ({"sigma": 1e-3, "operator": {"mask": {"missing": 0.4}}}, 0.4 * np.mean(CLEAN**2.0)),
        (
            {"sigma": 1e-3, "operator": {"blur": {"std": 2}}},
            np.mean((ndimage.gaussian_filter(CLEAN * 1.0, 2) - CLEAN) ** 2),
        ),
    ],
)
def test_degradations(study, degrade, mse):
    [row] = study(denoisers=[lambda y: y], methods=["plain"], degrade=degrade)
    assert row["mse"] == pytest.approx(mse, rel=0.06)


def test_sure_stands_in_for_psnr(study):
    keys = {"inputs": "noisy", "degrade": None, "denoisers": [blur], "data_range": 255, "sigma": 20}
    measured, estimated = study(references="clean", **keys), study(**keys)
    for truth, row in zip(measured, estimated, strict=True):
        assert row["psnr"] == pytest.approx(truth["psnr"], abs=0.4)
        assert (row["psnr_from"], row["ssim"]) == ("SURE estimate", None)
    assert "SURE" in Path("out/report.html").read_text("utf-8")


@in_process()
def test_one_estimate_serves_all_methods_and_only_new_rows_are_computed(study):
    methods = ["plain", "covariant", {"name": "covariant", "rho": 1}, "twicing"]
    first = study(denoisers=["filters.py:blur"], methods=methods, strengths=[1, 2])
    assert len(Path("calls.log").read_text().split()) == 2 * (1 + 2 + 1)
    both = study(denoisers=["filters.py:blur", "soft"], methods=methods, strengths=[1, 2])
    assert len(Path("calls.log").read_text().split()) == 8
    assert both[:8] == first
    assert len(both) == 16


def test_the_same_numbers_for_any_workers_and_company(study):
    def numbers(rows):
        return [
            (r["psnr"], r["ssim"], r["rho"])
            for r in rows
            if (r["image"], r["denoiser"]) == ("a", "blur")
        ]

    alone = numbers(study(repeats=2))
    inputs = ["sample:steps", "clean"]
    assert (
        numbers(study(repeats=2, workers=2, inputs=inputs, denoisers=["soft", blur], output="b"))
        == alone
    )
    assert numbers(study(repeats=2, seed=1)) != alone


def test_failures_are_rows_and_names_stay_text(cli, study):
    Path("clean/=1+1.png").write_text("no image")
    Path("s.yaml").write_text(
        "inputs: clean\ndegrade: {sigma: 20}\nstrengths: [2]\n"
        "methods: [plain, invariant]\noutput: out\n"
        "denoisers: [filters.py:crash, {name: filters.py:blur, label: '@<b>'}]\n"
    )
    assert "7 of 8 cases failed" in cli("compare", "s.yaml", status=1).stderr
    rows = {(row["image"], row["denoiser"], row["method"]): row for row in table()}
    assert "crashed" in rows["a", "filters.py:crash", "plain"]["error"]
    assert "cannot be computed" in rows["a", "'@<b>", "invariant"]["error"]
    assert "not a TIFF" in rows["'=1+1", "'@<b>", "plain"]["error"]
    assert float(rows["a", "'@<b>", "plain"]["psnr"]) > 15
    assert "@<b>" not in Path("out/report.html").read_text("utf-8")


@pytest.mark.slow
@in_process()
def test_flags_and_the_edge_of_the_sweep(cli, study):
    flags = (
        "-d",
        "tv",
        "--degrade",
        "sigma: 20",
        "--strength",
        0.5,
        "--strength",
        1,
        "--strength",
        2,
    )
    lines = cli("compare", "clean/a.tif", *flags, "-o", "out").stdout.splitlines()
    assert ["edge" in line for line in lines if line.split()[0] == "tv"] == [False, False, True]
    assert len(json.loads(cli("compare", "clean", *flags, "-o", "out", "--json").stdout)) == 9


@in_process()
def test_the_rivals_of_anisotropic_tv(study):
    params = {"isotropic": False, "weight": 60}
    methods = ["plain", "support", "iterative-hard", "covariant"]
    rows = study(
        inputs="sample:squares", denoisers=[{"name": "tv", "params": params}], methods=methods
    )
    plain, support, hard, covariant = (row["contrast"] for row in rows)
    assert plain < 0.95
    assert (support, covariant) == pytest.approx((1, 1), abs=0.03)
    assert hard > plain


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inputs": "clean/*.png"}, "No image matches"),
        ({"inputs": "noisy", "degrade": None, "references": "small"}, r"\(8, 8\), but a.tif has"),
        ({"strengths": list(range(1, 200)), "degrade": {"sigma": list(range(1, 200))}}, "limit"),
        ({"denoisers": ["tv", "tv"]}, "own label"),
        ({"denoisers": [{"name": "tv", "sweep": {"wieght": [1]}}]}, "Did you mean 'weight'"),
        ({"denoisers": [{"name": "tv", "lable": "x"}]}, "Did you mean 'label'"),
        ({"methods": ["saif"]}, "No denoiser of this study has the method"),
        ({"methods": [{"name": "plain", "rho": 1}]}, "no effect"),
        ({"references": "clean"}, "Keep one"),
        ({"output": "small"}, "--overwrite"),
    ],
)
def test_refused_before_any_work(study, keys, message):
    Path("small").mkdir()
    tifffile.imwrite("small/a.tif", CLEAN[:8, :8])
    Path("small/results.csv").write_text("mine")
    with pytest.raises(clearhub.InputError, match=message):
        study(**keys)
    assert not Path("out").exists()
