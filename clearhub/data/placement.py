"""Fitting the work to a GPU's memory: the data goes there once, and tiles fit what is left."""

import math
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import devices
from clearhub.data.loading import Loader
from clearhub.io import LazyArray
from clearhub.io.lazy import bands
from clearhub.notices import Notice, warn
from clearhub.planning import Plan
from clearhub.tiling.windows import RUN, may_join, run_length

#: The copies of a tile that the default refit holds at once, with room for what the allocator
#: wastes. Held in place by `tests/gpu`.
COPIES = 90
#: The same in a deconvolution. One of a volume holds about 100, and CuPy's FFTs take more.
COPIES_UNDER_BLUR = 180
#: The copies of the data that a refit keeps: itself, the estimate, the correction and the result.
_KEPT = 4
#: The share of the free memory that those may take.
_SHARE = 1 / 3
#: The sides of tiles that are tried, and the default refit's halo within a plane and along a run.
_SIDES, _HALO, _HALO_OF_RUN = (2048, 1024, 512, 256, 128, 64), 96, 16


def placed(loader: Loader) -> Loader:
    """Give the same work with its data on the GPU if that has room, and in tiles if it has not."""
    if loader.plan.settings.device == "cpu":
        return Loader(loader.to_device(loader.y), loader.plan)
    if not loader.is_for_gpu or not devices.can_tell_memory() or loader.plan.settings.scheduler:
        return loader
    y, plan = loader.y, loader.plan
    room = devices.free_bytes(y) / (8 if arrays.is_double(y) else 4)
    kept = arrays.size(y) * (_KEPT if plan.scratch is None else 1)
    if not devices.is_on_gpu(y) and kept <= _SHARE * room:
        y = _uploaded(loader)
    room -= kept if devices.is_on_gpu(y) else 0
    if plan.settings.tile or plan.operator.reach is None or _need(plan, plan.tile) <= room:
        return Loader(y, plan)
    sides = [side for side in _SIDES if side < (plan.tile or max(plan.layout.space.values()))]
    if not sides:
        return Loader(y, plan)
    side = next((side for side in sides if _need(plan, side) <= room), sides[-1])
    cause = (
        f"The GPU has too little memory free for this data at once, so it was taken in tiles of "
        f"{side}. With other memory free, the result may differ slightly."
    )
    warn(Notice("device", cause, f"For the same result every time, give `tile={side}`."))
    return Loader(y, replace(plan, tile=side))


def _need(plan: Plan, side: int | None) -> int:
    layout, planes = plan.layout, 1
    if plan.pooled and plan.pooled not in layout.block and may_join(layout, side):
        planes = min(layout.lengths[plan.pooled], run_length(layout, side, RUN) + 2 * _HALO_OF_RUN)
    copies = COPIES if plan.operator.pixelwise else COPIES_UNDER_BLUR
    return copies * planes * math.prod(min(n, (side or n) + 2 * _HALO) for n in layout.block_shape)


def _uploaded(loader: Loader) -> arrays.Array:
    if not isinstance(y := loader.y, LazyArray):
        return loader.to_device(arrays.as_float(y))
    whole = None
    for band in bands(y.shape, y.dtype.itemsize):
        part = loader.to_device(arrays.as_float(y[band]))
        whole = arrays.zeros(y.shape, part) if whole is None else whole
        whole[band] = part
    return whole
