"""Whether an estimate was made from this very draw of the noise.

Every denoiser keeps some of the noise that it saw, most of all at coarse scales. An estimate of the
same image under another draw has none of it. The numbers were set by trial, against
`tests/studies/test_for_a_referee.py`.
"""

import numpy as np

from clearhub.tiling import SPACE

#: The width of a blur in pixels, and the least share of the noise so blurred that a denoiser keeps.
_KEPT = {0.0: 0.0, 1.0: 0.08, 2.0: 0.2, 4.0: 0.4}
#: The noise is in the estimate from so many standard errors on, and short of that share by so many.
_PRESENT = 3.0
_SHORT = 2.0


def is_of_another_draw(x: np.ndarray, y: np.ndarray, clean: np.ndarray, axes: str) -> bool:
    """Judge an estimate `x`, in any units, by the noisy data `y` and the `clean` image."""
    from scipy import ndimage

    noise = y - clean
    scene = clean - clean.mean()
    estimate = np.nan_to_num(x - np.nanmean(x))
    gain = np.sum(estimate * scene) / (np.sum(scene**2) or 1)
    if gain <= 0:  # It is refused for that.
        return False
    error = estimate / gain - scene
    is_short = False
    for width, least in _KEPT.items():
        widths = [width if letter in SPACE else 0 for letter in axes]
        power = np.sum(ndimage.gaussian_filter(noise, widths) ** 2)
        weights = ndimage.gaussian_filter(error, np.sqrt(2) * np.array(widths))
        kept = np.sum(weights * noise) / power
        standard_error = np.sqrt(np.sum((weights * noise) ** 2)) / power
        if kept > _PRESENT * standard_error:
            return False
        is_short |= kept + _SHORT * standard_error < least
    return bool(is_short)
