"""OpenCV's non-local means, for data in any units."""

import numpy as np

import clearhub

from . import _papers
from ._support import Range, Units, colour_last, count, extra, positive

_H = 0.82  # h over σ, at the best PSNR on photographs


def nlm(
    y: np.ndarray,
    channel_axis: int | None,
    value_range: Range,
    sigma: float | None = None,
    h: float | None = None,
    patch: int = 7,
    search: int = 21,
) -> np.ndarray:
    """Non-local means on 16-bit integers (OpenCV)."""
    import cv2

    h = positive("h", _H * sigma if h is None and sigma else h)
    sizes = count("patch", patch, odd=True, most=101), count("search", search, odd=True, most=201)
    # 16 bits, which OpenCV offers with the L1 distance only: 8 would round faint noise away.
    units = Units.spanning(y, value_range, 65535, h)
    if units.unit > h:
        raise clearhub.InputError(
            f"opencv-nlm works on 16 bits, and one of their steps ({units.unit:g}) exceeds its "
            f"h ({h:g}). Use a denoiser that works on floats."
        )

    def filtered(z: np.ndarray) -> np.ndarray:
        groups = np.array_split(z, -(-z.shape[-1] // 4), axis=-1)  # It takes up to four colours.
        return np.dstack(
            [
                cv2.fastNlMeansDenoising(
                    np.ascontiguousarray(group), [h / units.unit], None, *sizes, cv2.NORM_L1
                )
                for group in groups
            ]
        )

    return units.back(colour_last(filtered, units.to_integers(y, np.uint16), channel_axis))


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        clearhub.Denoiser(
            "opencv-nlm",
            nlm,
            refit_strength=2.0,
            ndim=2,
            citation=_papers.NON_LOCAL_MEANS,
            strength_param="h",
            operators=False,
            numpy_only=True,
            requires={"cv2": extra("opencv", "opencv-python-headless")},
        )
    ]
