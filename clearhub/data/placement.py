"""Fitting the work to a GPU's memory: the data goes there once, and tiles fit what is left."""

import math

from clearhub import arrays
from clearhub.arrays import Array, devices
from clearhub.io import LazyArray
from clearhub.io.lazy import bands
from clearhub.notices import Notice, warn
from clearhub.plan import Plan

#: The copies of a tile that the default refit holds at once, with room for what the allocator
#: wastes. Held in place by `tests/gpu`.
COPIES = 90
#: The same in a deconvolution. One of a volume holds about 100, and CuPy's FFTs take more.
COPIES_UNDER_BLUR = 180
#: The copies of the data that a refit keeps: itself, the estimate, the correction and the result.
_KEPT = 4
#: The share of the free memory that those may take.
_SHARE = 1 / 3
#: The sides of tiles that are tried.
_SIDES = (2048, 1024, 512, 256, 128, 64)
#: The default refit's halo within a plane.
_HALO = 96
#: Its halo along a run.
_HALO_OF_RUN = 16


def fitted_to_gpu(y: Array, plan: Plan) -> tuple[Array, Plan]:
    """Give the same work with its data on the GPU if that has room, and in tiles if it has not."""
    if not devices.can_tell_memory() or plan.scheduler:
        return y, plan
    room = devices.free_bytes(y) / (8 if arrays.is_double(y) else 4)
    kept = arrays.size(y) * (_KEPT if plan.scratch is None else 1)
    if not devices.is_on_gpu(y) and kept <= _SHARE * room:
        y = _uploaded(y, plan)
    if devices.is_on_gpu(y):
        room -= kept
    if plan.given_tile or plan.operator.reach is None or _need(plan) <= room:
        return y, plan
    sides = [side for side in _SIDES if side < (plan.tile or max(plan.layout.space.values()))]
    if not sides:
        return y, plan
    side = next((side for side in sides if _need(plan.with_tile(side)) <= room), sides[-1])
    cause = (
        f"The GPU has too little memory free for this data at once, so it was taken in tiles of "
        f"{side}. With other memory free, the result may differ slightly."
    )
    warn(Notice("device", cause, f"For the same result every time, give `tile={side}`."))
    return y, plan.with_tile(side)


def _need(plan: Plan) -> int:
    """Give the values that the work on one tile holds at its peak."""
    blocking = plan.blocking
    layout = plan.layout
    planes = 1
    if blocking.axis and blocking.has_room_for_runs:
        planes = min(layout.lengths[blocking.axis], blocking.run_length() + 2 * _HALO_OF_RUN)
    pixels = math.prod(min(n, (plan.tile or n) + 2 * _HALO) for n in layout.block_shape)
    copies = COPIES if plan.operator.pixelwise else COPIES_UNDER_BLUR
    return copies * planes * pixels


def _uploaded(y: Array, plan: Plan) -> Array:
    if not isinstance(y, LazyArray):
        return plan.to_device(arrays.as_float(y))
    whole = None
    for band in bands(y.shape, y.dtype.itemsize):
        part = plan.to_device(arrays.as_float(y[band]))
        if whole is None:
            whole = arrays.zeros(y.shape, part)
        whole[band] = part
    return whole
