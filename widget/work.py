"""The refit, the preview and the audit of a request. None of this touches the window."""

import functools
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array
import numpy as np

import clearhub

from .options import for_python
from .request import Request

Box = tuple[slice, ...]

#: From this size a job works in tiles, and so does a Dask array.
_LARGE = 2**23
_REACH = 1024
#: The pixels that a preview takes beyond the view.
_MARGINS = {"Z": 4, "Y": 48, "X": 48}
#: How far beyond the view it looks for the noise.
_NOISE_REACH = {"Z": 4, "Y": _REACH, "X": _REACH}
#: Light comes from far along Z, and each channel has the PSF of its place in the file.
_UNDER_A_BLUR = {"Z": 16, "C": _REACH}


def _whole(request: Request) -> clearhub.Image[Any]:
    data = request.image.data
    if isinstance(data, np.ndarray) and data.size <= _LARGE:
        return request.image
    return replace(request.image, data=_lazy(data))


def _lazy(data: Any) -> Any:
    if data is None or isinstance(data, dask.array.Array):
        return data
    return dask.array.from_array(data, name=False)


def refit(request: Request) -> clearhub.Result:
    image = _whole(request)
    estimate = request.estimate
    if estimate is not None and isinstance(image.data, np.ndarray):
        estimate = np.asarray(estimate)
    elif not isinstance(estimate, np.ndarray):
        estimate = _lazy(estimate)
    settings = for_python(request.settings)
    with tempfile.TemporaryDirectory() as folder:
        regions = request.regions
        if isinstance(regions, bytes):
            regions = Path(folder, "shapes.zip")
            regions.write_bytes(request.regions)
        return clearhub.refit(image, estimate=estimate, regions=regions, **settings)


def audit(request: Request) -> list[dict[str, Any]]:
    settings = for_python(request.settings)
    settings.setdefault("shape", "disc")  # The chart shows one shape.
    return clearhub.audit(_whole(request), estimate=request.estimate, **settings)


def in_view(layer: Any, viewer: Any) -> Box:
    """Give the pixels of `layer` that are shown, as far as 1024 from the middle of the view."""
    dims = viewer.dims
    camera = getattr(viewer, "scene", viewer).camera
    point = np.array(dims.point, float)
    point[list(dims.displayed)] = camera.center[-len(dims.displayed) :]
    shape = layer.level_shapes[0]
    middle = np.rint(layer.world_to_data(point)).astype(int).tolist()
    # Of a pyramid, napari names what it has loaded, which may be more than it shows.
    corners = np.add(layer.corner_pixels, [[0], [1]]) * layer.downsample_factors[layer.data_level]
    box = []
    for axis, (low, high) in enumerate(corners.T.astype(int).tolist()):
        centre = middle[axis]
        if axis + dims.ndim - layer.ndim not in dims.displayed:
            low = centre
            high = centre + 1
        elif dims.ndisplay == 3:
            low = 0
            high = int(shape[axis])
        if high - low > 2 * _REACH:
            low = min(max(centre - _REACH, low), high - 2 * _REACH)
            high = low + 2 * _REACH
        box.append(slice(max(low, 0), min(high, int(shape[axis]))))
    if any(side.stop <= side.start for side in box):
        raise clearhub.InputError(f"No part of {layer.name!r} is in view. Move the view onto it.")
    return tuple(box)


def preview(request: Request, view: Box) -> clearhub.Result:
    """Refit `view` alone, with the noise of the plane around it."""
    image = request.image
    settings = for_python(request.settings)
    if request.estimate is not None and request.estimate.shape != image.data.shape:
        raise clearhub.InputError(
            f"The estimate has the shape {request.estimate.shape}, but the data has "
            f"{image.data.shape}. Choose an estimate of this layer."
        )
    more = _UNDER_A_BLUR if request.deconvolves else {}
    box, plane = (_widened(view, image, reach | more) for reach in (_MARGINS, _NOISE_REACH))
    if "C" in image.axes and not more and isinstance(settings.get("sigma"), list | tuple):
        settings["sigma"] = settings["sigma"][view[image.axes.index("C")]]
    estimate = None if request.estimate is None else np.asarray(request.estimate[box])
    refit = functools.partial(clearhub.refit, _cropped(image, box), estimate=estimate)
    noise = _noise_of(_cropped(image, plane), settings) if box != plane else None
    if noise is not None:
        noise = _within(noise, image.axes, box, plane)
    result = refit(**settings if noise is None else settings | {"noise": noise})
    takes_no_sigma = estimate is None and result.strength is None
    if noise is not None and settings["noise"] == "auto" and takes_no_sigma:
        # A denoiser without a σ gets stabilised data if the noise is given, but not if "auto".
        result = refit(**settings)
    inner = tuple(
        slice(seen.start - wide.start, seen.stop - wide.start)
        for seen, wide in zip(view, box, strict=True)
    )
    return replace(result, refit=result.refit[inner], estimate=result.estimate[inner])


def _within(noise: Any, axes: str, box: Box, plane: Box) -> Any:
    """Cut the field of a noise that was estimated on `plane` down to `box`."""
    if isinstance(noise, tuple):
        return tuple(_within(one, axes, box, plane) for one in noise)
    if noise.field is None:
        return noise
    parts = []
    for letter, inner, outer in zip(axes, box, plane, strict=True):
        if letter in "YX":
            parts.append(slice(inner.start - outer.start, inner.stop - outer.start))
    return replace(noise, field=noise.field[tuple(parts)])


def _noise_of(image: clearhub.Image[Any], settings: dict[str, Any]) -> Any:
    """Estimate the kind of noise that the settings ask for, if they do and there is any."""
    kind: Any = settings.get("noise")
    if not isinstance(kind, str):
        return None
    estimated = clearhub.estimate_noise(image, kind, missing=settings.get("missing"))  # type: ignore[arg-type]
    noises = estimated if isinstance(estimated, tuple) else [estimated]
    return estimated if all(noise.sigma for noise in noises) else None


def _widened(view: Box, image: clearhub.Image[Any], reach: dict[str, int]) -> Box:
    return tuple(
        slice(max(side.start - reach.get(a, 0), 0), min(side.stop + reach.get(a, 0), n))
        for side, a, n in zip(view, image.axes, image.data.shape, strict=False)
    )


def _cropped(image: clearhub.Image[Any], box: Box) -> clearhub.Image[Any]:
    return replace(image, data=np.asarray(image.data[box]))
