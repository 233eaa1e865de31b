"""A result as one HTML page that works offline. Each of its parts has a bound on its size."""

import itertools
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from clearhub import pages
from clearhub.data import Loader
from clearhub.io.image import AnyImage
from clearhub.io.series import with_series
from clearhub.measuring.labels import Labels
from clearhub.pages import charts
from clearhub.pages import pictures as viewer
from clearhub.pages.previews import preview
from clearhub.pages.words import clipped, without_folders
from clearhub.reports import methods, noise_chart, pictures, regions
from clearhub.reports.images import Images
from clearhub.reports.recorded import Record, channels_of
from clearhub.reports.views import parts_of, views_of
from clearhub.result import Result

#: The values in all still pictures, which take up to 2 bytes each; and in one of the viewer's
#: three, which take up to 5.4. With the charts and the text that is under 10 MB.
_STILL_VALUES, _VIEWER_VALUES, _VIEWER_SIDE = 2_400_000, 2**18, 512
_MOST_PARTS, _MOST_WARNINGS = 8, 50


def render(record: Record, loader: Loader, result: Result, file: AnyImage) -> str:
    """Give the page. `file` describes the result's grid."""
    plan, is_refit = loader.plan, record["method"] != "plain"
    images = Images.of(loader, result.estimate if is_refit else None, result.refit)
    channels = channels_of(record, file.channel_names)
    parts = list(parts_of(channels, images.result))
    labels = None if result.regions is None else Labels(plan.settings.regions, loader.image)
    most = _STILL_VALUES // (4 * min(len(parts), _MOST_PARTS))
    shown, noises = [], []
    for part in parts[:_MOST_PARTS]:
        each = [pictures.Planes.of(view, images) for view in views_of(part, images)]
        scales, own = each[0].scales, most // len(each)
        shown.append(
            (part.title, [pictures.described(p, images, scales, own, file, labels) for p in each])
        )
        noises += noise_chart.noise_charts(each[0])
    guide = plan.guide.denoiser if plan.guide else None
    denoisers = [plan.of_channel(channel.number).spec for channel in channels]
    text, references = methods.paragraph(channels, denoisers, guide)
    given = record["input"]
    files = [given["path"], *record["sources"]]
    warnings = [without_folders(each, files) for each in record["warnings"][:_MOST_WARNINGS]]
    title = with_series(PurePath(given["path"]).name, given["series"], given["series_name"])
    template = pages.templates("clearhub.reports").get_template("result.html")
    return template.render(
        title=title,
        record=record,
        is_refit=is_refit,
        has_removed=images.data is not None,
        has_operator=not plan.operator.pixelwise,
        warnings=[clipped(each, 2000) for each in warnings],
        parts=shown,
        parts_left_out=max(len(parts) - _MOST_PARTS, 0),
        noise=charts.figure(noises, noise_chart.NAMES),
        regions=result.regions and regions.described(result.regions, channels, file),
        measured=regions.measured,
        methods=text,
        references=references,
        facts=_facts(record),
        **_viewer(title, images),
    )


def _viewer(name: str, images: Images) -> dict[str, Any]:
    """Give the viewer its scene, if the data and the result have one grid."""
    if images.data is None or images.data.shape != images.result.shape:
        return {"scenes": [], "pictures": {}}
    result = "denoised" if images.estimate is None else "refit"
    sources = {"noisy": images.data, result: images.result, "estimate": images.estimate}
    axes, limits = images.result.layout.axes, {"side": _VIEWER_SIDE, "most": _VIEWER_VALUES}
    cuts = {k: preview(v, axes, **limits) for k, v in sources.items() if v}
    scene = viewer.described(name, cuts["noisy"])
    wide = viewer.described(name, replace(cuts["noisy"], reference=cuts[result].noisy))["scales"]
    is_shared = images.fitted is images.result
    scene["scales"] = list(map(pictures.joined, scene["scales"], wide)) if is_shared else wide
    scene["choices"] = [(key, f"{key}-0") for key in cuts if key != "noisy"]
    count = len(cuts["noisy"].planes)
    return {
        "scenes": [scene],
        "pictures": {f"{k}-0": viewer.encode(v.noisy, count) for k, v in cuts.items()},
    }


def _facts(record: Record) -> list[tuple[str, str]]:
    given, files = record["input"], record["sources"] | record["provenance"].get("loaded", {})
    hashes = (
        f"{PurePath(name).name}: {digest}" for name, digest in itertools.islice(files.items(), 20)
    )
    facts = {
        "Input": PurePath(given["path"]).name,
        "Its shape": f"{' × '.join(map(str, given['shape']))} ({given['axes']}), {given['dtype']}",
        "Its SHA-256": given["sha256"],
        "Other files": "\n".join(hashes),
        "Versions": ", ".join(f"{name} {number}" for name, number in record["versions"].items()),
        "Record": f"{PurePath(record['job']['output']).name}.json",
    }
    return [(name, text) for name, text in facts.items() if text]
