"""What the guided refit costs and buys: ``python benchmarks/guided.py``. It needs `scico`."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import data
from timing import compare

import clearhub
from clearhub.io import samples

SCRIPT = """import sys, tifffile
from skimage.restoration import denoise_tv_chambolle
tifffile.imwrite(sys.argv[2], denoise_tv_chambolle(tifffile.imread(sys.argv[1]), weight=0.1))"""

rng = np.random.default_rng(0)
counts = (4 * rng.poisson(data.camera() / 8)).astype(np.uint8)
plain = partial(clearhub.denoise, counts, "bm3d-native", noise=clearhub.Noise(gain=4))
compare("guided refit / plain bm3d-native", partial(clearhub.refit, counts), plain, 3)
for name in (None, "tv", "nlm"):
    runs = (
        partial(clearhub.audit, counts, name, shape="disc"),
        partial(clearhub.refit, counts, name),
    )
    compare(f"audit / refit, with {name or 'no options'}", *runs, 20)
with tempfile.TemporaryDirectory() as folder:
    clearhub.write(raw := Path(folder, "raw.tif"), counts)
    ours = ["-m", "clearhub", "refit", raw, "-o", Path(folder, "ours.tif"), "--overwrite"]
    theirs = ["-c", SCRIPT, raw, Path(folder, "theirs.tif")]
    runs = (partial(subprocess.check_output, [sys.executable, *each]) for each in (ours, theirs))
    compare("whole command / script with scikit-image's TV", *runs, 2.5)
    commands = [*ours, "--report"], ours
    runs = (partial(subprocess.check_output, [sys.executable, *each]) for each in commands)
    compare("whole command with --report / without", *runs, 1.5)

distance = np.hypot(*(np.indices((320, 320)) % 32 - 16))
photographs = [
    samples.load("camera"),
    samples.load("astronaut"),
    data.coins(),
    data.chelsea()[..., 1],
]
smooth = [data.cell(), data.brick()]
features = [2.0 * (distance <= 3), 2.0 * (distance <= 8), 5 * np.exp(-(distance**2) / 8)]
names = ["tv", "nlm", "bm3d-native", "ddid", "skimage-wavelet", "scico-dncnn"]


def guided(clean, denoiser):
    noise = np.random.default_rng(1).standard_normal(clean.shape, np.float32)
    return clearhub.refit(
        clean.astype(np.float32) + 25 * noise, denoiser, sigma=25, method="guided"
    )


def gain(clean, denoiser):
    result = guided(clean, denoiser)
    before, after = (np.mean((x - clean) ** 2) for x in (result.estimate, result.refit))
    return 10 * np.log10(before / after)


def kept(shape, denoiser):
    result, inside = guided(80 + 25 * shape, denoiser), shape >= shape.max() / 2
    heights = (x[inside].mean() - x[distance > 13].mean() for x in (result.estimate, result.refit))
    return " → ".join(f"{height / 25 / shape[inside].mean():.2f}" for height in heights)


print("denoiser | dB on photographs, cell, brick | discs of radius 3, of radius 8, spots")
for denoiser in [*names, partial(ndimage.median_filter, size=5)]:
    gains = [
        np.mean([gain(x, denoiser) for x in photographs]),
        *(gain(x, denoiser) for x in smooth),
    ]
    cells = [*(f"{value:+.2f}" for value in gains), *(kept(shape, denoiser) for shape in features)]
    print("|", " | ".join([f"`{denoiser}`" if denoiser in names else "5 × 5 median", *cells]), "|")
