"""Pairing by name, paths on other systems, and growth with the number of labels."""

import csv
import json
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import clearhub
from clearhub.jobs import paths
from clearhub.jobs.pairing import Partners
from clearhub.jobs.store import protect
from support import images


def pair(folder, inputs, others, *, only=None):
    for name in [*(f"in/{n}" for n in inputs.split()), *(f"labels/{n}" for n in others.split())]:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    files = [folder / "in" / name for name in (only or inputs).split()]
    return Partners(folder / "labels", files).of(files[-1]).name


@pytest.mark.parametrize(
    ("inputs", "others", "expected"),
    [
        ("a.tif", "a.png b.png", "a.png"),
        ("a.ome.tif", "a.tif", "a.tif"),
        ("a.noisy.tif", "a.reference.tif b.reference.tif", "a.reference.tif"),
        ("a.tif", "a.labels.tif", "a.labels.tif"),
        ("a.noisy1.tif a.noisy2.tif", "a.reference.tif", "a.reference.tif"),
        ("d_0.1uM.tif d_0.5uM.tif", "d_0.1uM.mask.tif d_0.5uM.mask.tif", "d_0.5uM.mask.tif"),
        ("c.x.raw.tif c.y.raw.tif", "c.x.mask.tif c.y.mask.tif", "c.y.mask.tif"),
    ],
)
def test_pairs(tmp_path, inputs, others, expected):
    assert pair(tmp_path, inputs, others) == expected


@pytest.mark.parametrize(
    ("inputs", "others", "only"),
    [
        ("drug_0.1uM.tif drug_0.5uM.tif", "drug_0.1uM.tif", None),
        ("drug_0.5uM.tif", "drug_0.1uM.tif", None),
        ("m.left.tif m.right.tif", "m.left.tif", None),
        ("m.left.tif m.right.tif", "m.left.tif", "m.right.tif"),
        ("m.left.tif m.right.tif", "m.left.mask.tif", None),
        ("m.left.tif m.right.tif", "m.mask.tif", None),
        ("c.day2.tif", "c.day1.tif", None),
        ("a.noisy.tif", "a.cells.tif a.nuclei.tif", None),
    ],
)
def test_a_doubt_is_an_error(tmp_path, inputs, others, only):
    with pytest.raises(clearhub.InputError, match=r"(no file|several files.*) to go with"):
        pair(tmp_path, inputs, others, only=only)


def test_a_folder_of_labels_is_listed_once(cli, monkeypatch):
    for folder in ("in", "labels"):
        Path(folder).mkdir()
        for n in range(20):
            np.save(f"{folder}/{n}.npy", np.ones((8, 8)))
    listed, real = [], Path.iterdir
    monkeypatch.setattr(Path, "iterdir", lambda path: listed.append(path.name) or real(path))
    cli("refit", "in", "--regions", "labels", "-o", "out", "--dry-run")
    assert listed.count("labels") == 1


def test_labels_that_differ_in_each_frame_get_a_row_each(cli):
    labels = np.zeros((40, 16, 16), np.uint16)
    labels[:, :4], labels[:, -4:] = np.arange(1, 81).reshape(2, 40, 1, 1)
    np.save("y.npy", y := images.noisy(100.0 + labels)), np.save("labels.npy", labels)
    flags = "--axes", "TYX", "--sigma", 20, "--regions", "labels.npy", "--resamples", 0
    record = json.loads(
        cli("refit", "y.npy", "-d", "tikhonov", *flags, "-o", "x.tif", "--json").stdout
    )
    rows = list(csv.DictReader(Path("x.regions.csv").read_text("utf-8").splitlines()))
    assert [(int(row["label"]), int(row["frame"])) for row in rows] == [
        (n + 1, n % 40) for n in range(80)
    ]
    assert [float(row["raw"]) for row in rows] == pytest.approx(
        [y[labels == n + 1].mean() for n in range(80)]
    )
    assert (record["regions"][45]["frames"], record["regions"][45]["area"]) == ([5], [64])


def test_a_drive_without_file_numbers(tmp_path, monkeypatch):
    (one := tmp_path / "a.tif").touch(), (other := tmp_path / "b.tif").touch()
    real = Path.stat
    monkeypatch.setattr(
        Path,
        "stat",
        lambda path, **options: os.stat_result(
            (real(path, **options)[0], 0, *real(path, **options)[2:])
        ),
    )
    protect([one], [other])
    with pytest.raises(clearhub.InputError, match="would replace the input"):
        protect([one], [tmp_path / "." / "a.tif"])


def test_the_home_folder_on_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "os", SimpleNamespace(name="nt", path=os.path))
    assert paths.absolute("~/a.tif", tmp_path) == Path.home().resolve() / "a.tif"
