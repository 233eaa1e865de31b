"""Results as layers that lie on their input, and look as it does."""

from typing import Any

from napari.layers import Image
from napari.utils.transforms import CompositeAffine

import clearhub

from .work import Box

_PREVIEW = "clearhub preview of"
_PLACE = ("scale", "translate", "rotate", "shear")
_LOOKS = ("affine", "units", "rgb", "contrast_limits", "gamma", "colormap", "interpolation2d")


def _like(source: Any, axes: str) -> dict[str, Any]:
    found = {key: getattr(source, key) for key in (*_PLACE, *_LOOKS)}
    return found | {
        "affine": source.affine.affine_matrix,
        "axis_labels": tuple(axes[: source.ndim].lower()),
        "multiscale": False,
    }


def _add(viewer: Any, data: Any, name: str, **keywords: Any) -> None:
    _raise(viewer, viewer.add_image(data, name=name, **keywords))


def _raise(viewer: Any, layer: Any) -> None:
    """Put a layer over the other images, and leave labels, points and shapes over it."""
    others = [
        n for n, each in enumerate(viewer.layers) if isinstance(each, Image) and each != layer
    ]
    viewer.layers.move(viewer.layers.index(layer.name), max(others, default=-1) + 1)


def add_refit(viewer: Any, source: Any, axes: str, result: clearhub.Result, estimate: bool) -> None:
    like = _like(source, axes) | {"blending": source.blending, "opacity": source.opacity}
    if preview := preview_of(viewer, source):
        preview.visible = False
    if estimate:
        _add(viewer, result.estimate, f"{source.name} denoised", visible=False, **like)
    _add(viewer, result.refit, f"{source.name} refit", **like)
    if source.blending == "additive":  # The two would be shown as their sum.
        source.visible = False


def is_preview(layer: Any) -> bool:
    return _PREVIEW in layer.metadata


def preview_of(viewer: Any, source: Any) -> Any:
    own = source and str(source.unique_id)
    return next((each for each in viewer.layers if each.metadata.get(_PREVIEW, "") == own), None)


def show_preview(viewer: Any, source: Any, axes: str, result: clearhub.Result, view: Box) -> None:
    like = _like(source, axes)
    place = CompositeAffine(**{key: like[key] for key in _PLACE})
    like["translate"] = place([side.start for side in view])
    # It is kept and reused, since napari can crash when code removes a layer just after a repaint.
    if (layer := preview_of(viewer, source)) is None:
        mark = {_PREVIEW: str(source.unique_id)}
        _add(viewer, result.refit, f"{source.name} preview", metadata=mark, **like)
        return
    layer.data, layer.visible = result.refit, True
    for key in (*_PLACE, "affine", "contrast_limits"):
        setattr(layer, key, like[key])
    _raise(viewer, layer)
