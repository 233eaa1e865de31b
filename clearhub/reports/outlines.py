"""The regions in a picture: their rims, and where their numbers go."""

from typing import Any

import numpy as np
from scipy import ndimage

from clearhub.measuring.labels import Labels
from clearhub.pages.png import png
from clearhub.reports.images import Source
from clearhub.reports.views import View

#: As many as the table of regions has rows.
_MOST_NUMBERS = 200


def outlines(view: View, image: Source, labels: Labels, cells: list[int]) -> dict[str, Any]:
    """Give a picture of the rims, and the regions' `numbers`."""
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
    picture = png(np.where(rims, [1.0, 0.75, 0.0], np.nan), 0, 1)
    return {"png": picture, "numbers": numbers(view, image, labels)}


def numbers(view: View, image: Source, labels: Labels) -> list[tuple[int, float, float]]:
    """Give the first regions' labels, each with its place: per cent down, and across."""
    found = []
    for layer in labels.layers:
        found += _above_their_tops(view.read(Source(image.layout, layer.__getitem__))[..., 0])
    return sorted(found)[:_MOST_NUMBERS]


def _above_their_tops(regions: np.ndarray) -> list[tuple[int, float, float]]:
    """There a number hides nothing of its region."""
    height, width = regions.shape
    present = np.unique(regions[regions > 0])[:_MOST_NUMBERS]
    ranks = np.where(np.isin(regions, present), np.searchsorted(present, regions) + 1, 0)
    places = []
    for label, (rows, columns) in zip(present, ndimage.find_objects(ranks), strict=True):
        top_row = np.flatnonzero(regions[rows.start, columns] == label)
        across = 100 * (columns.start + top_row[len(top_row) // 2] + 0.5) / width
        down = 100 * rows.start / height
        # Within the picture.
        places.append((int(label), round(max(down, 3.0), 1), round(np.clip(across, 2, 98), 1)))
    return places
