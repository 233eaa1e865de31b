"""`tv` and `nlm` beside scikit-image and OpenCV: ``python benchmarks/solvers.py``."""

from functools import partial

import cv2
import numpy as np
from scipy import ndimage
from skimage import restoration
from timing import compare, peak_bytes, photograph, show

import clearhub

clean, y = photograph()
_, large = photograph(1620)
refit, denoise = partial(clearhub.refit, sigma=20), partial(clearhub.denoise, sigma=20)

converged = refit(y.astype(float), "tv", params={"iterations": 5000}).refit
show("tv refit: grey levels rms from converged", np.std(refit(y, "tv").refit - converged), 0.5)
chambolle = partial(restoration.denoise_tv_chambolle, y, weight=34, eps=0)
compare("tv refit / scikit-image plain", partial(refit, y, "tv"), chambolle, 0.35)
means = partial(restoration.denoise_nl_means, y, patch_size=7, patch_distance=10, h=30, sigma=20)
compare("nlm refit / scikit-image plain", partial(refit, y, "nlm"), means, 0.5)
eight_bits = np.clip(y, 0, 255).astype(np.uint8)
means = partial(cv2.fastNlMeansDenoising, eight_bits, None, 20, 7, 21)
compare("nlm refit / OpenCV plain, 8 bits", partial(refit, y, "nlm"), means, 1.2, rounds=15)

psf = ndimage.gaussian_filter(np.pad(np.ones((1, 1), np.float32), 6), 1.6)
blurred = ndimage.gaussian_filter(clean, 1.6) + (y - clean) / 4
ours = partial(clearhub.refit, blurred, "tv", sigma=5, operator={"blur": {"std": 1.6}})
lucy = partial(restoration.richardson_lucy, blurred, psf, 50, clip=False)
compare("tv refit under a blur / Richardson-Lucy", ours, lucy, 6, rounds=3)

for name, params, target in [("tv", {"iterations": 200}, 2.3), ("nlm", {}, 3.3)]:
    ours, plain = (partial(f, y, name, params=params, strength=2.25) for f in (refit, denoise))
    compare(f"{name} refit / own plain", ours, plain, target, rounds=15)
    compare(f"{name} 10x pixels", partial(refit, large, name), partial(refit, y, name), 15)
    show(f"{name} peak memory / image", peak_bytes(partial(refit, y, name)) / y.nbytes, 30)
