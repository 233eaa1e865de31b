"""What each release stored still opens.

`stored` has a folder for each release, as a user left it in /lab. Never edit one. To add this
release's, run this file.
"""

import contextlib
import csv
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

import clearhub
from support import images
from support.in_process import in_process

STORED = Path(__file__).with_name("stored")
JOB = """version: 1
inputs: scan.tif
output: results
denoiser: tikhonov
rho: 1
regions: labels.tif
resamples: 3
"""
STUDY = """version: 1
inputs: scan.tif
output: study
degrade: {sigma: 15}
denoisers: [tikhonov]
strengths: [1]
methods: [plain, {name: covariant, rho: 1}]
"""


@pytest.fixture(params=sorted(folder.name for folder in STORED.iterdir()))
def release(request, cli):
    """Move a release's folder here, and give its version."""
    shutil.copytree(STORED / request.param, ".", dirs_exist_ok=True)
    record = Path("results/scan.tif.json")
    record.write_text(record.read_text().replace('"/lab/', f'"{Path.cwd().as_posix()}/'))
    return request.param


def column(path, name):
    with Path(path).open(encoding="utf-8") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


def test_its_results_open(release):
    for name in ("results/scan.tif", "results/scan.std.tif", "result.zarr"):
        image = clearhub.read(name)
        assert (image.axes, image.spacing, image.unit) == ("YX", {"X": 0.5, "Y": 0.5}, "um")
    refit = clearhub.read("results/scan.tif").data
    np.testing.assert_array_equal(clearhub.read("result.zarr").data, refit)
    inside = clearhub.read("labels.tif").data == 1
    assert column("results/scan.regions.csv", "refit") == pytest.approx([refit[inside].mean()])


def test_its_record_gives_its_result_again(cli, release):
    said = cli("run", "results/scan.tif.json", "-o", "again").stderr
    assert (f"made by clearhub {release}" in said) == (release != clearhub.__version__)
    for name in ("scan.tif", "scan.std.tif"):
        then, now = (clearhub.read(f"{folder}/{name}").data for folder in ("results", "again"))
        np.testing.assert_allclose(now, then, atol=1e-3)


def test_its_job_keeps_its_results_and_can_make_them_again(cli, release):
    resumed = cli("run", "job.yaml")
    assert "skipped" in resumed.stdout
    assert ("--fresh" in resumed.stderr) == (release != clearhub.__version__)
    then = column("results/scan.regions.csv", "raw")
    assert "skipped" not in cli("run", "job.yaml", "--fresh").stdout
    assert column("results/scan.regions.csv", "raw") == pytest.approx(then)


@in_process()
def test_its_study_runs_in_its_folder(cli, release):
    then = column("study/results.csv", "psnr")
    said = cli("compare", "study.yaml").stderr
    assert ("Reused 2 of 2" in said) == (release == clearhub.__version__)
    assert column("study/results.csv", "psnr") == pytest.approx(then)
    fresh = clearhub.compare("study.yaml", fresh=True)
    assert [row["psnr"] for row in fresh] == pytest.approx(then)


def store(target):
    """Run a job and a study on photon counts, and keep all but the large pages."""
    clean, discs = images.discs(64, height=160, radii=[12])
    counts = 4 * np.random.default_rng(0).poisson(clean / 8)
    scan = clearhub.Image(np.uint16(counts), "YX", spacing={"X": 0.5, "Y": 0.5}, unit="um")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        clearhub.write("scan.tif", scan)
        clearhub.write("labels.tif", np.uint8(discs))
        Path("job.yaml").write_text(JOB)
        Path("study.yaml").write_text(STUDY)
        clearhub.run("job.yaml")
        clearhub.compare("study.yaml")
        clearhub.write("result.zarr", clearhub.read("results/scan.tif"))
        for file in [*Path().rglob("*.json"), *Path().rglob("*.csv")]:
            file.write_bytes(file.read_bytes().replace(bytes(Path.cwd()), b"/lab"))
        shutil.copytree(".", target, ignore=shutil.ignore_patterns("*.html", "*.tex", ".*"))


if __name__ == "__main__":
    store(STORED.resolve() / clearhub.__version__)
