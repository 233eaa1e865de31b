"""What clearhub takes where the user names nothing. The core knows these plugins by name only."""

from clearhub.registry.discovery import resolve
from clearhub.registry.spec import Denoiser

#: In order of preference. The last takes any data. On stacks, BM3D slice by slice beats TV in 3-D.
DENOISERS = ("bm3d-native", "tv")

#: The denoiser on which the default guide is built.
GUIDE = "tv"
#: On an image, more changes nothing that can be measured. A fixed count is the same in all tiles.
GUIDE_PARAMS = {"iterations": 150}


def suited_denoiser(space: int, *, operator: bool, gpu: bool) -> Denoiser:
    """Choose for data with `space` spatial axes, perhaps under an operator or on a GPU."""
    *preferred, last = (resolve(name, {}) for name in DENOISERS)
    for spec in preferred:
        excluded = (operator and not spec.operators) or (gpu and spec.numpy_only)
        if (spec.ndim or 1) <= space and not excluded:
            return spec
    return last


def guide_strength(space: int, *, pixelwise: bool) -> float:
    """Give the default guide's strength. A signal's long plateaus would swallow short pulses."""
    return (2.2 if space == 1 else 2.9) if pixelwise else 4.0
