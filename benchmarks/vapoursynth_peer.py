"""Time a VapourSynth filter: ``vapoursynth_peer.py NOISY.npy SIGMA PLUGIN``.

Other scripts run this. It prints the seconds of a frame, which comes from the host, and writes the
result over the input.
"""

import sys
import time

import numpy as np
import vapoursynth as vs

path, sigma, plugin = sys.argv[1:]
y = np.load(path) / 255


def fill(n, f):
    frame = f.copy()
    np.asarray(frame[0])[:] = y
    return frame


blank = vs.core.std.BlankClip(width=y.shape[1], height=y.shape[0], format=vs.GRAYS, length=6)
clip = blank.std.ModifyFrame(blank, fill)
if plugin == "nlm_cuda":
    clip = vs.core.nlm_cuda.NLMeans(clip, d=0, a=10, s=3)
else:
    # Its σ is on a scale of its own. Step and range are those of the published algorithm.
    options = {"sigma": float(sigma) / 0.75, "block_step": 3, "bm_range": 16}
    bm3d = getattr(vs.core, plugin).BM3D
    clip = bm3d(clip, ref=bm3d(clip, **options), **options)

seconds = []
for n in range(len(clip)):
    start = time.perf_counter()
    frame = clip.get_frame(n)
    seconds.append(time.perf_counter() - start)
np.save(path, 255 * np.asarray(frame[0]))
print(min(seconds))
