"""The rankings as LaTeX tables that fit one column of a paper, and need no package."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import fmean

from clearhub.pages.words import counted, number
from clearhub.studies.cases import VERSION
from clearhub.studies.intervals import TOO_FEW
from clearhub.studies.ranking import Entry, Ranking
from clearhub.studies.report.latex_text import breakable, escaped, width
from clearhub.studies.results import StudyResults

_ROWS, _LONGEST = 36, 120
#: In em of 8 pt: a column of a two-column article, the gap between cells, and the widest text.
_COLUMN, _GAP, _WIDEST = 26.5, 0.75, 7.5
_FONT = r"\fontsize{8}{10}\selectfont\setlength{\tabcolsep}{3pt}"
#: Each mark, and what the caption says of it.
_EDGE, _INCOMPLETE = r"\dagger", r"\ddagger"
_DOUBTS = {"tie": r"\ast", TOO_FEW: r"\circ"}
_LEGEND = {
    _EDGE: "The best setting is at the edge of the sweep.",
    _INCOMPLETE: "Incomplete: some images failed.",
    _DOUBTS["tie"]: "Within chance of the best (tie).",
    _DOUBTS[TOO_FEW]: "Behind the best on every image; too few to be sure.",
}

# \@nodocument is \relax once a document has begun.
_START = r"""% clearhub results, version {version}. Compile this file, or \input it in a paper.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\clearhubend{{}}
\else
  \documentclass{{article}}
  \setlength{{\oddsidemargin}}{{-1cm}}\setlength{{\textwidth}}{{18cm}}
  \def\clearhubend{{\end{{document}}}}
  \begin{{document}}
