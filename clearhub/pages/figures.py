"""Charts and their shared legend, drawn and ready for figure.html."""

from collections.abc import Sequence
from dataclasses import dataclass

from clearhub.pages.charts import Chart, Styles

#: A stroke that goes with several colours is shown in the colour of the page's text.
_INK = "#1d2530"


@dataclass(frozen=True)
class Figure:
    #: Each chart's title and its SVG.
    charts: list[tuple[str, str]]
    #: The legend: names with their colour, and then names with the SVG of their stroke.
    swatches: list[tuple[str, str]]
    strokes: list[tuple[str, str]]
    #: How many curves are not drawn, for want of colours or markers that can be told apart.
    left_out: int = 0


def draw(name: str, charts: Sequence[Chart], styles: Styles, left_out: int = 0) -> Figure:
    """Draw charts and their legend. The SVGs' ids start with `name`, which is unique in a page."""
    if not charts:
        return Figure([], [], [], left_out)
    from clearhub.pages import plotting  # matplotlib is slow to import.

    plotter = plotting.Plotter(styles)
    drawn = [
        (chart.title, plotter.svg(chart, f"{name}-{index}")) for index, chart in enumerate(charts)
    ]
    strokes_have_colours = styles.colours.keys() == styles.strokes.keys()
    swatches = [] if strokes_have_colours else list(styles.colours.items())
    strokes = []
    for index, (label, stroke) in enumerate(styles.strokes.items()):
        colour = styles.colours[label] if strokes_have_colours else _INK
        strokes.append((label, plotting.legend_key(colour, stroke, f"{name}-key-{index}")))
    return Figure(drawn, swatches, strokes, left_out)
