"""An audit as one HTML page that works offline."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from clearhub import pages
from clearhub.audits.answer import amount, answer, by_radius
from clearhub.audits.findings import ChannelAudit
from clearhub.audits.recovery import Recovery
from clearhub.pages import charts
from clearhub.pages.axes import axis

_RESULTS = ("estimate", "refit")


def render(
    name: str,
    channels: list[tuple[str, ChannelAudit]],
    unit: str,
    warnings: list[str],
    facts: list[tuple[str, str]],
) -> str:
    """Give the page of a file's channels, each with its heading. `unit` names the data's values."""
    environment = pages.templates("clearhub.audits")
    environment.filters.update(amount=lambda value: amount(value, unit))
    return environment.get_template("audit.html").render(
        title=f"What the denoiser does to {name}",
        channels=[_described(heading, channel, unit) for heading, channel in channels],
        warnings=warnings,
        facts=facts,
    )


def _described(heading: str, channel: ChannelAudit, unit: str) -> dict[str, Any]:
    found = channel.recoveries
    if not found:
        return {"heading": heading, "radii": {}}
    data, _, refit = channel.overview
    low, high = np.nanpercentile(refit if np.isnan(data).all() else data, [0.5, 99.8])
    spread = 3 * (channel.setup.noise.sigma or 0)
    titles = ("The data", "The estimate", "The refit")
    overview = [(t, x, low, high) for t, x in zip(titles, channel.overview, strict=True)]
    overview.append(("The data less the refit", data - refit, -spread, spread))
    return {
        "heading": heading,
        "denoiser": channel.setup.spec.name,
        "answers": [list(answer(found, which, unit)) for which in (0, 1)],
        "radii": by_radius(found),
        "figure": _figure(found, unit),
        "examples": {(each.radius, each.height): _example(each) for each in found},
        "overview": [
            (title, _png(x, low, high), low, high)
            for title, x, low, high in overview
            if not np.isnan(x).all()
        ],
    }


def _figure(found: list[Recovery], unit: str) -> charts.Figure:
    shares = [share for each in found for share in each.shares]
    up = axis("Share that comes through", [0.0, 1.0, *shares], charts.BOTTOM, charts.TOP)
    drawn = []
    for radius, curve in by_radius(found).items():
        heights = [float(f"{each.amplitude:.3g}") for each in curve]
        across = axis(f"Height, in {unit}", heights, charts.LEFT, charts.RIGHT, swept=True)
        lines = []
        for n, name in enumerate(_RESULTS):
            values = [
                (across.place(height), each.shares[n], each.errors[n] or 0)
                for height, each in zip(heights, curve, strict=True)
            ]
            points = [(x, up.place(share)) for x, share, _ in values]
            bars = [(x, up.place(s - error), up.place(s + error)) for x, s, error in values]
            lines.append(charts.Line(name, name, points, points, bars=bars))
        drawn.append(charts.Chart(f"Radius {radius:g}", across, up, lines))
    colours = dict(zip(_RESULTS, charts.COLOURS, strict=False))
    return charts.Figure(drawn, colours, dict(zip(_RESULTS, charts.STROKES, strict=False)))


def _example(found: Recovery) -> list[str]:
    """Give the data, the estimate and the refit around one disc, on one scale."""
    low, high = np.nanpercentile(found.example, [0.5, 99.9])
    return [_png(picture, low, high) for picture in found.example]


def _png(picture: np.ndarray, low: float, high: float) -> str:
    """Encode a picture whose last axis holds its colours. A signal is drawn as a curve."""
    levels = np.nan_to_num(np.clip((picture - low) / (high - low or 1), 0, 1))
    levels = levels if levels.ndim == levels.shape[-1] == 3 else levels.mean(-1)
    if levels.ndim == 1 or levels.shape.count(1) == 1:
        image, values = Image.new("L", (max(levels.size, 160), 160), 255), levels.ravel()
        across = np.linspace(0, image.width - 1, values.size)
        ImageDraw.Draw(image).line(list(zip(across, 159 * (1 - values), strict=True)), 0)
    else:
        image = Image.fromarray(np.rint(255 * levels).astype(np.uint8))
    image.save(file := io.BytesIO(), "PNG")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
