"""ImageJ files whose header counts more planes than they hold."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import clearhub
from clearhub import io

PLANES = np.random.default_rng(0).integers(0, 4096, (30, 6, 7), dtype="u2")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def write(path, planes, header, *, apart=False, **options):
    """Write the pixels in one block, as ImageJ does, or else each behind its own page."""
    description = "\n".join(["ImageJ=1.54f", *header.split(), ""])
    options = {"description": description, "metadata": None, "photometric": "minisblack"} | options
    with tifffile.TiffWriter(path) as tiff:
        for part in planes if apart else [planes]:
            tiff.write(part, **options)


def check(path, expected, axes, note):
    with pytest.warns(clearhub.ClearhubWarning, match=note) as caught:
        image = clearhub.read(path)
    assert [each.message.kind for each in caught] == ["file"]
    assert image.axes == axes
    assert_array_equal(image.data, expected, strict=True)
    streamed = io.stream(io.inspect(path), path.parent).data
    assert_array_equal(streamed[(slice(None),) * len(axes)], expected)
    assert len(io.inspect(path, axes=axes).notes) == 1
    return image


@pytest.mark.parametrize("storage", [{}, {"apart": True}, {"compression": "zlib"}])
@pytest.mark.parametrize(
    ("header", "held", "shape", "axes", "note"),
    [
        ("images=30 frames=30", 10, (10,), "T", "10 of the 30 planes"),
        ("images=30 frames=30", 29, (29,), "T", "29 of the 30 planes"),
        ("images=30 frames=30", 1, (), "", "1 of the 30 planes"),
        ("images=5 slices=5", 2, (2,), "Z", "2 of the 5 planes"),
        ("images=30 channels=2 slices=3 frames=5", 12, (2, 3, 2), "TZC", "12 of the 30"),
        ("images=30 channels=2 slices=3 frames=5", 17, (2, 3, 2), "TZC", "last 5 were left out"),
        ("images=30 channels=2 slices=3 frames=5", 5, (2, 2), "ZC", "last 1 were left out"),
        ("images=30 channels=2 frames=15 order=tzc", 15, (15,), "T", "15 of the 30"),
    ],
)
def test_the_whole_frames_are_read(path, storage, header, held, shape, axes, note):
    write(path, PLANES[:held], header, **storage)
    check(path, PLANES[: int(np.prod(shape))].reshape(*shape, 6, 7), f"{axes}YX", note)


def test_colour_frames_keep_their_calibration(path):
    colour = PLANES.astype("u1").reshape(10, 6, 7, 3)
    write(path, colour, "images=30 frames=30 finterval=0.5", photometric="rgb")
    assert check(path, colour, "TYXS", "10 of the 30").frame_interval == 0.5


def test_a_block_behind_one_page_must_end_with_a_whole_plane(path):
    tifffile.imwrite(path, PLANES, imagej=True, truncate=True, metadata={"axes": "TYX"})
    ten = path.read_bytes()[: -PLANES[10:].nbytes]
    path.write_bytes(ten)
    check(path, PLANES[:10], "TYX", "10 of the 30")
    path.write_bytes(ten[:-9])
    with pytest.raises(clearhub.InputError, match="truncated"):
        clearhub.read(path)


def test_a_cut_page_is_refused(path):
    write(path, PLANES[:10], "images=30 frames=30", apart=True)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(clearhub.InputError, match="truncated"):
        clearhub.read(path)


def test_its_result_has_a_label_for_each_plane(path):
    labels = [f"frame {n}" for n in range(30)]
    tags = tifffile.imagej_metadata_tag({"Labels": labels}, "<")
    write(path, PLANES[:10], "images=30 frames=30", extratags=tags)
    image = check(path, PLANES[:10], "TYX", "10 of the 30")
    clearhub.write(path, image.data, like=image, overwrite=True)
    with tifffile.TiffFile(path) as tiff:
        assert tiff.imagej_metadata["Labels"] == labels[:10]
