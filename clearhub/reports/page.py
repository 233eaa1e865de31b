"""A result as one HTML page that works offline. Each of its parts has a bound on its size."""

import itertools
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from clearhub import pages
from clearhub.io.image import AnyImage
from clearhub.io.series import with_series
from clearhub.measuring.labels import Labels
from clearhub.noise.stored import fields_of
from clearhub.pages import figures
from clearhub.pages import pictures as viewer
from clearhub.pages.charts import Styles
from clearhub.pages.previews import preview
from clearhub.pages.words import clipped, without_folders
from clearhub.plan import Plan
from clearhub.registry.spec import ConfiguredDenoiser
from clearhub.reports import methods, noise_chart, pictures, regions
from clearhub.reports.images import Images
from clearhub.reports.noise_pictures import noise_pictures
from clearhub.reports.psf_pictures import psf_pictures
from clearhub.reports.recorded import Record, channels_of
from clearhub.reports.views import parts_of, views_of
from clearhub.result import Result

# With the charts and the text, these keep a page under 10 MB.
#: The values in all still pictures, at up to 2 bytes each.
_STILL_VALUES = 2_400_000
#: The values in each of the viewer's three pictures, at up to 5.4 bytes each.
_VIEWER_VALUES = 2**18
_VIEWER_SIDE = 512
_MOST_PARTS = 8
_MOST_WARNINGS = 50


def render(record: Record, y: Any, plan: Plan, result: Result, file: AnyImage) -> str:
    """Give the page. `file` describes the result's grid."""
    is_refit = record["method"] != "plain"
    images = Images.of(y, plan, result.estimate if is_refit else None, result.refit)
    channels = channels_of(record, file.channel_names, fields_of(result.noise))
    parts = list(parts_of(channels, images.result))
    labels = None if result.regions is None else Labels(plan.regions, plan.image_of(y))
    # A view has up to four pictures.
    values_per_part = _STILL_VALUES // (4 * min(len(parts), _MOST_PARTS))
    shown = []
    noise_charts = []
    of_noise = []
    for part in parts[:_MOST_PARTS]:
        views = [pictures.ViewValues.of(view, images) for view in views_of(part, images)]
        front = views[0]
        scales = front.scales
        most = values_per_part // len(views)
        rows = [pictures.described(view, images, scales, most, file, labels) for view in views]
        shown.append((part.title, rows))
        noise_charts += noise_chart.noise_charts(front)
        of_noise += noise_pictures(front)
    denoisers = [_denoiser_of(plan.of_channel(each.number), each["denoiser"]) for each in channels]
    specs = [denoiser.spec if denoiser else None for denoiser in denoisers]
    text, references = methods.paragraph(channels, specs, plan.guide)
    given = record["input"]
    files = [given["path"], *record["sources"]]
    warnings = [without_folders(warning, files) for warning in record["warnings"][:_MOST_WARNINGS]]
    title = with_series(PurePath(given["path"]).name, given["series"], given["series_name"])
    template = pages.templates("clearhub.reports").get_template("result.html")
    return template.render(
        title=title,
        record=record,
        is_refit=is_refit,
        has_removed=images.data is not None,
        has_operator=not plan.operator.pixelwise,
        warnings=[clipped(warning, 2000) for warning in warnings],
        parts=shown,
        parts_left_out=max(len(parts) - _MOST_PARTS, 0),
        noise=figures.draw("noise", noise_charts, Styles.of(noise_charts, noise_chart.NAMES)),
        noise_pictures=of_noise,
        psfs=psf_pictures(plan, file.channel_names)[:_MOST_PARTS],
        regions=result.regions and regions.described(result.regions, channels, file),
        measured=regions.measured,
        methods=text,
        references=references,
        facts=_facts(record),
        **_viewer(title, images),
    )


def _denoiser_of(plan: Plan, name: str | None) -> ConfiguredDenoiser | None:
    still = plan.for_still_scenes
    return still if still and still.name == name else plan.denoiser


def _viewer(name: str, images: Images) -> dict[str, Any]:
    """Give the viewer its scene, if the data and the result have one grid."""
    if images.data is None or images.data.shape != images.result.shape:
        return {"scenes": [], "pictures": {}}
    result_key = "denoised" if images.estimate is None else "refit"
    sources = {"noisy": images.data, result_key: images.result, "estimate": images.estimate}
    axes = images.result.layout.axes
    previews = {
        key: preview(source, axes, side=_VIEWER_SIDE, most=_VIEWER_VALUES)
        for key, source in sources.items()
        if source
    }
    noisy = previews["noisy"]
    scene = viewer.described(name, noisy)
    with_result = replace(noisy, reference=previews[result_key].noisy)
    result_scales = viewer.described(name, with_result)["scales"]
    if images.fitted is images.result:
        scene["scales"] = list(map(pictures.spanning, scene["scales"], result_scales))
    else:
        scene["scales"] = result_scales
    scene["choices"] = [(key, f"{key}-0") for key in previews if key != "noisy"]
    encoded = {
        f"{key}-0": viewer.encode(cut.noisy, len(noisy.planes)) for key, cut in previews.items()
    }
    return {"scenes": [scene], "pictures": encoded}


def _facts(record: Record) -> list[tuple[str, str]]:
    given = record["input"]
    files = record["sources"] | record["provenance"].get("loaded", {})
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
