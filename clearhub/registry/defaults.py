"""What clearhub takes where the user names nothing. The core knows these plugins by name only."""

from clearhub.registry.discovery import resolve
from clearhub.registry.spec import Denoiser

#: In order of preference. The last takes any data.
DENOISERS = ("bm3d-native", "tv")

#: The default guide's denoiser, and its strength in denoising and under a blur or a matrix.
GUIDE, GUIDE_STRENGTH, GUIDE_STRENGTH_UNDER_OPERATOR = "tv", 2.9, 4.0
#: In denoising, more changes nothing that can be measured. A fixed count is the same in all tiles.
GUIDE_PARAMS = {"iterations": 150}


def suited_denoiser(space: int, *, operator: bool, gpu: bool) -> Denoiser:
    """Choose for data with `space` spatial axes, perhaps under an operator or on a GPU."""
    *preferred, last = (resolve(name, {}) for name in DENOISERS)
    for spec in preferred:
        excluded = (operator and not spec.operators) or (gpu and spec.numpy_only)
        if spec.ndim in (None, space) and not excluded:
            return spec
    return last
