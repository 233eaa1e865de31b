"""A picture as a PNG inside a page."""

import base64
import io
import itertools

import numpy as np
from PIL import Image, ImageDraw


def png(picture: np.ndarray, low: float, high: float) -> str:
    """Encode a picture whose last axis holds its colours. A signal is drawn as a curve.

    Where there is no data it is transparent, or the curve has a gap.
    """
    levels = np.clip((picture - low) / (high - low or 1), 0, 1)
    known = ~np.isnan(levels).any(-1)
    is_signal = known.ndim == 1 or known.shape.count(1) == 1
    levels = levels if levels.shape[-1] == 3 and not is_signal else levels.mean(-1)
    if is_signal:
        image, values = Image.new("L", (max(levels.size, 160), 160), 255), levels.ravel()
        points = zip(np.linspace(0, image.width - 1, values.size), 159 * (1 - values), strict=True)
        for is_gap, run in itertools.groupby(points, lambda point: np.isnan(point[1])):
            if not is_gap:
                ImageDraw.Draw(image).line(list(run), 0)
    else:
        image = Image.fromarray(np.rint(255 * np.nan_to_num(levels)).astype(np.uint8))
        if not known.all():
            image.putalpha(Image.fromarray(255 * known.astype(np.uint8)))
    image.save(file := io.BytesIO(), "PNG", compress_level=1)
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
