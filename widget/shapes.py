"""A Shapes layer as Fiji's outlines, which a refit and a job both take."""

import io
import zipfile
from typing import Any

import numpy as np

import clearhub

_ROUND = np.linspace(0, 2 * np.pi, 360, endpoint=False)


def as_outlines(shapes: Any, layer: Any, axes: str) -> bytes:
    """Give the ROI Manager's archive of the shapes, where they lie on an image layer's pixels."""
    from roifile import ROI_TYPE, ImagejRoi

    if not len(shapes.data):
        raise clearhub.InputError(f"The layer {shapes.name!r} has no shapes. Draw some first.")
    names = shapes.features.get("name", [""] * len(shapes.data))
    # napari pairs the axes of two layers from the last.
    letters = axes.replace("S", "")[::-1][: shapes.ndim]
    sides = dict(zip(letters, layer.level_shapes[0][::-1].tolist(), strict=False))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for n, (points, kind, name) in enumerate(
            zip(shapes.data, shapes.shape_type, names, strict=True), 1
        ):
            name = name if isinstance(name, str) and name else f"{kind} {n}"
            world = map(shapes.data_to_world, _on_ellipse(points) if kind == "ellipse" else points)
            pixels = np.array([layer.world_to_data(point) for point in world])
            coordinates = dict(zip(letters, pixels.T[::-1], strict=False))
            fault = _fault(kind, coordinates, sides)
            if fault:
                raise clearhub.InputError(
                    f"The shape {name!r} in {shapes.name!r} {fault}. Delete it, or draw it again "
                    "as an area on the image."
                )
            # Whole numbers are a pixel's centre in napari, and its corner in Fiji.
            outline = ImagejRoi.frompoints(
                np.stack([coordinates["X"], coordinates["Y"]], 1) + 0.5, name=name
            )
            outline.roitype = ROI_TYPE.POLYGON
            outline.z_position = round(coordinates["Z"][0]) + 1 if "Z" in coordinates else 0
            archive.writestr(f"{n}.roi", outline.tobytes())
    return content.getvalue()


def _on_ellipse(corners: np.ndarray) -> np.ndarray:
    radii = (corners[[1, 3]] - corners[0]) / 2
    return corners.mean(0) + np.stack([np.cos(_ROUND), np.sin(_ROUND)], 1) @ radii


def _fault(kind: str, coordinates: dict[str, np.ndarray], sides: dict[str, int]) -> str | None:
    if kind in ("line", "path"):
        return "is a line, which encloses no pixels"
    if not {*"YX"} <= {*coordinates} or any(
        np.ptp(values) > 0.01 for axis, values in coordinates.items() if axis not in "YX"
    ):
        return "does not lie in a plane of Y and X"
    if any(
        coordinates[axis].max() <= -0.5 or coordinates[axis].min() >= sides[axis] - 0.5
        for axis in coordinates
        if axis in "ZYX"
    ):
        return "is outside the image"
    return None
