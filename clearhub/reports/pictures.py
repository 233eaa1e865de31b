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
from clearhub.pages.words import capitalised, plain
from clearhub.reports.images import Images, Source
from clearhub.reports.views import NOUNS, View, field_of, noise_of

#: What was removed is shown from minus to plus so many times the noise.
_SPREAD = 3
#: No pixel's noise counts as less than this share of the usual one.
_LEAST_NOISE = 0.25
#: A picture's height over its width stays within these.
_FLATTEST = 1 / 8
_TALLEST = 2.0
_SIGNAL_ASPECT = 0.6
#: So many values are enough for statistics.
_ENOUGH = 2**19

Scale = tuple[float, float]


@dataclass(frozen=True)
class ViewValues:
    """A view's values. Those that the run does not have are None."""

    view: View
    data: np.ndarray | None
    fitted: np.ndarray | None
    estimate: np.ndarray | None
    result: np.ndarray
    #: The standard deviation that the run assumed for each pixel of the data.
    noise: np.ndarray | None
    #: The part of that which goes with the place.
    field: np.ndarray | None = None

    @classmethod
    def of(cls, view: View, images: Images) -> "ViewValues":
        result = view.read(images.result)
        estimate = None if images.estimate is None else view.read(images.estimate)
        if images.data is None or images.fitted is None:
            return cls(view, None, None, estimate, result, None)
        data = view.read(images.data)
        fitted = result if images.fitted is images.result else view.read(images.fitted)
        noise = noise_of(view, images.data, fitted)
        return cls(view, data, fitted, estimate, result, noise, field_of(view, images.data))

    @property
    def scales(self) -> tuple[Scale, Scale]:
        """Black and white for the data and the result. Only an operator gives each its own."""
        result_scale = grey_scale(thinned(self.result), noisy=False)
        if self.data is None:
            return result_scale, result_scale
        if self.fitted is not self.result:
            return grey_scale(thinned(self.data), noisy=False), result_scale
        shared = spanning(result_scale, grey_scale(thinned(self.data), noisy=True))
        return shared, shared


def spanning(first: Scale, second: Scale) -> Scale:
    """Span two scales, so as to show both the result's brightest spots and the data's noise."""
    return min(first[0], second[0]), max(first[1], second[1])


