"""An audit as one HTML page that works offline."""

from typing import Any

import numpy as np

from clearhub import pages
from clearhub.audits.answer import amount, answer, by_radius, invented, titles
from clearhub.audits.findings import ALONE, ESTIMATE, REFIT, ChannelAudit
from clearhub.audits.recovery import Recovery
from clearhub.pages import figures
from clearhub.pages.charts import COLOURS, Axis, Chart, Curve, Styles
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
    environment.filters.update(amount=amount)
    return environment.get_template("audit.html").render(
        title=f"What the denoiser does to {name}",
        unit=unit,
        channels=[
            _described(number, heading, channel, unit)
            for number, (heading, channel) in enumerate(channels)
        ],
        warnings=warnings,
        facts=facts,
    )


def _described(number: int, heading: str, channel: ChannelAudit, unit: str) -> dict[str, Any]:
    if channel.inventions is None:
        return {"heading": heading, "shapes": {}}
    name = channel.setup.name
    series = {ALONE: f"{name} alone", REFIT: "refit"}
    if channel.setup.strength != channel.strength_alone:
        series[ESTIMATE] = f"{name} at the refit's strength"
    shapes = {
        shape.name: {
            "answers": {
                title: list(answer(shape, recoveries, which, unit))
                for which, title in titles(channel).items()
            },
            "radii": by_radius(recoveries),
            "figure": _figure(f"{shape.name}-{number}", recoveries, series, unit),
            "examples": {
                (recovery.radius, recovery.height): _example(recovery) for recovery in recoveries
            },
        }
        for shape, recoveries in channel.recoveries.items()
    }
    return {
        "heading": heading,
        "invented": {
            title: invented(channel.inventions, which, unit)
            for which, title in titles(channel).items()
        },
        "series": series,
        "shapes": shapes,
        "overview": _overview(channel),
    }


def _overview(channel: ChannelAudit) -> list[tuple[str, str, str]]:
    """Give each picture of the untouched data, with its title and the range that it shows."""
    data, alone, refit = (channel.overview[n] for n in (0, ALONE, REFIT))
    if np.isnan(refit).all():
        return []
    low, high = np.nanpercentile(refit if np.isnan(data).all() else data, [0.5, 99.8])
    spread = 3 * (channel.noise.sigma or 0)
    pictures = [
        ("The data", data, low, high),
        (f"With {channel.setup.name} alone", alone, low, high),
        ("The refit", refit, low, high),
        ("Data less refit", data - refit, -spread, spread),
    ]
    return [
        (title, png(x, low, high), " to ".join(plain(end, 3, high - low) for end in (low, high)))
        for title, x, low, high in pictures
        if not np.isnan(x).all()
    ]


def _figure(
    name: str, recoveries: list[Recovery], series: dict[int, str], unit: str
) -> figures.Figure:
    """Give a chart for each radius. All have one y axis."""
    all_shares = [share for recovery in recoveries for share in recovery.shares]
    x_axis = Axis(f"Height, in {unit}", swept=True)
    y_axis = Axis("Share that comes through", spans=[0.0, 1.0, *all_shares])
    charts = []
    for radius, by_height in by_radius(recoveries).items():
        heights = [float(f"{recovery.amplitude:.3g}") for recovery in by_height]
        curves = []
        for which, label in reversed(series.items()):
            shares = [recovery.shares[which] for recovery in by_height]
            errors = [recovery.errors[which] or 0 for recovery in by_height]
            curves.append(Curve(label, label, heights, shares, errors=errors))
        charts.append(Chart(f"Radius {radius:g}", x_axis, y_axis, curves))
    colours = dict(zip(series.values(), COLOURS, strict=False))
    return figures.draw(name, charts, Styles.of(charts, colours))


def _example(recovery: Recovery) -> list[str]:
    """Give the data, the denoiser's result and the refit around one object, on one scale."""
    pictures = [recovery.example[n] for n in (0, ALONE, REFIT)]
    low, high = np.nanpercentile(pictures, [0.5, 99.9])
    return [png(picture, low, high) for picture in pictures]
