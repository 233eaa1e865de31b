"""A clearhub plugin: soft thresholding of the image's DCT, with its exact Jacobian."""

import numpy as np

import clearhub


def shrink(y: np.ndarray, sigma: float, factor: float = 1.5) -> np.ndarray:
    """Soft thresholding of the DCT (an example)."""
    from scipy import fft  # Imported here, so that `clearhub list` stays quick.

    coefficients = fft.dctn(y, norm="ortho")
    threshold = factor * sigma
    return fft.idctn(coefficients - np.clip(coefficients, -threshold, threshold), norm="ortho")


def shrink_jvp(y: np.ndarray, d: np.ndarray, sigma: float, factor: float = 1.5) -> np.ndarray:
    """Keep of `d` the coefficients that `y` keeps."""
    from scipy import fft

    kept = np.abs(fft.dctn(y, norm="ortho")) > factor * sigma
    return fft.idctn(kept * fft.dctn(d, norm="ortho"), norm="ortho")


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [clearhub.Denoiser("example-dct", shrink, jvp=shrink_jvp)]
