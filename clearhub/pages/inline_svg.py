"""A matplotlib figure as an SVG element that can stand in a page, beside others."""

import io
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure

#: At this resolution a point, a pixel and a unit of the SVG are all the same.
DPI = 72
#: Frame lines with this gid are the axes. The others are the grid.
AXIS = "axis"
_TEXT_HEIGHT = 9
_TEXT_ANCHORS = {"left": "start", "center": "middle", "right": "end"}
_LINK = "{http://www.w3.org/1999/xlink}href"


class _Renderer(RendererSVG):
    """Leaves text to the browser, which has more glyphs than matplotlib's fonts.

    `savefig` could do so only through ``rcParams``, which all threads and the user share.
    """

    def get_text_width_height_descent(self, *_: Any, **__: Any) -> tuple[float, float, float]:
        # Without a width, a text is drawn at its anchor, and the browser aligns it.
        return 0, _TEXT_HEIGHT, 0

    def draw_text(  # type: ignore[override]
        self, gc: Any, x: float, y: float, text: str, font: Any, angle: float, **details: Any
    ) -> None:
        attributes = {
            "transform": f"translate({x:.1f} {y:.1f})",
            "text-anchor": _TEXT_ANCHORS[details["mtext"].get_horizontalalignment()],
        }
        if angle:
            attributes["transform"] += f" rotate({-angle:g})"
        self.writer.element("text", text, attrib=attributes)


def printable(text: str) -> str:
    """Put a text on one line, without the control characters that XML forbids."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def inline_svg(
    figure: Figure, name: str, tooltips: Mapping[str, str], attributes: Mapping[str, str]
) -> str:
    """Give a figure's ``<svg>``, with these `attributes`, and ids that start with `name`.

    Curves are the artists whose gid is in `tooltips`, and keep their style. Text, axes and grid
    take theirs from the page.
    """
    width, height = (round(side) for side in figure.bbox.size)
    file = io.StringIO()
    renderer = _Renderer(width, height, file, metadata={"Date": None})
    figure.draw(renderer)
    renderer.finalize()

    drawing = fromstring(file.getvalue())
    for element in drawing.iter():
        _shorten(element)
    svg = Element("svg", {"viewBox": f"0 0 {width} {height}", **attributes})
    svg.extend(_parts(drawing, tooltips))
    _number_markers(svg, name)
    return tostring(svg, encoding="unicode")


def _shorten(element: Element) -> None:
    """Drop the namespace and the indentation, and cut coordinates to one decimal."""
    element.tag = element.tag.rpartition("}")[2]
    element.tail = None
    if element.tag != "text":
        element.text = None
    for key in ("d", "x", "y"):
        if key in element.attrib:
            numbers = re.sub(r"(?<=\.\d)\d+", "", element.attrib[key])
            element.set(key, re.sub(r"\s*([A-Za-z])\s*", r"\1", numbers))


def _parts(group: Element, tooltips: Mapping[str, str]) -> Iterator[Element]:
    """Take the curves, texts and frame lines out of matplotlib's nested groups."""
    for child in group:
        gid = child.get("id", "")
        if gid in tooltips:
            yield _curve(child, tooltips[gid])
        elif child.tag == "g":
            yield from _parts(child, tooltips)
        elif child.tag == "text":
            yield child
        elif child.tag == "path":
            kind = "axis" if group.get("id") == AXIS else "grid"
            yield Element("path", {"class": kind, "d": child.attrib["d"]})


def _curve(group: Element, tooltip: str) -> Element:
    curve = Element("g")
    if tooltip:
        SubElement(curve, "title").text = tooltip
    for line in group.findall("path"):
        line.set("class", "line")
    # All markers of a curve have one style, so their group can state it once.
    for markers in group.findall("g"):
        for marker in markers:
            markers.set("style", marker.attrib.pop("style", ""))
    curve.extend(group)
    return curve


def _number_markers(svg: Element, name: str) -> None:
    """Replace the random ids that matplotlib gives to the markers' shapes."""
    links = {}
    for number, shape in enumerate(svg.findall(".//defs/path")):
        new_id = f"{name}-{number}"
        links[f"#{shape.attrib['id']}"] = f"#{new_id}"
        shape.set("id", new_id)
    for marker in svg.iter("use"):
        marker.set("href", links[marker.attrib.pop(_LINK)])
