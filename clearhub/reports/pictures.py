"""The data, the estimate, the result and what was removed, side by side."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub.arrays.averages import cell_means
from clearhub.io.image import AnyImage
from clearhub.measuring.labels import Labels
from clearhub.pages.pictures import grey_scale
from clearhub.pages.png import png
from clearhub.pages.words import plain
from clearhub.reports.images import Images, Source
from clearhub.reports.views import NOUNS, View, noise_of

#: What was removed is shown from minus to plus so many times the noise.
_SPREAD = 3
#: No pixel's noise counts as less than this share of the usual one.
_LEAST_NOISE = 0.25
#: A picture's height over its width stays within these.
_FLATTEST, _TALLEST = 1 / 8, 2.0
_ENOUGH = 2**19

Scale = tuple[float, float]


@dataclass(frozen=True)
class Planes:
    """A view's values. Those that the run does not have are None."""

    view: View
    data: np.ndarray | None
    fitted: np.ndarray | None
    estimate: np.ndarray | None
    result: np.ndarray
    #: The standard deviation that the run assumed for each pixel of the data.
    noise: np.ndarray | None

    @classmethod
    def of(cls, view: View, images: Images) -> "Planes":
        result = view.read(images.result)
        data, fitted, estimate = (
            result if each is images.result else None if each is None else view.read(each)
            for each in (images.data, images.fitted, images.estimate)
        )
        if images.data is None or fitted is None:
            return cls(view, None, None, estimate, result, None)
        return cls(view, data, fitted, estimate, result, noise_of(view, images.data, fitted))

    @property
    def scales(self) -> tuple[Scale, Scale]:
        """Black and white for the data and the result. Only an operator gives each its own."""
        own = grey_scale(thinned(self.result), noisy=False)
        if self.data is None:
            return own, own
        if self.fitted is not self.result:
            return grey_scale(thinned(self.data), noisy=False), own
        return (shared := joined(own, grey_scale(thinned(self.data), noisy=True))), shared


def joined(one: Scale, other: Scale) -> Scale:
    """Widen a scale, so that it shows the result's brightest spots and the data's noise."""
    return min(one[0], other[0]), max(one[1], other[1])


def thinned(values: np.ndarray) -> np.ndarray:
    """Take enough of the values for their statistics."""
    return values.ravel()[:: values.size // _ENOUGH * 2 + 1]


def described(
    planes: Planes,
    images: Images,
    scales: tuple[Scale, Scale],
    most: int,
    file: AnyImage,
    labels: Labels | None,
) -> dict[str, Any]:
    """Give a view's row of pictures, each of at `most` so many values."""
    view, is_refit = planes.view, planes.estimate is not None
    cells = _cells(planes.result.shape, most)
    named = [
        ("Raw data", planes.data, scales[0]),
        ("Estimate", planes.estimate, scales[1]),
        ("Refit" if is_refit else "Denoised", planes.result, scales[1]),
    ]
    pictures = [
        {
            "title": title,
            "png": png(_means(x, _cells(x.shape, most)), low, high),
            "ends": [plain(end, 3, high - low) for end in (low, high)],
        }
        for title, x, (low, high) in named
        if x is not None
    ]
    if labels is not None and min(planes.result.shape[:2]) > 1 and len(view.shown) == 2:
        pictures[-1]["outlines"] = _outlines(view, images.result, labels, cells)
    if planes.data is not None and planes.fitted is not None:
        pictures.append(_removed(planes.data - planes.fitted, planes.noise, most))
    spans = view.positions(images.result)
    sides = [len(spans[a]) * file.spacing.get(a, math.nan) for a in view.shown]
    shape = sides if math.isfinite(sum(sides)) else [len(spans[a]) for a in view.shown]
    return {
        "caption": _caption(view, images.result, cells, sides, file.unit),
        "pictures": pictures,
        "aspect": float(np.clip(shape[0] / shape[1], _FLATTEST, _TALLEST)) if shape[1:] else 0.6,
        "is_coarse": planes.result.shape[-2] // cells[-2] <= 256,
        "is_signal": len(view.shown) == 1,
    }


def _cells(shape: tuple[int, ...], most: int) -> list[int]:
    """Give the least cells in which a picture fits. A short side keeps its pixels."""
    side = 1
    while True:
        cells = [min(side, -(-n // 64)) for n in shape[:-1]] + [1]
        if side > 64 or math.prod(n // c for n, c in zip(shape, cells, strict=True)) <= most:
            return cells
        side += 1


def _means(x: np.ndarray, cells: list[int]) -> np.ndarray:
    """Average the pixels that have data."""
    with np.errstate(invalid="ignore"):
        return cell_means(np.nan_to_num(x), cells) / cell_means(1.0 * ~np.isnan(x), cells)


def _removed(removed: np.ndarray, noise: np.ndarray | None, most: int) -> dict[str, Any]:
    """Show it in units of the noise at each pixel, so that pure noise is an even grain."""
    cells, known = _cells(removed.shape, most), np.isfinite(removed)
    if noise is None or not (noise[known] > 0).any():
        spread = _SPREAD * math.sqrt(np.mean(removed[known] ** 2) if known.any() else 0) or 1.0
        spread, unit = spread / math.sqrt(math.prod(cells)), ""
    else:
        removed = removed / np.maximum(noise, _LEAST_NOISE * noise[known].mean())
        removed, spread, unit = removed * math.sqrt(math.prod(cells)), _SPREAD, " × noise"
    return {
        "title": "Removed",
        "png": png(_means(removed, cells), -spread, spread),
        "ends": [f"−{plain(spread, 3)}", f"+{plain(spread, 3)}{unit}"],
    }


def _outlines(view: View, image: Source, labels: Labels, cells: list[int]) -> str:
    """Mark the pixels at the rim of each region."""
    rims: Any = False
    for layer in labels.layers:
        own = view.read(Source(image.layout, layer.__getitem__))[..., :1]
        own = own[tuple(slice(c // 2, n - n % c, c) for n, c in zip(own.shape, cells, strict=True))]
        around = np.pad(own, [(1, 1), (1, 1), (0, 0)], "edge")
        others = around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]
        rims = rims | ((own > 0) & np.any([other != own for other in others], axis=0))
    return png(np.where(rims, [1.0, 0.75, 0.0], np.nan), 0, 1)


def _caption(
    view: View, image: Source, cells: list[int], sides: list[float], unit: str | None
) -> str:
    spans, lengths = view.positions(image), image.layout.lengths
    places = [
        f"{noun} {spans[a][0]}"
        if a not in view.shown
        else f"{noun}s {spans[a][0]} to {spans[a][-1]}"
        for a, noun in NOUNS.items()
        if len(spans.get(a, ())) < lengths.get(a, 0)
    ]
    downwards = {"Z": "side view, with depth downwards", "T": "with time downwards"}
    kind = downwards.get(view.shown[0]) if view.shown[1:] else None
    size = " × ".join(str(len(spans[a])) for a in view.shown[::-1]) + " pixels"
    if unit and math.isfinite(sum(sides)):
        size += f" ({' × '.join(plain(side, 3) for side in sides[::-1])} {unit})"
    if max(cells) > 1:
        size += f", shown as means of {' × '.join(map(str, cells[-2::-1]))}"
    parts = filter(None, (kind, ", ".join(places), size))
    return " ".join(f"{part[0].upper()}{part[1:]}." for part in parts)
