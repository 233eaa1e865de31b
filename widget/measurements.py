"""Regions and the audit, as rows of a table and as a plot."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

Rows = list[dict[str, Any]]

_POSITIONS = {"T": "frame", "C": "channel", "S": "colour"}
_OF_REGIONS = ("raw", "raw_std", "estimate", "refit", "std", "area")
_OF_AUDIT = ("estimate", "refit", "estimate_std", "refit_std")
_MOST_PANELS = 3
_MOST_CURVES = 8
_MOST_POINTS = 500


def _flat(rows: Rows, keys: tuple[str, ...], nested: tuple[str, ...], axes: str) -> Rows:
    """Give a row for each frame, channel and colour, where `rows` hold tuples of them."""
    positions = [name for letter, name in _POSITIONS.items() if letter in axes]
    flat = []
    for row in rows:
        numbers = {name: np.array(row[name], object) for name in nested}
        shape = numbers["refit"].shape
        numbers = {name: np.broadcast_to(values, shape) for name, values in numbers.items()}
        for index in np.ndindex(shape):
            identity = {key: row[key] for key in keys} | dict(zip(positions, index, strict=True))
            flat.append(identity | {name: values[index] for name, values in numbers.items()})
    return flat


def region_rows(regions: Rows, axes: str) -> Rows:
    keys = ("label", "name") if regions and "name" in regions[0] else ("label",)
    flat = _flat(regions, keys, _OF_REGIONS, axes)
    return [row for row in flat if row["area"]]


def audit_rows(rows: Rows, axes: str) -> Rows:
    return _flat(rows, ("radius", "height"), _OF_AUDIT, "C" if "C" in axes else "")


def _grouped(rows: Rows, *keys: str) -> dict[tuple[Any, ...], Rows]:
    groups: dict[tuple[Any, ...], Rows] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys if key in row), []).append(row)
    return groups


def _column(rows: Rows, key: str) -> Any:
    return np.array([row[key] for row in rows], float)


def _panels(figure: Figure, rows: Rows) -> list[tuple[Any, Rows]]:
    keys = [key for key in ("channel", "colour") if key in rows[0]]
    groups = _grouped(rows, *keys)
    shown = list(groups.items())[:_MOST_PANELS]
    panels = figure.subplots(1, len(shown), squeeze=False)[0]
    for panel, (place, _) in zip(panels, shown, strict=True):
        title = ", ".join(f"{key} {index}" for key, index in zip(keys, place, strict=True))
        if len(groups) > len(shown):
            title += f" of {len(groups)}"
        panel.set_title(title, size="medium")
        panel.spines[["top", "right"]].set_visible(False)
    return [(panel, group) for panel, (_, group) in zip(panels, shown, strict=True)]


def draw_regions(figure: Figure, rows: Rows) -> None:
    """Draw each region's mean: against time if there are frames, and else against its label."""
    along = "frame" if len(_grouped(rows, "frame")) > 1 else "label"
    for panel, panel_rows in _panels(figure, rows):
        curves = list(_grouped(panel_rows, "label").values()) if along == "frame" else [panel_rows]
        for n, curve in enumerate(points[:_MOST_POINTS] for points in curves[:_MOST_CURVES]):
            x, raw, bar = (_column(curve, key) for key in (along, "raw", "raw_std"))
            line = "-" if along == "frame" else ""
            panel.errorbar(x, raw, 1.96 * bar, fmt="_", color=f"C{n}")
            panel.plot(x, _column(curve, "estimate"), "x", color="grey", ms=4)
            panel.plot(x, _column(curve, "refit"), f"o{line}", color=f"C{n}", ms=3)
        is_cut = len(curves) > _MOST_CURVES or len(curves[0]) > _MOST_POINTS
        panel.set_xlabel(f"{along} (the table has more)" if is_cut else along)
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    figure.axes[0].set_ylabel("mean")
    figure.suptitle("bars: raw ± 1.96 raw_std    ×: denoised    ●: refit", size="small")


def draw_audit(figure: Figure, rows: Rows) -> None:
    for panel, panel_rows in _panels(figure, rows):
        panel.axhline(1, color="grey", lw=0.8)
        for n, ((radius,), curve) in enumerate(_grouped(panel_rows, "radius").items()):
            x, refit, bar = (_column(curve, key) for key in ("height", "refit", "refit_std"))
            panel.plot(x, _column(curve, "estimate"), "--", color=f"C{n}")
            panel.errorbar(x, refit, bar, fmt="o-", ms=3, color=f"C{n}", label=f"radius {radius:g}")
        panel.set(xlabel="height / noise", xscale="log")
        panel.set_xticks(x, [f"{height:g}" for height in x])
        panel.minorticks_off()
        panel.set_ylim(min(0, panel.get_ylim()[0]), None)
    figure.axes[0].set_ylabel("share of the light kept")
    figure.axes[-1].legend(frameon=False, fontsize="small", loc="lower right")
    figure.suptitle("dashed: denoised    solid: refit", size="small")
