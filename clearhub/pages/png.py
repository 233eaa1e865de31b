"""A picture as a PNG inside a page."""

import base64
import io
import itertools

import numpy as np
from PIL import Image, ImageDraw

_CURVE_SIDE = 160


def png(picture: np.ndarray, low: float, high: float, greys: int = 256) -> str:
    """Encode a picture whose last axis holds its colours. A signal is drawn as a curve.

    Where there is no data it is transparent, or the curve has a gap. Fewer `greys` take less room.
    """
    levels = np.clip((picture - low) / (high - low or 1), 0, 1)
    known = ~np.isnan(levels).any(-1)
    is_signal = known.ndim == 1 or known.shape.count(1) == 1
    if is_signal or levels.shape[-1] != 3:
        levels = levels.mean(-1)
    if is_signal:
        image = _curve(levels.ravel())
    else:
        steps = np.rint((greys - 1) * np.nan_to_num(levels))
        image = Image.fromarray(np.rint(steps * 255 / (greys - 1)).astype(np.uint8))
        if not known.all():
            image.putalpha(Image.fromarray(255 * known.astype(np.uint8)))
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=1)
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _curve(levels: np.ndarray) -> Image.Image:
    """Draw levels from 0 to 1 as a black line on white."""
    image = Image.new("L", (max(levels.size, _CURVE_SIDE), _CURVE_SIDE), 255)
    columns = np.linspace(0, image.width - 1, levels.size)
    rows = (image.height - 1) * (1 - levels)
    points = zip(columns, rows, strict=True)
    for is_gap, run in itertools.groupby(points, lambda point: np.isnan(point[1])):
        if not is_gap:
            ImageDraw.Draw(image).line(list(run), 0)
    return image
