"""Other people's denoisers: the strength that they get, and a call into another interpreter."""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import cv2
import numpy as np
from scipy import signal
from skimage import data, restoration
from timing import seconds

import clearhub

FILTERS = {
    "scikit-image's NLM": lambda y, sigma: restoration.denoise_nl_means(
        y, 5, 6, h=0.8 * sigma, sigma=sigma
    ),
    "OpenCV's NLM": lambda y, sigma: cv2.fastNlMeansDenoising(
        np.rint(y).clip(0, 255).astype(np.uint8), None, sigma
    ),
    "OpenCV's bilateral filter": lambda y, sigma: cv2.bilateralFilter(
        y.astype(np.float32), -1, sigma, 3
    ),
    "SciPy's Wiener filter": lambda y, sigma: signal.wiener(y, 5, sigma**2),
}
IMAGES = [
    data.camera()[60:252, 160:352],
    data.chelsea().mean(2)[60:188, 120:248],
    data.coffee().mean(2)[80:208, 200:328],
    data.rocket().mean(2)[150:278, 250:378],
]
STRENGTHS = 2 * 2 ** (np.arange(-4, 13) / 4)


def decibels(result, clean):
    return -10 * np.log10(np.mean((result.refit - clean) ** 2))


def strengths():
    print("filter | median, worst dB below its best: at 2 | none | auto | most calls: none | auto")
    rng = np.random.default_rng(1)
    for name, function in FILTERS.items():
        rows = []
        for clean in IMAGES:
            for sigma in (15, 25):
                y = rng.normal(clean, sigma)
                runs = [
                    clearhub.refit(y, function, sigma=sigma, strength=strength)
                    for strength in (2, None, "auto", *STRENGTHS)
                ]
                scores = np.array([decibels(run, clean) for run in runs])
                rows.append([*(scores.max() - scores[:3]), runs[1].calls, runs[2].calls])
        worst = np.max(rows, axis=0)
        usual = np.median(rows, axis=0)
        cells = [f"{usual[n]:.1f}, {worst[n]:.1f}" for n in range(3)]
        cells += [f"{calls:.0f}" for calls in worst[3:]]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def another_interpreter():
    y = np.random.default_rng(0).normal(100, 10, (512, 512))
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "starts")
        source = Path(folder, "theirs.py")
        source.write_text(
            f"import os\nprint(os.getpid(), file=open({str(log)!r}, 'a'), flush=True)\n"
            "def blur(y):\n    return (y + y[::-1]) / 2\n"
        )
        here, there = (
            clearhub.linearize(y, f"{source}:blur", python=python, epsilon=0.1)
            for python in (None, sys.executable)
        )
        # With a fixed step, each product is one call.
        remote, local = seconds(lambda: there.jvp(y), lambda: here.jvp(y))
        starts = {*log.read_text().split()} - {str(os.getpid())}
    print(f"a call at 512² takes {1000 * (remote - local):.1f} ms more there (at most 20)")
    print(f"its process was started {len(starts)} time(s)")


if __name__ == "__main__":
    warnings.simplefilter("ignore", clearhub.ClearhubWarning)
    another_interpreter()
    strengths()