\fi
"""


@dataclass(frozen=True)
class _Cell:
    text: str
    marks: tuple[str, ...] = ()
    is_best: bool = False
    is_number: bool = True

    @property
    def width(self) -> float:
        return width(self.text) * (1.1 if self.is_best else 1) + 0.55 * len(self.marks)


@dataclass(frozen=True)
class _Column:
    title: str
    cells: list[_Cell]

    @property
    def needs(self) -> float:
        """The width of its widest cell, or of its title."""
        return max(width(self.title), *(cell.width for cell in self.cells))

    @property
    def width(self) -> float:
        """The width that it gets. Text that needs more is wrapped."""
        numbers = [cell.width for cell in self.cells if cell.is_number]
        return max([min(self.needs, _WIDEST), *numbers])


_Key = tuple[str, str, bool]
_Fill = Callable[[Entry, Ranking], _Cell]


def render(study: StudyResults, rankings: dict[str, Ranking], name: str) -> tuple[str, str]:
    """Give a document, which a paper can also input, and the bare tabulars of its PSNR.

    Labels hold the study's `name`, so that a paper can input several.
    """
    keys, tables, bare = _rows(rankings), list[str](), list[str]()
    names = [
        _Column("Denoiser", [_text(denoiser) for denoiser, _, _ in keys]),
        _Column("Method", [_text(method + " (auto)" * auto) for _, method, auto in keys]),
    ]
    for topic, meaning, columns in _topics(study, rankings, keys):
        for count, part in enumerate(_fitting(names, columns), 1):
            label = _slug(f"{name} {topic}") + f"-{count}" * (count > 1)
            if len(rankings) == 1 and part[len(names)].title != columns[0].title:
                meaning = ", ".join([*(each.title for each in part[len(names) :]), *rankings])
            tables.append(
                f"\\begin{{table}}[htbp]\\centering\n"
                f"\\caption{{{_caption(study, rankings, meaning, part)}}}\n"
                f"\\label{{tab:{label}}}\\medskip\n{_tabular(part)}\\end{{table}}\n"
                # LaTeX holds only so many floats.
                + "\\clearpage\n"
                * (len(tables) % 12 == 11)
            )
            bare += [_tabular(part)] * (topic == "psnr")
    document = "\n".join([_START.format(version=VERSION), *tables, "\\clearhubend\n"])
    heading = f"% clearhub results, version {VERSION}. \\input this in a table of your own.\n"
    return document, heading + "\\par\\medskip\n".join(bare)


def _slug(text: str) -> str:
    return "-".join(re.findall("[a-z0-9]+", text.lower()))


def _rows(rankings: dict[str, Ranking]) -> list[_Key]:
    """Order the denoisers and methods by their mean place."""
    places: dict[_Key, list[int]] = {}
    for ranking in rankings.values():
        own = [*map(_key, ranking.entries), *((d, m, False) for d, m, _ in ranking.unranked)]
        for place, key in enumerate(own):
            places.setdefault(key, []).append(place)
    return sorted(places, key=lambda key: fmean(places[key]))


def _key(entry: Entry) -> _Key:
    return entry.denoiser, entry.method, entry.automatic


def _topics(
    study: StudyResults, rankings: dict[str, Ranking], keys: list[_Key]
) -> Iterator[tuple[str, str, list[_Column]]]:
    """Give a table for each measure, with the conditions across. A lone one has them together."""

    def column(title: str, ranking: Ranking, fill: _Fill) -> _Column:
        cells = {(d, m, False): _text(reason) for d, m, reason in ranking.unranked}
        cells |= {_key(entry): fill(entry, ranking) for entry in ranking.entries}
        return _Column(title[:_LONGEST], [cells.get(key, _Cell("–")) for key in keys])

    def measure(key: str, form: str) -> _Fill:
        return lambda entry, _: _Cell(number(entry.best.mean(key), form))

    measures: list[tuple[str, str, str, _Fill]] = [
        ("psnr", "PSNR", f"{study.psnr} in dB", _psnr),
        *(
            (f"metric {n}" if key in study.metrics else key, title, title, measure(key, form))
            for n, (key, title, form) in enumerate(study.measures)
        ),
    ]
    gap = "Difference from the best in dB, with its paired 95 % interval"
    details = [("difference", "Difference", gap, _gap), ("setting", "Setting", "Setting", _setting)]
    for group in (measures, details):
        if len(rankings) == 1:
            [(condition, ranking)] = rankings.items()
            columns = [column(title, ranking, fill) for _, title, _, fill in group]
            yield group[0][0], f"{group[0][2]}, {condition}", columns
            continue
        for topic, _, meaning, fill in group:
            yield topic, meaning, [column(name, own, fill) for name, own in rankings.items()]


def _psnr(entry: Entry, ranking: Ranking) -> _Cell:
    marks = [_EDGE] * entry.at_edge + [_INCOMPLETE] * (not entry.complete)
    if entry.gap and entry.gap.doubt and not ranking.doubt:
        marks.append(_DOUBTS[entry.gap.doubt])
    is_best = entry is ranking.entries[0] and not ranking.doubt
    return _Cell(number(entry.best.psnr, ".2f"), tuple(marks), is_best)


def _gap(entry: Entry, ranking: Ranking) -> _Cell:
    if ranking.doubt or not (gap := entry.gap):
        return _Cell("–")
    return _Cell(f"{gap.mean:+.2f}" + ("" if gap.margin is None else f" ± {gap.margin:.2f}"))


def _setting(entry: Entry, _: Ranking) -> _Cell:
    return _text(entry.best.name or "–")


def _text(text: str) -> _Cell:
    return _Cell(text if len(text) <= _LONGEST else text[:_LONGEST] + "...", is_number=False)


def _fitting(names: list[_Column], columns: list[_Column]) -> Iterator[list[_Column]]:
    """Cut a table into parts that fit the column's width and a page's height."""
    groups: list[list[_Column]] = []
    for column in columns:
        if not groups or sum(each.width + _GAP for each in [*groups[-1], column]) > _COLUMN + _GAP:
            groups.append([*names])
        groups[-1].append(column)
    for group, start in itertools.product(groups, range(0, len(names[0].cells), _ROWS)):
        yield [_Column(each.title, each.cells[start : start + _ROWS]) for each in group]


def _caption(
    study: StudyResults, rankings: dict[str, Ranking], meaning: str, columns: list[_Column]
) -> str:
    images = counted(len({row["image"] for row in study.rows}), "image")
    sentences = [f"{study.title[:_LONGEST]}.", f"{meaning}.", study.noise]
    sentences.append(f"Means over {images}, each entry at its best setting.")
    if doubt := next((own.doubt for own in rankings.values() if own.doubt), None):
        sentences.append(f"No winner is named. {doubt}")
    marks = {mark for column in columns for cell in column.cells for mark in cell.marks}
    legend = [f"$^{mark}$\\,{words}" for mark, words in _LEGEND.items() if mark in marks]
    return " ".join([breakable(" ".join(filter(None, sentences)), 2 * _WIDEST), *legend])


def _tabular(columns: list[_Column]) -> str:
    kinds, contents = [], []
    for column in columns:
        of_numbers = any(cell.is_number and cell.text != "–" for cell in column.cells)
        cells = [_typeset(cell, column.width) for cell in (_text(column.title), *column.cells)]
        if column.needs > column.width:
            side = "left" if of_numbers else "right"
            box = rf"\parbox[t]{{{column.width:.1f}em}}"
            cells = [rf"{box}{{\ragged{side}\strut {cell}\strut}}" for cell in cells]
        kinds.append("r" if of_numbers else "l")
        contents.append(cells)
    head, *rows = (" & ".join(row) + r" \\" for row in zip(*contents, strict=True))
    start = rf"{{{_FONT}\begin{{tabular}}{{@{{}}{''.join(kinds)}@{{}}}}\hline"
    return "\n".join([start, rf"{head} \hline", *rows, "\\hline\\end{tabular}}\n"])


def _typeset(cell: _Cell, room: float) -> str:
    if not cell.is_number:
        return breakable(cell.text, room)
    text = re.sub("^-(?!-)", "$-$", escaped(cell.text))
    marks = f"$^{{{''.join(cell.marks)}}}$" if cell.marks else ""
    return marks + (rf"\textbf{{{text}}}" if cell.is_best else text)
