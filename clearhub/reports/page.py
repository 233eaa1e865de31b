"""A result as one HTML page that works offline. Each of its parts has a bound on its size."""

import functools
import itertools
from pathlib import PurePath
from typing import Any

from clearhub import pages
from clearhub.io.image import AnyImage
from clearhub.io.series import with_series
from clearhub.measuring.labels import Labels
from clearhub.noise.stored import fields_of
from clearhub.pages import figures
from clearhub.pages.charts import Styles
from clearhub.pages.words import clipped, without_folders
from clearhub.plan import Plan
from clearhub.registry.spec import ConfiguredDenoiser
from clearhub.reports import methods, noise_chart, pictures, regions, series
from clearhub.reports.closer_look import closer_look
from clearhub.reports.images import Images
from clearhub.reports.noise_pictures import noise_pictures
from clearhub.reports.other_planes import Draw, other_planes
from clearhub.reports.psf_pictures import psf_pictures
from clearhub.reports.recorded import Record, channels_of
from clearhub.reports.views import View, parts_of, views_of
from clearhub.result import Result

#: A page stays under 10 MB. The planes of its sliders take what the rest leaves of this.
_MOST_BYTES = 9_500_000
#: But no more than this, so that a batch's pages stay small.
_MOST_FOR_SLIDERS = 5_000_000
_GREYS_OF_SLIDERS = 64
#: The values in all still pictures, at up to 2 bytes each.
_STILL_VALUES = 2_200_000
_MOST_PARTS = 8
_MOST_WARNINGS = 50


def render(
    record: Record, y: Any, plan: Plan, result: Result, file: AnyImage, *, index: str | None = None
) -> str:
    """Give the page. `file` describes the result's grid, and `index` is a batch's page."""
    is_refit = record["method"] != "plain"
    images = Images.of(y, plan, result.estimate if is_refit else None, result.refit)
    channels = channels_of(record, file.channel_names, fields_of(result.noise))
    parts = list(parts_of(channels, images.result))
    labels = None if result.regions is None else Labels(plan.regions, plan.image_of(y))
    # A view has up to four pictures.
    values_per_part = _STILL_VALUES // (4 * min(len(parts), _MOST_PARTS))
    shown = []
    fronts = []
    noise_charts = []
    of_noise = []
    for part in parts[:_MOST_PARTS]:
        views = [pictures.ViewValues.of(view, images) for view in views_of(part, images)]
        front = views[0]
        scales = front.scales
        most = values_per_part // len(views)
        rows = [pictures.described(view, images, scales, most, file, labels) for view in views]
        shown.append((part.title, rows))
        fronts.append((front.view, _drawer(front, scales, images, file)))
        if images.data is not None:
            noise_charts += noise_chart.noise_charts(front, images.data)
        of_noise += noise_pictures(front)
    denoisers = [_denoiser_of(plan.of_channel(each.number), each["denoiser"]) for each in channels]
    specs = [denoiser.spec if denoiser else None for denoiser in denoisers]
    text, references = methods.paragraph(channels, specs, plan.guide)
    given = record["input"]
    files = [given["path"], *record["sources"]]
    warnings = [without_folders(warning, files) for warning in record["warnings"][:_MOST_WARNINGS]]
    title = with_series(PurePath(given["path"]).name, given["series"], given["series_name"])
    noise_styles = Styles.of(noise_charts, series.colours_of(*noise_chart.NAMES))
    template = pages.templates("clearhub.reports").get_template("result.html")
    rendered = functools.partial(
        template.render,
        title=title,
        index=index,
        record=record,
        is_refit=is_refit,
        has_removed=images.data is not None,
        has_operator=not plan.operator.pixelwise,
        warnings=[clipped(warning, 2000) for warning in warnings],
        parts=shown,
        parts_left_out=max(len(parts) - _MOST_PARTS, 0),
        noise=figures.draw("noise", noise_charts, noise_styles),
        noise_pictures=of_noise,
        psfs=psf_pictures(plan, file.channel_names)[:_MOST_PARTS],
        regions=result.regions and regions.described(result.regions, channels, file),
        measured=regions.measured,
        methods=text,
        references=references,
        facts=_facts(record),
        **closer_look(title, images, parts, fronts[0][0]),
    )
    room = min(_MOST_BYTES - len(rendered().encode()), _MOST_FOR_SLIDERS) // len(shown)
    for (_, rows), (view, draw) in zip(shown, fronts, strict=True):
        rows[0]["others"] = other_planes(view, images.result, draw, room, labels)
    return rendered()


def _drawer(
    front: pictures.ViewValues,
    scales: tuple[pictures.Scale, pictures.Scale],
    images: Images,
    file: AnyImage,
) -> Draw:
    """Draw other planes on the grey `scales` of the `front` one."""
    unit = None if front.data is None else front.rms_of_removed

    def draw(view: View, most: int) -> list[str]:
        values = pictures.ViewValues.of(view, images)
        row = pictures.described(
            values, images, scales, most, file, None, greys=_GREYS_OF_SLIDERS, unit_of_removed=unit
        )
        return [*(picture["png"] for picture in row["pictures"]), row["caption"]]

    return draw


def _denoiser_of(plan: Plan, name: str | None) -> ConfiguredDenoiser | None:
    still = plan.for_still_scenes
    return still if still and still.name == name else plan.denoiser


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
