"""Check a GPU against the CPU, and time it beside its peers: ``python benchmarks/gpu.py``.

It needs CuPy. A peer that is missing or fails is named in the table: ``cucim-cu13``,
``bm3d-triton``, and ``vapoursynth`` with ``vapoursynth-bm3dcuda`` and ``vapoursynth-nlm-cuda``.
"""

import argparse
import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import cupy
import numpy as np
from timing import photograph, seconds

import clearhub

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--side", type=int, default=2048, help="of the image; frames have a quarter")
parser.add_argument("--frames", type=int, default=256)
parser.add_argument("--profile", action="store_true", help="show where the host's time goes")
asked = parser.parse_args()

SIGMA = 25
#: The CPU takes only so many of the movie's frames, and its time is scaled up.
ON_CPU = min(16, asked.frames)
#: A BM3D peer is of like quality if it is within so many dB of ours.
LIKE = 0.3

clean, y = photograph(asked.side, SIGMA)
there, rows = cupy.asarray(y), []
frame = photograph(asked.side // 4, 0)[0]
movie = frame + SIGMA * np.random.default_rng(0).standard_normal((asked.frames, *frame.shape), "f4")


def on_gpu(function, rounds=3):
    def finished():
        function()
        cupy.cuda.runtime.deviceSynchronize()

    return seconds(finished, rounds=rounds)[0]


def psnr(x):
    return 10 * np.log10(255**2 / np.mean((x - clean) ** 2))


def add(what, found, against, value, most):
    verdict = (
        "" if value is None else f"{value:.2g}, {'within' if value <= most else 'OVER'} {most:g}"
    )
    rows.append((what, found, against, verdict))
    print(*rows[-1], file=sys.stderr, flush=True)  # Should the run be cut short.


def attempt(name, peer):
    """Give a peer's name, seconds and image, or None."""
    try:
        return name, *peer()
    except Exception as error:
        said = (getattr(error, "stderr", None) or str(error)).strip().splitlines()[-1]
        add(name, "did not run", said[-48:], None, None)


def beside(what, ours, peer, most):
    name, theirs, _ = peer or ("no peer", None, None)
    against = f"{name}, {theirs:.3f} s" if peer else name
    add(what, f"{ours:.3f} s", against, theirs and ours / theirs, most)


def cucim():
    from cucim.skimage.restoration import denoise_tv_chambolle

    return on_gpu(partial(denoise_tv_chambolle, there, weight=SIGMA, eps=0, max_num_iter=200)), None


def triton():
    import torch
    from bm3d_triton import denoise

    image = torch.tensor(y / 255, device="cuda")[None, None]
    run = partial(denoise, image, sigma=SIGMA / 255, two_step=True)
    return on_gpu(run), 255 * run()[0, 0].cpu().numpy()


def vapoursynth(plugin):
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "y.npy"), y)
        words = sys.executable, Path(__file__).with_name("vapoursynth_peer.py"), path, str(SIGMA)
        done = subprocess.run(
            [*words, plugin], capture_output=True, text=True, check=True, timeout=40
        )
        return float(done.stdout), np.load(path)


def check(what, data, denoiser=None, **options):
    run = partial(clearhub.refit, denoiser=denoiser, **options)
    expected, (first, again) = run(data), (run(cupy.asarray(data)) for _ in range(2))
    is_same = first.denoiser == expected.denoiser and bool((first.refit == again.refit).all())
    gap = np.sqrt(np.mean((first.refit.get() - expected.refit) ** 2)) / SIGMA
    add(what, "repeats" if is_same else "DIFFERS", "σ rms from the CPU's", gap, 5e-3)


small = y[:200, :232]
for name in ("tv", "nlm", "ddid", "bm3d-native"):
    check(f"{name} refit", small, name, sigma=SIGMA)
check("no options", small)
check("no options, colour", np.moveaxis(movie[:3, :96, :96], 0, -1), axes="YXS")
check("no options, a movie", movie[:20, :64, :64], axes="TYX")
check("no options, a stack", movie[:12, :64, :64])
check("tv refit, a volume", movie[:12, :64, :64], "tv", sigma=SIGMA)
check("no options, a blur", small[:96, :96], operator={"blur": {"std": 1.2}})

refit = partial(clearhub.refit, there, sigma=SIGMA)
beside("whole tv refit", on_gpu(partial(refit, "tv")), attempt("cuCIM, 200 iterations", cucim), 0.5)

plain = partial(clearhub.denoise, there, "bm3d-native", sigma=SIGMA)
ours, peers = psnr(plain().get()), {"bm3dcuda": partial(vapoursynth, "bm3dcuda"), "triton": triton}
ran = [*filter(None, map(attempt, peers, peers.values()))]
for name, took, image in ran:
    add(name, f"{took:.3f} s", f"{psnr(image):.2f} dB, ours {ours:.2f}", None, None)
alike = [peer for peer in ran if psnr(peer[2]) > ours - LIKE]
beside("plain bm3d-native", on_gpu(plain), min(alike, key=lambda peer: peer[1], default=None), 1)

peer = attempt("nlm_cuda, plain", partial(vapoursynth, "nlm_cuda"))
beside("whole nlm refit", on_gpu(partial(refit, "nlm")), peer, 3)

cores = f"ours on {os.cpu_count()} cores"
peer = cores, *seconds(partial(clearhub.refit, y), rounds=1, warm=False), None
beside("no options", on_gpu(partial(clearhub.refit, there)), peer, 0.05)
beside("the same, σ given", on_gpu(refit), peer, 0.05)

in_time = partial(clearhub.refit, axes="TYX")
[part] = seconds(partial(in_time, movie[:ON_CPU]), rounds=1, warm=False)
peer = f"{cores}, from {ON_CPU} frames", part * asked.frames / ON_CPU, None
beside(f"{asked.frames} frames", on_gpu(partial(in_time, cupy.asarray(movie)), 1), peer, 0.05)

if asked.profile:
    (profile := cProfile.Profile()).runcall(clearhub.refit, there)
    pstats.Stats(profile).sort_stats("cumtime").print_stats(40)
card = cupy.cuda.runtime.getDeviceProperties(there.device.id)["name"].decode()
print(f"\n{card}, CuPy {cupy.__version__}, {asked.side}² at σ = {SIGMA}")
for row in rows:
    print("{:22} | {:12} | {:48} | {}".format(*row))
