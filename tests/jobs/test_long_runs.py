"""Large results: they go on where they stopped, and say beforehand what they need."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import clearhub
from clearhub.pipeline import driver

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
JOB = {"inputs": "raw.tif", "output": "out.tif", "tile": 32, "denoiser": "nlm", "sigma": 5}
KEPT = Path(".out.tif.unfinished")


@pytest.fixture
def tiles(monkeypatch, tmp_path):
    """Count the tiles that are worked on, and stop before the `last`."""
    monkeypatch.chdir(tmp_path)
    clearhub.write("raw.tif", np.float32(np.random.default_rng(0).normal(100, 5, (64, 160))))
    state = SimpleNamespace(done=0, last=None)
    apply = driver.apply

    def counted(*arguments):
        if state.done == state.last:
            raise KeyboardInterrupt
        state.done += 1
        return apply(*arguments)

    monkeypatch.setattr(driver, "apply", counted)
    return state


def stop_after(tiles, count, job):
    tiles.done = 0
    tiles.last = count
    with pytest.raises(KeyboardInterrupt):
        clearhub.run(job)
    tiles.done = 0
    tiles.last = None
    assert not Path("out.tif").exists()


@pytest.mark.parametrize("method", ["covariant", "guided", "plain"])
def test_it_goes_on_with_the_same_bits(tiles, method):
    job = JOB | {"method": method}
    [whole] = clearhub.run(job | {"output": "whole.tif"})
    all_tiles = tiles.done
    stop_after(tiles, 8, job)
    [resumed] = clearhub.run(job)
    assert tiles.done == all_tiles - 8
    assert (resumed["rho"], resumed["calls"]) == (whole["rho"], whole["calls"])
    np.testing.assert_array_equal(clearhub.read("out.tif").data, clearhub.read("whole.tif").data)
    assert not KEPT.exists()


@pytest.mark.parametrize("change", ["input", "setting", "fresh", "damage"])
def test_stale_parts_are_never_used(tiles, change):
    stop_after(tiles, 8, JOB)
    job = JOB | {"setting": {"seed": 1}, "fresh": {"fresh": True}}.get(change, {})
    if change == "input":
        clearhub.write("other.tif", clearhub.read("raw.tif").data[::-1])
        Path("other.tif").replace("raw.tif")
    if change == "damage":
        (KEPT / "estimate").write_bytes(bytes((KEPT / "estimate").stat().st_size))
        with (KEPT / "journal").open("a") as file:
            file.write('\n{"key": "cut sh')
    clearhub.run(job)
    redone = tiles.done
    clearhub.run(job | {"output": "whole.tif"})
    assert tiles.done == 2 * redone
    np.testing.assert_array_equal(clearhub.read("out.tif").data, clearhub.read("whole.tif").data)


@pytest.mark.parametrize(("width", "is_reused"), [("1", True), ("2", False)])
def test_a_strangers_tiles_are_used_only_if_one_comes_out_the_same(
    tiles, monkeypatch, width, is_reused
):
    monkeypatch.setenv("CLEARHUB_DEBUG", "1")  # It then runs in this process.
    Path("mine.py").write_text(
        "import os\nfrom scipy import ndimage\n"
        "def blur(y):\n    return ndimage.gaussian_filter(y, float(os.environ['WIDTH']))\n"
    )
    job = JOB | {"denoiser": "mine.py:blur", "method": "plain"}
    monkeypatch.setenv("WIDTH", "1")
    stop_after(tiles, 8, job)
    monkeypatch.setenv("WIDTH", width)
    clearhub.run(job)
    assert (tiles.done < 6) == is_reused
    clearhub.run(job | {"output": "whole.tif"})
    np.testing.assert_array_equal(clearhub.read("out.tif").data, clearhub.read("whole.tif").data)


def test_a_disk_that_is_too_small_is_refused_at_once(tiles, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=3 * 4 * 64 * 160))
    with pytest.raises(clearhub.InputError, match=r"needs 1 MB of disk.*another disk"):
        clearhub.run(JOB)
    assert tiles.done == 0
    assert [file.name for file in Path().iterdir()] == ["raw.tif"]


def test_a_dry_run_gives_the_needs(tiles, cli):
    [record] = clearhub.run(JOB, dry_run=True)
    assert record["needs"]["disk_bytes"] == 4 * 4 * 64 * 160
    assert record["needs"]["seconds"] > 0
    assert (
        "of memory, and up to 1 MB of disk"
        in cli("refit", "raw.tif", "-o", "o.tif", "--dry-run").stderr
    )
    assert [file.name for file in Path().iterdir()] == ["raw.tif"]


def test_a_large_table_of_regions_is_in_the_csv_alone(tiles, monkeypatch):
    monkeypatch.setattr("clearhub.jobs.records._MOST_MEANS", 3)
    clearhub.write("labels.tif", np.uint8(np.arange(160) // 40 + np.ones((64, 1))))
    clearhub.run(JOB | {"regions": "labels.tif", "resamples": 0, "report": True})
    assert json.loads(Path("out.tif.json").read_text())["regions"] == [
        {"label": n} for n in range(1, 5)
    ]
    assert len(Path("out.regions.csv").read_text("utf-8").splitlines()) == 5
