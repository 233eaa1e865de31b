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
from clearhub.reports import series
from clearhub.reports.images import Images, Source
from clearhub.reports.outlines import outlines
from clearhub.reports.views import NOUNS, View, field_of, noise_of

#: What was removed is shown from minus to plus so many times the noise.
SPREAD = 3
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
    def has_noise(self) -> bool:
        return self.noise is not None and bool((self.noise > 0).any())

    @property
    def rms_of_removed(self) -> float:
        squares = self.removed_as_it_is**2
        return math.sqrt(np.nanmean(squares)) if np.isfinite(squares).any() else 0.0

    @property
    def removed_as_it_is(self) -> np.ndarray:
        assert self.data is not None
        assert self.fitted is not None
        return self.data - self.fitted

    def removed(self, unit: float | None = None) -> np.ndarray:
        """Give data − result over the noise at each pixel, so that pure noise is an even grain.

        Where no noise is known, the `unit` stands in for it, or else the difference's own rms.
        """
        if self.noise is None or not self.has_noise:
            return self.removed_as_it_is / (unit or self.rms_of_removed or 1.0)
        least = _LEAST_NOISE * np.nanmean(self.noise)
        return self.removed_as_it_is / np.maximum(self.noise, least)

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


def named(planes: ViewValues, scales: tuple[Scale, Scale]) -> list[tuple[str, np.ndarray, Scale]]:
    """Give the data, the estimate and the result, as far as there are any, each with its scale."""
    result_name = series.DENOISED if planes.estimate is None else series.REFIT
    all_three = [
        (series.RAW, planes.data, scales[0]),
        (series.ESTIMATE, planes.estimate, scales[1]),
        (result_name, planes.result, scales[1]),
    ]
    return [(title, values, scale) for title, values, scale in all_three if values is not None]


def described(
    planes: ViewValues,
    images: Images,
    scales: tuple[Scale, Scale],
    most: int,
    file: AnyImage,
    labels: Labels | None,
    *,
    greys: int = 256,
    unit_of_removed: float | None = None,
) -> dict[str, Any]:
    """Give a view's row of pictures, each of at `most` so many values, in so many `greys`."""
    view = planes.view
    cells = _cells(planes.result.shape, most)
    pictures: list[dict[str, Any]] = [
        {
            "title": title,
            "png": png(_means(values, _cells(values.shape, most)), low, high, greys),
            "ends": [plain(end, 3, high - low) for end in (low, high)],
        }
        for title, values, (low, high) in named(planes, scales)
    ]
    if labels is not None and min(planes.result.shape[:2]) > 1 and len(view.shown) == 2:
        pictures[-1]["outlines"] = outlines(view, images.result, labels, cells)
    if planes.data is not None:
        pictures.insert(1, _removed(planes, most, greys, unit_of_removed))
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


def _removed(planes: ViewValues, most: int, greys: int, unit: float | None) -> dict[str, Any]:
    removed = planes.removed(unit)
    cells = _cells(removed.shape, most)
    # The mean of a cell of n pixels has 1 / √n of their noise.
    means = _means(removed, cells) * math.sqrt(math.prod(cells))
    name_of_unit = "noise" if planes.has_noise else "its rms"
    return {
        "title": series.REMOVED,
        "png": png(means, -SPREAD, SPREAD, greys),
        "ends": [f"−{SPREAD}", f"+{SPREAD} × {name_of_unit}"],
    }


def place_in_words(view: View, image: Source) -> str:
    """Say which frame, slice, rows and columns a view shows, unless that is all of them."""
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
    return ", ".join(places)


def _caption(
    view: View, image: Source, cells: list[int], sides: list[float], unit: str | None
) -> str:
    spans = view.positions(image)
    downwards = {"Z": "side view, with depth downwards", "T": "with time downwards"}
    kind = downwards.get(view.shown[0]) if len(view.shown) > 1 else None
    size = " × ".join(str(len(spans[letter])) for letter in view.shown[::-1]) + " pixels"
    if unit and math.isfinite(sum(sides)):
        size += f" ({' × '.join(plain(side, 3) for side in sides[::-1])} {unit})"
    if max(cells) > 1:
        size += f", shown as means of {' × '.join(map(str, cells[-2::-1]))}"
    parts = kind, place_in_words(view, image), size
    return " ".join(f"{capitalised(part)}." for part in parts if part)
