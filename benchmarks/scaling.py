"""Tiles, memory, workers, a study and start-up: ``python benchmarks/scaling.py``.

It needs Linux, the `bm3d` extra and 4 GB of temporary disk.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import bm3d
import numpy as np
import tifffile
from timing import compare, photograph, seconds, show

import clearhub

CLEARHUB = [sys.executable, "-m", "clearhub"]


def peak_gigabytes(folder, side):
    """Refit a 16-bit TIFF from disk to disk, and give the command's peak resident memory."""
    tile = np.rint(photograph()[1] * 50 + 5000).astype(np.uint16)
    rows = (np.resize(tile[row % 512], side).tobytes() for row in range(side))
    tifffile.imwrite(
        path := folder / f"{side}.tif", rows, shape=(side, side), dtype="u2", rowsperstrip=1
    )
    words = ["refit", path, "-d", "tv", "-o", folder / "out.tif", "--overwrite"]
    # Through a small parent, because a child starts with its parent's peak.
    watch = "import os, sys; child = os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]); "
    watch += "print(os.wait4(child, 0)[2].ru_maxrss)"
    printed = subprocess.check_output([sys.executable, "-c", watch, *CLEARHUB, *words])
    return int(printed.split()[-1]) * 1024 / 1e9


def black_box(y):
    from scipy import ndimage

    for _ in range(60):
        y = y + 2 * ndimage.laplace(np.tanh(y / 255) * 8)
    return y


def study(folder):
    inputs = [f"sample:{name}" for name in ("camera", "astronaut", "brick", "cell")]
    request = {"inputs": inputs, "degrade": {"sigma": 25}, "strengths": [1, 1.5, 2]}
    request["denoisers"] = ["tv", "nlm", "bm3d-native"]
    clearhub.compare(request, output=tempfile.mkdtemp(dir=folder))


run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
numpy_alone = partial(run, [sys.executable, "-c", "import numpy"])
compare("clearhub --help / import numpy", partial(run, [*CLEARHUB, "--help"]), numpy_alone, 3)

y = photograph(3072)[1]
for name in ("tv", "bm3d-native"):
    tiled, whole = (partial(clearhub.refit, y, name, sigma=20, tile=side) for side in (1024, None))
    compare(
        f"{name} at 3072², tiles of 1024 / untiled", tiled, whole, 1.5, rounds=1, warm=name == "tv"
    )

y = photograph(2048)[1]
one, two = seconds(
    *(partial(clearhub.refit, y, black_box, tile=512, workers=n) for n in (1, 2)),
    rounds=1,
    warm=False,
)
show(f"black box, two workers / one [{two:.3f} s / {one:.3f} s]", two / one, 1 / 1.6)

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    package = partial(bm3d.bm3d, photograph(256, 25)[1], 25)
    compare(
        "study of 72 cases / bm3d package at 256²", partial(study, folder), package, 10, rounds=1
    )
    small, large = peak_gigabytes(folder, 3795), peak_gigabytes(folder, 12_000)
    show("tv on a 12,000² TIFF, peak GB", large, 1)
    show("peak memory at 10x pixels", large / small, 1.5)
print(f"{os.cpu_count()} cores")
