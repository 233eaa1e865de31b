"""What clearhub takes where the user names nothing. The core knows these plugins by name only."""

from clearhub.registry.discovery import resolve
from clearhub.registry.spec import Denoiser, needs_host

#: In order of preference. The last takes any data. On stacks, BM3D slice by slice beats TV in 3-D.
DENOISERS = ("bm3d-native", "tv")


def suited_denoiser(space: int, *, gpu: bool) -> Denoiser:
    """Choose for data with `space` spatial axes, perhaps on a GPU."""
    *preferred, last = (resolve(name, {}) for name in DENOISERS)
    for spec in preferred:
        if (spec.ndim or 1) <= space and not (gpu and needs_host(spec, gpu=True)):
            return spec
    return last
