import hashlib

import numpy as np
import pytest

from clearhub.errors import InputError, OutputError
from clearhub.io import atomic, fingerprint, remove_leftovers, write


@pytest.mark.parametrize("name", ["a.tif", "a" * 250])
def test_a_file_appears_only_at_the_end(tmp_path, name):
    (tmp_path / "usual").touch()
    with atomic(tmp_path / name) as temporary:
        temporary.write_text("new")
        assert (temporary.name[0], temporary.suffix) == (".", ".part")
        assert not (tmp_path / name).exists()
    assert (tmp_path / name).read_text() == "new"
    assert (tmp_path / name).stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_an_interruption_keeps_the_old_file(tmp_path):
    def interrupted():
        with atomic(tmp_path / "a") as temporary:
            temporary.write_text("new")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [item.read_text() for item in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["a.tif", "a.npy", "a.zarr"])
@pytest.mark.parametrize("length", [100, 100_000])
def test_a_full_disk_leaves_nothing(tmp_path, name, length):
    resource = pytest.importorskip("resource", reason="Windows cannot limit a file's size")
    data = np.random.default_rng(0).random(length)
    write(tmp_path / name, data)
    before, limits = fingerprint([tmp_path]), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (700, limits[1]))
    try:
        with pytest.raises(OutputError, match="could not be written"):
            write(tmp_path / name, data + 1, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert fingerprint([tmp_path]) == before


def test_a_missing_folder_is_an_output_error(tmp_path):
    with pytest.raises(OutputError, match="folder exists"):
        write(tmp_path / "absent" / "a.tif", np.ones(3))


def test_only_the_leftovers_of_that_path_are_removed(tmp_path):
    left = {}
    for name in ("a[1].tif", "a[1].tif.json"):
        with atomic(tmp_path / name) as left[name]:
            left[name].touch()
        left[name].mkdir()
    remove_leftovers(tmp_path / "a[1].tif")
    assert {item.name for item in tmp_path.iterdir()} == {*left, left["a[1].tif.json"].name}


def test_fingerprints_follow_the_content(tmp_path):
    (tmp_path / "a").write_bytes(b"one")
    (tmp_path / "b").write_bytes(b"two")
    assert fingerprint([tmp_path / "a"]) == hashlib.sha256(b"one").hexdigest()
    both, folder = fingerprint([tmp_path / "a", tmp_path / "b"]), fingerprint([tmp_path])
    (tmp_path / "b").rename(tmp_path / "c")
    assert fingerprint([tmp_path / "a", tmp_path / "c"]) == both
    assert fingerprint([tmp_path]) != folder
    (tmp_path / "c").write_bytes(b"three")
    assert fingerprint([tmp_path / "a", tmp_path / "c"]) != both
    with pytest.raises(InputError, match="cannot be read"):
        fingerprint([tmp_path / "b"])
