"""An audit as one HTML page that works offline."""

from typing import Any

import numpy as np

from clearhub import pages
from clearhub.audits.answer import amount, answer, by_radius, titles
from clearhub.audits.findings import ALONE, ESTIMATE, REFIT, ChannelAudit
from clearhub.audits.recovery import Recovery
from clearhub.pages import charts
from clearhub.pages.axes import axis
from clearhub.pages.png import png
from clearhub.pages.words import plain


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
    if not channel.recoveries:
        return {"heading": heading, "shapes": {}}
    name, strength = channel.setup.spec.name, channel.setup.strength
    series = {ALONE: f"{name} alone", REFIT: "refit"}
    if strength != channel.strength_alone:
        series[ESTIMATE] = f"{name} at the refit's strength"
    shapes = {
        shape.name: {
            "answers": {
                title: list(answer(shape, found, which, unit))
                for which, title in titles(channel).items()
            },
            "radii": by_radius(found),
            "figure": _figure(found, series, unit),
            "examples": {(each.radius, each.height): _example(each) for each in found},
        }
        for shape, found in channel.recoveries.items()
    }
    return {"heading": heading, "series": series, "shapes": shapes, "overview": _overview(channel)}


def _overview(channel: ChannelAudit) -> list[tuple[str, str, str]]:
    """Give each picture of the untouched data, with its title and the range that it shows."""
    data, alone, refit = (channel.overview[n] for n in (0, ALONE, REFIT))
    if np.isnan(refit).all():
        return []
    low, high = np.nanpercentile(refit if np.isnan(data).all() else data, [0.5, 99.8])
    spread = 3 * (channel.setup.noise.sigma or 0)
    pictures = [
        ("The data", data, low, high),
        (f"With {channel.setup.spec.name} alone", alone, low, high),
        ("The refit", refit, low, high),
        ("Data less refit", data - refit, -spread, spread),
    ]
    return [
        (title, png(x, low, high), " to ".join(plain(end, 3, high - low) for end in (low, high)))
        for title, x, low, high in pictures
        if not np.isnan(x).all()
    ]


def _figure(found: list[Recovery], series: dict[int, str], unit: str) -> charts.Figure:
    shares = [share for each in found for share in each.shares]
    up = axis("Share that comes through", [0.0, 1.0, *shares], charts.BOTTOM, charts.TOP)
    drawn = []
    for radius, curve in by_radius(found).items():
        heights = [float(f"{each.amplitude:.3g}") for each in curve]
        across = axis(f"Height, in {unit}", heights, charts.LEFT, charts.RIGHT, swept=True)
        lines = []
        for n, name in series.items():
            values = [
                (across.place(height), each.shares[n], each.errors[n] or 0)
                for height, each in zip(heights, curve, strict=True)
            ]
            points = [(x, up.place(share)) for x, share, _ in values]
            bars = [(x, up.place(s - error), up.place(s + error)) for x, s, error in values]
            lines.append(charts.Line(name, name, points, points, bars=bars))
        drawn.append(charts.Chart(f"Radius {radius:g}", across, up, lines))
    return charts.figure(drawn, list(series.values()))


def _example(found: Recovery) -> list[str]:
    """Give the data, the denoiser's result and the refit around one object, on one scale."""
    pictures = [found.example[n] for n in (0, ALONE, REFIT)]
    low, high = np.nanpercentile(pictures, [0.5, 99.9])
    return [png(picture, low, high) for picture in pictures]
