"""Print the seconds that vapoursynth-bm3dcpu takes for both stages. `filters.py` runs this."""

import sys
import time

import numpy as np
import vapoursynth as vs

y = np.load(sys.argv[1]) / 255
# Its σ is on a scale of its own. Step and range are those of the published algorithm.
options = {"sigma": float(sys.argv[2]) / 0.75, "block_step": 3, "bm_range": 16}


def fill(n, f):
    frame = f.copy()
    np.asarray(frame[0])[:] = y
    return frame


def run():
    start = time.perf_counter()
    blank = vs.core.std.BlankClip(width=y.shape[1], height=y.shape[0], format=vs.GRAYS, length=1)
    clip = blank.std.ModifyFrame(blank, fill)
    pilot = vs.core.bm3dcpu.BM3D(clip, **options)
    vs.core.bm3dcpu.BM3D(clip, ref=pilot, **options).get_frame(0)
    return time.perf_counter() - start


print(min(run() for _ in range(5)))
