"""Results as layers that lie on their input, and look as it does."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.transforms import CompositeAffine

import clearhub

from .calibration import DESCRIPTION, without_pixels
from .request import Request
from .work import Box

_PREVIEW = "clearhub preview of"
_RESULT = "clearhub result of"
#: What was removed is shown from minus to plus so many times the noise.
_SPREAD = 3
_PLACE = ("scale", "translate", "rotate", "shear")
_LOOKS = ("affine", "units", "rgb", "contrast_limits", "gamma", "colormap", "interpolation2d")


def _like(source: Any, axes: str) -> dict[str, Any]:
    keywords = {key: getattr(source, key) for key in (*_PLACE, *_LOOKS)}
    return keywords | {
        "affine": source.affine.affine_matrix,
        "axis_labels": tuple(axes[: source.ndim].lower()),
        "multiscale": False,
    }


def _raise(viewer: Any, layer: Any, covers: Callable[[Any], bool] = bool) -> None:
    """Put a layer over the images that it `covers`, and under labels, points and shapes."""
    others = [
        n
        for n, other in enumerate(viewer.layers)
        if isinstance(other, Image) and other != layer and covers(other)
    ]
    viewer.layers.move(viewer.layers.index(layer.name), max(others, default=-1) + 1)


def add_refit(viewer: Any, source: Any, request: Request, result: clearhub.Result) -> None:
    def is_own(layer: Any) -> bool:
        return layer is source or layer.metadata.get(_RESULT) == str(source.unique_id)

    def covers(layer: Any) -> bool:
        # Additive layers are other channels, which show only from above. Previews stay on top.
        return is_own(layer) or (layer.visible and _hides(layer) and not is_preview(layer))

    def add(data: Any, name: str, visible: bool, **looks: Any) -> None:
        like = _like(source, request.image.axes)
        like |= {"blending": source.blending, "opacity": source.opacity} | looks
        mark = {_RESULT: str(source.unique_id), DESCRIPTION: without_pixels(request.image)}
        layer = viewer.add_image(data, name=name, visible=visible, metadata=mark, **like)
        _raise(viewer, layer, covers)

    preview = preview_of(viewer, source)
    if preview:
        preview.visible = False
    if not _hides(source):  # They would be shown as their sum with the new refit.
        for layer in filter(is_own, viewer.layers):
            layer.visible = False
    if not request.deconvolves:  # Then the difference would be mostly the blur.
        sigmas = [sigma or 0 for sigma in np.atleast_1d(np.array(result.sigma, object))]
        spread = _SPREAD * max(sigmas) or 1.0
        removed = request.data - result.refit
        looks = {"contrast_limits": (-spread, spread), "colormap": "gray", "gamma": 1, "opacity": 1}
        add(
            removed[..., :3] if source.rgb else removed,
            f"{source.name} removed",
            False,
            **looks,
            blending="translucent",
        )
    if request.estimate is None:
        add(result.estimate, f"{source.name} denoised", False)
    add(result.refit, f"{source.name} refit", True)


def _hides(layer: Any) -> bool:
    return layer.blending != "additive"


def is_preview(layer: Any) -> bool:
    return _PREVIEW in layer.metadata


def preview_of(viewer: Any, source: Any) -> Any:
    source_id = source and str(source.unique_id)
    return next(
        (layer for layer in viewer.layers if layer.metadata.get(_PREVIEW, "") == source_id), None
    )


def show_preview(viewer: Any, source: Any, axes: str, result: clearhub.Result, view: Box) -> None:
    like = _like(source, axes)
    place = CompositeAffine(**{key: like[key] for key in _PLACE})
    like["translate"] = place([side.start for side in view])
    # It is kept and reused, since napari can crash when code removes a layer just after a repaint.
    layer = preview_of(viewer, source)
    if layer is None:
        mark = {_PREVIEW: str(source.unique_id)}
        layer = viewer.add_image(result.refit, name=f"{source.name} preview", metadata=mark, **like)
    else:
        layer.data = result.refit
        layer.visible = True
        for key in (*_PLACE, "affine", "contrast_limits"):
            setattr(layer, key, like[key])
    _raise(viewer, layer)
