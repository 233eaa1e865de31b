"""What clearhub takes where the user names nothing. The core knows these plugins by name only."""

from clearhub.registry.discovery import resolve
from clearhub.registry.spec import Denoiser

#: In order of preference. The last takes any data. On stacks, BM3D slice by slice beats TV in 3-D.
DENOISERS = ("bm3d-native", "tv")

#: The denoiser on which the default guide is built.
GUIDE = "tv"


def suited_denoiser(space: int, *, gpu: bool) -> Denoiser:
    """Choose for data with `space` spatial axes, perhaps on a GPU."""
    *preferred, last = (resolve(name, {}) for name in DENOISERS)
    for spec in preferred:
        if (spec.ndim or 1) <= space and not (gpu and spec.numpy_only):
            return spec
    return last


def guide_params(*, pixelwise: bool) -> dict[str, int]:
    """On an image, more changes nothing that can be measured. A count is the same in all tiles."""
    return {"iterations": 150 if pixelwise else 100}


def guide_strength(space: int, *, pixelwise: bool) -> float:
    """Give the default guide's strength. A signal's long plateaus would swallow short pulses."""
    return (2.2 if space == 1 else 2.9) if pixelwise else 5.0
