"""The accuracy figures of the manual: ``python benchmarks/accuracy.py``."""

import numpy as np
from scipy import ndimage
from skimage import data
from timing import show

import clearhub
from clearhub.io import samples

rng = np.random.default_rng(0)
PHOTOGRAPHS = [samples.load(name) * 1.0 for name in ("camera", "astronaut", "brick", "cell")]
PHOTOGRAPHS += [data.camera() * 1.0, data.coins() * 1.0, data.gravel() * 1.0, data.grass() * 1.0]


def noisy(clean, sigma=20):
    return (clean + sigma * rng.standard_normal(clean.shape)).astype(np.float32)


def psnr(x, clean):
    return 10 * np.log10(255**2 / np.mean((x - clean) ** 2))


def worst(what, ratios):
    errors = 100 * np.abs(np.array(ratios) - 1)
    print(f"{what}: median {np.median(errors):.1f} % off, worst {errors.max():.1f} %")


for padded in (0, 0.6):
    ratios = []
    for clean, sigma in [(clean, sigma) for clean in PHOTOGRAPHS for sigma in (15, 25, 50)]:
        y = noisy(clean, sigma)
        y[:, : int(padded * y.shape[1])] = 0
        ratios.append(clearhub.estimate_noise(y).sigma / sigma)
    worst(f"sigma, {padded:.0%} padded", ratios)
for peak in (10, 100, 1000):
    frames = [
        3 * rng.poisson(x / 255 * peak) + 100 + rng.normal(0, 2, x.shape) for x in PHOTOGRAPHS
    ]
    worst(
        f"gain, peak {peak}",
        [clearhub.estimate_noise(y, "poisson-gaussian").gain / 3 for y in frames],
    )

clean, mask = samples.discs((128, 128))
y = noisy(clean)
for name in ("tv", "nlm", "bm3d-native", "ddid", "skimage-tv-bregman"):
    r = clearhub.refit(y, name, sigma=20)
    kept = [
        (x[mask].mean() - x[~mask].mean()) / 60
        for x in (r.estimate, r.refit, r.estimate + r.correction)
    ]
    print(name, "keeps (plain, refit, rho=1):", np.round(kept, 2), f"rho {r.rho:.2f}")

for name in ("tv", "nlm"):
    losses = []
    for clean in PHOTOGRAPHS[:4]:
        y, strengths = noisy(clean), [*2 ** np.arange(0, 3.1, 0.2), "auto"]
        scores = [
            psnr(clearhub.refit(y, name, sigma=20, strength=g).refit, clean) for g in strengths
        ]
        losses.append(max(scores[:-1]) - scores[-1])
    print(f"auto strength, {name}: loses {np.mean(losses):.2f} dB, worst {max(losses):.2f}")

labels = ndimage.label(np.hypot(*(np.indices((128, 128)) % 32 - 16)) <= 4)[0]
for height in (10, 3, 1.5):
    clean = 100 + 20 * height * (labels > 0)
    results = [
        clearhub.refit(noisy(clean), "tv", sigma=20, regions=labels, resamples=20)
        for _ in range(25)
    ]
    means, bars = (
        np.array([[row[k] for row in r.regions] for r in results]) for k in ("refit", "std")
    )
    pixels = np.sqrt(
        np.mean([r.std**2 for r in results]) / np.var([r.refit for r in results], 0, ddof=1).mean()
    )
    show(f"spots of {height} sigma: rms of std / true spread", pixels)
    show("  error bar / true spread of the mean", bars.mean() / means.std(ddof=1))
    show(
        "  share of 1.96 std intervals that hold the true level",
        np.mean(abs(means - clean.max()) < 1.96 * bars),
    )
