import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_array_equal

from clearhub.errors import InputError
from clearhub.io import inspect, read


def png(path, width, height, depth, kind, rows, interlace=0, **chunks):
    header = struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, interlace)
    data = zlib.compress(b"".join(b"\0" + row for row in rows))
    content = b"\x89PNG\r\n\x1a\n"
    for name, body in {"IHDR": header, **chunks, "IDAT": data, "IEND": b""}.items():
        chunk = name.encode() + body
        content += struct.pack(">I", len(body)) + chunk + struct.pack(">I", zlib.crc32(chunk))
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_png_keeps_its_depth(tmp_path, dtype, samples):
    data = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (5, 6, *samples), dtype)
    (tmp_path / "misnamed.tif").write_bytes(imagecodecs.png_encode(data))
    image = read(tmp_path / "misnamed.tif")
    assert_array_equal(image.data, data, strict=True)
    assert (image.axes, image.alpha) == ("YXS"[: data.ndim], samples in ((2,), (4,)))


@pytest.mark.parametrize(
    ("depth", "kind", "row", "chunks", "expected"),
    [
        (1, 0, b"\x40", {}, [0, 1]),
        (2, 0, b"\x70", {}, [1, 3]),
        (4, 0, b"\x3f", {"tRNS": b"\0\x03"}, [[3, 0], [15, 255]]),
        (16, 0, b"\1\0\0\7", {"tRNS": b"\0\7"}, [[256, 65535], [7, 0]]),
        (8, 0, b"\x10\x80", {"gAMA": struct.pack(">I", 100000)}, [16, 128]),
        (8, 2, b"\1\2\3\4\5\6", {"tRNS": b"\0\1\0\2\0\3"}, [[1, 2, 3, 0], [4, 5, 6, 255]]),
        (4, 3, b"\x10", {"PLTE": b"\1\2\3\4\5\6"}, [[4, 5, 6], [1, 2, 3]]),
        (8, 3, b"\1\0", {"PLTE": b"\1\2\3\4\5\6", "tRNS": b"\7"}, [[4, 5, 6, 255], [1, 2, 3, 7]]),
        (8, 3, b"\1\0", {"PLTE": b"\3\3\3\5\5\5"}, [5, 3]),
        (8, 3, b"\1\0", {"PLTE": b"\3\3\3\5\5\5", "tRNS": b"\7"}, [[5, 255], [3, 7]]),
    ],
)
def test_png_features(tmp_path, depth, kind, row, chunks, expected):
    image = read(png(tmp_path / "a.png", 2, 1, depth, kind, [row], **chunks))
    assert (image.data.tolist(), image.alpha) == ([expected], "tRNS" in chunks)


def test_interlaced_png(tmp_path, caplog):
    path = png(tmp_path / "a.png", 2, 2, 8, 0, [b"\1", b"\2", b"\3\4"], interlace=1)
    assert read(path).data.tolist() == [[1, 2], [3, 4]]
    assert not caplog.records


def test_png_that_is_refused(tmp_path):
    with pytest.raises(InputError, match="claims 50000 x 50000"):
        inspect(png(tmp_path / "a.png", 50000, 50000, 8, 0, [b"\0"]))
    with pytest.raises(InputError, match="animated"):
        inspect(png(tmp_path / "a.png", 1, 1, 8, 0, [b"\0"], acTL=struct.pack(">II", 2, 0)))
    with pytest.raises(InputError, match="damaged"):
        read(png(tmp_path / "a.png", 1, 5, 8, 0, [b"\0"]))


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg_is_turned_upright(tmp_path, mode):
    data = np.zeros((16, 32), "u1")
    data[:, :16] = 200
    exif = PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.fromarray(data).convert(mode).save(tmp_path / "a.jpg", exif=exif)
    upright = np.atleast_3d(read(tmp_path / "a.jpg").data)[..., 0]
    np.testing.assert_allclose(upright, np.rot90(data, -1).astype(float), atol=2)


def test_cmyk_jpeg_is_refused(tmp_path):
    PIL.Image.new("CMYK", (8, 8)).save(tmp_path / "a.jpg")
    with pytest.raises(InputError, match="CMYK"):
        inspect(tmp_path / "a.jpg")


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_a_truncated_picture_is_refused(tmp_path, name):
    path = tmp_path / name
    PIL.Image.fromarray(np.random.default_rng(0).integers(0, 256, (40, 40), "u1")).save(path)
    whole = path.read_bytes()
    for length in range(8, len(whole) - 4, 97):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged"):
            inspect(path)


@pytest.mark.parametrize(
    ("content", "message"), [(None, "does not exist"), (b"", "empty"), (b"P5 1 1", "not a TIFF")]
)
def test_what_is_no_image(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.tif.*{message}"):
        read(tmp_path / "a.tif")
