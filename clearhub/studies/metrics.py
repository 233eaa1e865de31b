"""How close an image is to its reference."""

import math

import numpy as np

from clearhub.tiling import SPACE, Layout

#: Detail is what a Gaussian blur of this standard deviation, in pixels, takes away.
DETAIL_STD = 4.0
_SSIM_WINDOW = 11


def default_range(reference: np.ndarray) -> float:
    if reference.dtype == np.uint8:
        return 255.0
    return float(np.nanmax(reference)) - float(np.nanmin(reference)) or 1.0


def clipped(x: np.ndarray, reference: np.ndarray, data_range: float) -> np.ndarray:
    """Clip to the data's range, which starts at 0 unless the reference lies outside that."""
    low = float(np.nanmin(reference))
    high = float(np.nanmax(reference))
    start = 0.0 if low >= 0 and high <= data_range else low
    return np.clip(x, start, start + data_range)


def psnr(mse: float, data_range: float) -> float:
    return 10 * math.log10(data_range**2 / mse) if mse > 0 else math.inf


def ssim(x: np.ndarray, reference: np.ndarray, axes: str, data_range: float) -> float | None:
    """Give Wang's SSIM, averaged over frames, channels, colours and the slices of a thin stack."""
    from skimage.metrics import structural_similarity

    thin = dict(zip(axes, x.shape, strict=True)).get("Z", _SSIM_WINDOW) < _SSIM_WINDOW
    layout = Layout(x.shape, axes).for_denoiser(2 if thin else None)
    if any(n < _SSIM_WINDOW for n in layout.space.values()):
        return None
    values = [
        structural_similarity(
            reference[block],
            x[block],
            data_range=data_range,
            channel_axis=layout.channel_axis,
            gaussian_weights=True,
            sigma=1.5,
            use_sample_covariance=False,
        )
        for channel in layout.channels()
        for block in channel.indices
    ]
    return float(np.mean(values))


def contrast(x: np.ndarray, reference: np.ndarray, axes: str) -> float | None:
    """Give ⟨Hx, Hr⟩ / ⟨Hr, Hr⟩, where H keeps the detail. Noise, being unrelated, adds nothing."""
    from scipy import ndimage

    if not np.ptp(reference):
        return None
    widths = [DETAIL_STD if letter in SPACE else 0.0 for letter in axes]
    detail = x - ndimage.gaussian_filter(x, widths)
    true_detail = reference - ndimage.gaussian_filter(reference, widths)
    return float(np.sum(detail * true_detail) / np.sum(true_detail**2))