def thinned(values: np.ndarray) -> np.ndarray:
    """Take enough of the values for their statistics."""
    return values.ravel()[:: values.size // _ENOUGH * 2 + 1]


def described(
    planes: ViewValues,
    images: Images,
    scales: tuple[Scale, Scale],
    most: int,
    file: AnyImage,
    labels: Labels | None,
) -> dict[str, Any]:
    """Give a view's row of pictures, each of at `most` so many values."""
    view = planes.view
    is_refit = planes.estimate is not None
    cells = _cells(planes.result.shape, most)
    named = [
        ("Raw data", planes.data, scales[0]),
        ("Estimate", planes.estimate, scales[1]),
        ("Refit" if is_refit else "Denoised", planes.result, scales[1]),
    ]
    pictures = [
        {
            "title": title,
            "png": png(_means(values, _cells(values.shape, most)), low, high),
            "ends": [plain(end, 3, high - low) for end in (low, high)],
        }
        for title, values, (low, high) in named
        if values is not None
    ]
    if labels is not None and min(planes.result.shape[:2]) > 1 and len(view.shown) == 2:
        pictures[-1]["outlines"] = _outlines(view, images.result, labels, cells)
    if planes.data is not None and planes.fitted is not None:
        pictures.append(_removed(planes.data - planes.fitted, planes.noise, most))
    spans = view.positions(images.result)
    sides = [len(spans[letter]) * file.spacing.get(letter, math.nan) for letter in view.shown]
    shape = sides if math.isfinite(sum(sides)) else [len(spans[letter]) for letter in view.shown]
    is_signal = len(view.shown) == 1
    aspect = _SIGNAL_ASPECT if is_signal else np.clip(shape[0] / shape[1], _FLATTEST, _TALLEST)
    return {
        "caption": _caption(view, images.result, cells, sides, file.unit),
        "pictures": pictures,
        "aspect": float(aspect),
        "is_coarse": planes.result.shape[-2] // cells[-2] <= 256,
        "is_signal": is_signal,
    }


def _cells(shape: tuple[int, ...], most: int) -> list[int]:
    """Give the least cells in which a picture fits. A short side keeps its pixels."""
    side = 1
    while True:
        cells = [min(side, math.ceil(n / 64)) for n in shape[:-1]] + [1]
        if side > 64 or math.prod(n // c for n, c in zip(shape, cells, strict=True)) <= most:
            return cells
        side += 1


def _means(x: np.ndarray, cells: list[int]) -> np.ndarray:
    """Average the pixels that have data."""
    with np.errstate(invalid="ignore"):
        return cell_means(np.nan_to_num(x), cells) / cell_means((~np.isnan(x)).astype(float), cells)


def _removed(removed: np.ndarray, noise: np.ndarray | None, most: int) -> dict[str, Any]:
    """Show it in units of the noise at each pixel, so that pure noise is an even grain."""
    cells = _cells(removed.shape, most)
    known = np.isfinite(removed)
    # The mean of a cell of n pixels has 1 / √n of their noise.
    noise_reduction = math.sqrt(math.prod(cells))
    if noise is None or not (noise[known] > 0).any():
        rms = math.sqrt(np.mean(removed[known] ** 2)) if known.any() else 0
        spread = (_SPREAD * rms or 1.0) / noise_reduction
        unit = ""
    else:
        removed = removed / np.maximum(noise, _LEAST_NOISE * noise[known].mean()) * noise_reduction
        spread = _SPREAD
        unit = " × noise"
    return {
        "title": "Removed",
        "png": png(_means(removed, cells), -spread, spread),
        "ends": [f"−{plain(spread, 3)}", f"+{plain(spread, 3)}{unit}"],
    }


def _outlines(view: View, image: Source, labels: Labels, cells: list[int]) -> str:
    """Mark the pixels at the rim of each region."""
    rims: Any = False
    for layer in labels.layers:
        regions = view.read(Source(image.layout, layer.__getitem__))[..., :1]
        cell_centres = tuple(
            slice(cell // 2, length - length % cell, cell)
            for length, cell in zip(regions.shape, cells, strict=True)
        )
        regions = regions[cell_centres]
        padded = np.pad(regions, [(1, 1), (1, 1), (0, 0)], "edge")
        neighbours = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
        at_border = np.any([neighbour != regions for neighbour in neighbours], axis=0)
        rims = rims | ((regions > 0) & at_border)
    return png(np.where(rims, [1.0, 0.75, 0.0], np.nan), 0, 1)


def _caption(
    view: View, image: Source, cells: list[int], sides: list[float], unit: str | None
) -> str:
    spans = view.positions(image)
    places = []
    for letter, noun in NOUNS.items():
        span = spans.get(letter, range(0))
        if len(span) >= image.layout.lengths.get(letter, 0):
            continue
        if letter in view.shown:
            places.append(f"{noun}s {span[0]} to {span[-1]}")
        else:
            places.append(f"{noun} {span[0]}")
    downwards = {"Z": "side view, with depth downwards", "T": "with time downwards"}
    kind = downwards.get(view.shown[0]) if len(view.shown) > 1 else None
    size = " × ".join(str(len(spans[letter])) for letter in view.shown[::-1]) + " pixels"
    if unit and math.isfinite(sum(sides)):
        size += f" ({' × '.join(plain(side, 3) for side in sides[::-1])} {unit})"
    if max(cells) > 1:
        size += f", shown as means of {' × '.join(map(str, cells[-2::-1]))}"
    return " ".join(f"{capitalised(part)}." for part in (kind, ", ".join(places), size) if part)
