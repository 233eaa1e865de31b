"""`bm3d-native` and `ddid` beside their peers: ``python benchmarks/filters.py [PYTHON]``.

It needs the `bm3d` extra. PYTHON is an interpreter (3.12 or later) with numpy, ``vapoursynth==76``
and ``vapoursynth-bm3dcpu``; without it that peer is left out.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import bm3d
import numpy as np
from timing import compare, peak_bytes, photograph, seconds, show

import clearhub

refit, denoise = partial(clearhub.refit, sigma=25), partial(clearhub.denoise, sigma=25)
images = {side: photograph(side, 25)[1] for side in (256, 512, 810, 1620, 2048)}
native = seconds(*(partial(f, images[512], "bm3d-native") for f in (denoise, refit)))
ddid = seconds(*(partial(f, images[256], "ddid") for f in (denoise, refit)), rounds=2)
package = seconds(*(partial(bm3d.bm3d, images[side], 25) for side in (512, 256)), rounds=1)
for what, ours, theirs, target in [
    ("bm3d-native plain, 512²", native[0], package[0], 0.1),
    ("bm3d-native refit, 512²", native[1], package[0], 0.2),
    ("ddid plain, 256²", ddid[0], package[1], 1),
    ("ddid refit, 256²", ddid[1], package[1], None),
]:
    show(f"{what} / bm3d package [{ours:.3f} s / {theirs:.3f} s]", ours / theirs, target)

sizes = (partial(f, images[512], "ddid") for f in (refit, denoise))
compare("ddid refit / own plain, 512²", *sizes, 3.5, rounds=2)

if len(sys.argv) > 1:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "y.npy"), images[512])
        script = Path(__file__).with_name("vapoursynth_peer.py")
        peer = float(subprocess.check_output([sys.argv[1], script, path, "25", "bm3dcpu"]))
    show(f"bm3d-native plain / bm3dcpu [{native[0]:.3f} s / {peer:.3f} s]", native[0] / peer)

for name, run, small, large in [("bm3d-native", refit, 512, 1620), ("ddid", denoise, 256, 810)]:
    sizes = (partial(run, images[side], name) for side in (large, small))
    compare(f"{name} 10x pixels", *sizes, 13, rounds=2)
show(
    "bm3d-native refit of 2048², GB",
    peak_bytes(partial(refit, images[2048], "bm3d-native")) / 1e9,
    1.5,
)
