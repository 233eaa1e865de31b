"""What the viewer of a result's page gets: the true values of a crop, in some planes."""

from dataclasses import replace
from typing import Any

import numpy as np

from clearhub.arrays import Index
from clearhub.io.axes import by_letter
from clearhub.pages import pictures as viewer
from clearhub.pages.previews import preview
from clearhub.reports import series
from clearhub.reports.images import Images, Source
from clearhub.reports.pictures import SPREAD, ViewValues, spanning
from clearhub.reports.views import Part, View

#: The values in each of its four pictures, at up to 5.4 bytes each.
_VALUES = 2**18
_SIDE = 512
#: What was removed is stored in steps of this share of the noise.
_STEP_OF_REMOVED = 1 / 16


def closer_look(name: str, images: Images, parts: list[Part], front: View) -> dict[str, Any]:
    """Give the viewer its scene, if the data and the result have one grid. It opens on `front`."""
    if images.data is None or images.data.shape != images.result.shape:
        return {"scenes": [], "pictures": {}}
    layout = images.result.layout
    result_name = series.DENOISED if images.estimate is None else series.REFIT
    sources = {
        series.RAW: images.data,
        series.REMOVED: Source(layout, lambda index: _removed(images, parts, index)),
        series.ESTIMATE: images.estimate,
        result_name: images.result,
    }
    first = {letter: span[0] for letter, span in front.positions(images.result).items()}
    previews = {
        title: preview(source, layout.axes, side=_SIDE, most=_VALUES, including=first)
        for title, source in sources.items()
        if source
    }
    raw = previews[series.RAW]
    scene = viewer.described(name, raw)
    with_result = replace(raw, reference=previews[result_name].noisy)
    result_scales = viewer.described(name, with_result)["scales"]
    if images.fitted is images.result:
        scene["scales"] = list(map(spanning, scene["scales"], result_scales))
    else:
        scene["scales"] = result_scales
    ids = {title: f"picture-{number}" for number, title in enumerate(previews)}
    ids[series.RAW] = "noisy-0"
    scene["choices"] = list(ids.items())
    scene["pair"] = [series.RAW, result_name]
    scene["colours"] = series.colours_of(*previews)
    scene["removed"] = {"name": series.REMOVED, "scale": [-SPREAD, SPREAD]}
    scene["start"] = raw.start
    encoded = {
        ids[title]: viewer.encode(cut.noisy, len(raw.planes)) for title, cut in previews.items()
    }
    return {"scenes": [scene], "pictures": encoded}


def _removed(images: Images, parts: list[Part], index: Index) -> np.ndarray:
    """Give it as the still pictures do, for a plane or a line."""
    layout = images.result.layout
    letters = layout.letters(index)
    shown = letters.replace("S", "")
    spans = {letter: layout.span(index, letter) for letter in layout.axes}
    place = {letter: (span[0] + 0.5) / layout.lengths[letter] for letter, span in spans.items()}
    crop = {letter: spans[letter] for letter in shown}
    own = [part for part in parts if part.channel.number in spans.get("C", [0])]
    views = [View(part, shown, place, crop=crop) for part in own]
    removed = np.concatenate([ViewValues.of(view, images).removed() for view in views], -1)
    removed = np.rint(removed / _STEP_OF_REMOVED) * _STEP_OF_REMOVED
    if "S" in letters:
        return by_letter(removed, shown + "S", letters)
    return removed[..., spans.get("S", [0])[0]]
