"""Raw files that are read and written in parts."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from clearhub.errors import OutputError
from clearhub.io import DiskArray
from clearhub.io.limits import memory_size


def random_index(rng, shape):
    def item(n):
        low, high = sorted(rng.integers(0, n + 2, 2).tolist())
        return [slice(None), slice(low, high), slice(-low, None), low % n - n][rng.integers(4)]

    return tuple(map(item, shape))


@pytest.mark.parametrize("shape", [(9,), (5000,), (7, 2100), (40, 50, 3), (3, 2, 50, 45)])
@pytest.mark.parametrize("band", [100, 2**23])
def test_it_behaves_as_an_array(tmp_path, monkeypatch, shape, band):
    monkeypatch.setattr("clearhub.io.lazy.BAND_BYTES", band)
    rng = np.random.default_rng(0)
    expected, array = np.zeros(shape, "i2"), DiskArray.create(tmp_path / "a", shape, ">i2")
    for _ in range(30):
        index = random_index(rng, shape)
        array[index] = expected[index] = rng.integers(-999, 999, expected[index].shape)
        index = random_index(rng, shape)
        assert_array_equal(pickle.loads(pickle.dumps(array))[index], expected[index], strict=True)
    assert (tmp_path / "a").read_bytes() == expected.tobytes()


def test_threads_may_write_the_channels_of_the_same_pixels(tmp_path):
    array = DiskArray.create(tmp_path / "a", (200, 200, 8), "f4")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda c: array.__setitem__((slice(None), slice(None), c), c), range(8)))
    assert (array[:, :, :] == np.arange(8)).all()


@pytest.mark.parametrize("index", [0, (0,), (0, 4), (-4, 0), (0, slice(0, 4, 2))])
def test_other_indices_are_refused(tmp_path, index):
    with pytest.raises(IndexError):
        DiskArray.create(tmp_path / "a", (3, 4), "u1")[index]


def test_a_file_that_cannot_be_made_is_an_output_error(tmp_path):
    with pytest.raises(OutputError, match="has room"):
        DiskArray.create(tmp_path / "absent" / "a", (3, 4), "u1")


def test_memory_size_respects_the_address_space(monkeypatch):
    resource = pytest.importorskip("resource", reason="Windows has no ulimit")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (2**20, -1))
    assert memory_size() == 2**20
