"""Small files in formats that no library here writes."""

import itertools
import struct

import imagecodecs
import numpy as np


def write_czi(path, scenes, xml, compression=0):
    """Write scenes of the axes CZYX, each as two tiles side by side, far from the last scene."""

    blocks = []
    for s, scene in enumerate(scenes):
        channels, slices, height, width = scene.shape
        for c, z, m in itertools.product(range(channels), range(slices), range(2)):
            half = width // 2
            spans = {"X": (900 * s + m * half, half), "Y": (0, height), "Z": (z, 1), "C": (c, 1)}
            blocks.append(
                (scene[c, z, :, m * half :][:, :half], spans | {"S": (s, 1), "M": (m, 1)})
            )
    write_subblocks(path, blocks, xml, compression)


def write_subblocks(path, blocks, xml="<a/>", compression=0):
    """Write a CZI file of planes, each with the start and the length of its box on each axis."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    content, entries = b"", []
    for plane, spans in blocks:
        pixels, stored = plane.astype("<u2").tobytes(), dict(zip("YX", plane.shape, strict=True))
        if compression:
            pixels = b"\3\1\1" + imagecodecs.zstd_encode(pixels[::2] + pixels[1::2])
        start = b"DV", 1, 544 + len(content), 0, compression, 0, 0, b"", len(spans)
        entry = struct.pack("<2siqiiBB4si", *start) + b"".join(
            struct.pack("<4siifi", a.encode(), at, n, 0, stored.get(a, n))
            for a, (at, n) in spans.items()
        )
        entries.append(entry)
        head = (struct.pack("<iiq", 0, 0, len(pixels)) + entry).ljust(256, b"\0")
        content += segment(b"ZISRAWSUBBLOCK", head + pixels)
    text = xml.encode()
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(text), 0) + text)
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    at = 544 + len(content)
    header = struct.pack("<iiii16s16siqqiq", 1, 0, 0, 0, b"", b"", 0, at + len(metadata), at, 0, 0)
    path.write_bytes(
        segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + content + metadata + directory
    )


def write_lif(path, images, attachments=""):
    """Write 8-bit images, each given with its dimensions from the last: (number, length, unit)."""
    laid_out = []
    for data, dimensions in images:
        axes = zip(dimensions, data.shape[::-1], data.strides[::-1], strict=True)
        own = [(*dimension, count, step) for dimension, count, step in axes]
        laid_out.append((np.ascontiguousarray(data).tobytes(), own, [(0, 0, "Green")]))
    write_lif_blocks(path, laid_out, attachments)


def write_lif_blocks(path, images, attachments=""):
    """Write bytes with axes (number, length, unit, count, step) and channels (start, tag, LUT)."""
    elements, blocks = "", b""
    for n, (data, axes, channels) in enumerate(images):
        described = "".join(
            f'<DimensionDescription DimID="{number}" NumberOfElements="{count}" Origin="0" '
            f'Length="{length}" Unit="{unit}" BitInc="0" BytesInc="{step}"/>'
            for number, length, unit, count, step in axes
        )
        listed = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="8" Min="0" Max="255" '
            f'Unit="" LUTName="{table}" IsLUTInverted="0" BytesInc="{start}" BitInc="0" '
            'NameOfMeasuredQuantity=""/>'
            for start, tag, table in channels
        )
        elements += (
            f'<Element Name="image {n}" UniqueID="{n}"><Data><Image><ImageDescription><Channels>'
            f"{listed}</Channels>"
            f"<Dimensions>{described}</Dimensions></ImageDescription>{attachments}</Image></Data>"
            f'<Memory Size="{len(data)}" MemoryBlockID="MemBlock_{n}"/></Element>'
        )
        name = f"MemBlock_{n}".encode("utf-16-le")
        blocks += struct.pack(
            "<IIBQBI", 0x70, 14 + len(name), 0x2A, len(data), 0x2A, len(name) // 2
        )
        blocks += name + data
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, 5 + len(xml), 0x2A, len(xml) // 2) + xml + blocks)
