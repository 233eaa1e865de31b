"""The rankings as LaTeX tables that fit one column of a paper, and need no package."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from statistics import fmean

from clearhub.pages.words import counted, number
from clearhub.studies.cases import VERSION
from clearhub.studies.criteria import Criterion
from clearhub.studies.intervals import Doubt
from clearhub.studies.ranking import Entry, Point, Ranking
from clearhub.studies.report.latex_text import breakable, escaped, width
from clearhub.studies.report.wording import gap_text
from clearhub.studies.results import StudyResults

_ROWS_PER_TABLE = 36
_LONGEST_TEXT = 120
#: LaTeX holds only so many floats, so a page break follows each so many tables.
_TABLES_IN_A_ROW = 12
# Widths are in em of 8 pt. A column is that of a two-column article.
_COLUMN_WIDTH = 26.5
_CELL_GAP = 0.75
_WIDEST_TEXT = 7.5
_FONT = r"\fontsize{8}{10}\selectfont\setlength{\tabcolsep}{3pt}"
_EDGE = r"\dagger"
_UNBEATEN = r"\bullet"
_INCOMPLETE = r"\ddagger"
_DOUBTS = {Doubt.TIE: r"\ast", Doubt.TOO_FEW: r"\circ"}
#: Each mark, and what the caption says of it.
_LEGEND = {
    _EDGE: "The best setting is at the edge of the sweep.",
    _UNBEATEN: "No better than a control.",
    _INCOMPLETE: "Incomplete: some images failed.",
    _DOUBTS[Doubt.TIE]: "Within chance of the best (tie).",
    _DOUBTS[Doubt.TOO_FEW]: "Behind the best on every image; too few to be sure.",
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
        return max([min(self.needs, _WIDEST_TEXT), *numbers])


_Key = tuple[str, str, bool]


@dataclass(frozen=True)
class _Fill:
    """What a column shows of an entry, and of a control."""

    of_entry: Callable[[Entry, Ranking], _Cell]
    of_control: Callable[[Point], _Cell] = lambda _: _Cell("–")


def render(study: StudyResults, rankings: dict[str, Ranking], name: str) -> tuple[str, str]:
    """Give a document, which a paper can also input, and the bare tabulars of its score.

    Labels hold the study's `name`, so that a paper can input several.
    """
    keys = _rows(rankings)
    controls = {name: None for ranking in rankings.values() for name in ranking.controls}
    methods = [f"{method} (auto)" if automatic else method for _, method, automatic in keys]
    names = [
        _Column("Denoiser", [_text(name) for name in (*(key[0] for key in keys), *controls)]),
        _Column("Method", [_text(name) for name in methods + ["(control)"] * len(controls)]),
    ]
    tables: list[str] = []
    bare = []
    for place, (topic, meaning, columns) in enumerate(_topics(study, rankings, keys, [*controls])):
        for count, part in enumerate(_fitting(names, columns), 1):
            label = _slug(f"{name} {topic}")
            if count > 1:
                label += f"-{count}"
            titles = [column.title for column in part[len(names) :]]
            if len(rankings) == 1 and titles[0] != columns[0].title:
                meaning = ", ".join([*titles, *rankings])
            tabular = _tabular(part)
            tables.append(
                f"\\begin{{table}}[htbp]\\centering\n"
                f"\\caption{{{_caption(study, rankings, meaning, part)}}}\n"
                f"\\label{{tab:{label}}}\\medskip\n{tabular}\\end{{table}}\n"
            )
            if len(tables) % _TABLES_IN_A_ROW == 0:
                tables[-1] += "\\clearpage\n"
            if place == 0:
                bare.append(tabular)
    document = "\n".join([_START.format(version=VERSION), *tables, "\\clearhubend\n"])
    heading = f"% clearhub results, version {VERSION}. \\input this in a table of your own.\n"
    return document, heading + "\\par\\medskip\n".join(bare)


def _slug(text: str) -> str:
    return "-".join(re.findall("[a-z0-9]+", text.lower()))


def _rows(rankings: dict[str, Ranking]) -> list[_Key]:
    """Order the denoisers and methods by their mean place."""
    places: dict[_Key, list[int]] = {}
    for ranking in rankings.values():
        keys = [_key(entry) for entry in ranking.entries]
        keys += [(denoiser, method, False) for denoiser, method, _ in ranking.unranked]
        for place, key in enumerate(keys):
            places.setdefault(key, []).append(place)
    return sorted(places, key=lambda key: fmean(places[key]))


def _key(entry: Entry) -> _Key:
    return entry.denoiser, entry.method, entry.automatic


def _topics(
    study: StudyResults, rankings: dict[str, Ranking], keys: list[_Key], controls: list[str]
) -> Iterator[tuple[str, str, list[_Column]]]:
    """Give a table for each measure, with the conditions across. A lone one has them together."""
    by = study.criterion

    def column(title: str, ranking: Ranking, fill: _Fill) -> _Column:
        cells = {
            (denoiser, method, False): _text(reason)
            for denoiser, method, reason in ranking.unranked
        }
        cells |= {_key(entry): fill.of_entry(entry, ranking) for entry in ranking.entries}
        points = [ranking.controls.get(name) for name in controls]
        below = [fill.of_control(point) if point else _Cell("–") for point in points]
        above = [cells.get(key, _Cell("–")) for key in keys]
        return _Column(title[:_LONGEST_TEXT], above + below)

    def measure(key: str, form: str) -> _Fill:
        def cell(point: Point) -> _Cell:
            return _Cell(number(point.mean(key), form))

        return _Fill(lambda entry, _: cell(entry.judged), cell)

    def topic(key: str) -> str:
        return f"metric {study.metrics.index(key)}" if key in study.metrics else key

    unit = f" in {by.unit}" if by.unit else ""
    score = replace(measure(by.column, by.form), of_entry=functools.partial(_score, by))
    measures = [(topic(by.column), by.title, study.score + unit, score)]
    for key, title, form in study.other_measures:
        measures.append((topic(key), title, title, measure(key, form)))
    gap = f"Difference from the best{unit}, with its paired 95 % interval"
    details = [
        ("difference", "Difference", gap, _Fill(functools.partial(_gap, by))),
        ("setting", "Setting", "Setting", _Fill(_setting)),
    ]
    for group in (measures, details):
        if len(rankings) == 1:
            [(condition, ranking)] = rankings.items()
            columns = [column(title, ranking, fill) for _, title, _, fill in group]
            yield group[0][0], f"{group[0][2]}, {condition}", columns
            continue
        for label, _, meaning, fill in group:
            yield (
                label,
                meaning,
                [column(name, ranking, fill) for name, ranking in rankings.items()],
            )


def _score(by: Criterion, entry: Entry, ranking: Ranking) -> _Cell:
    marks = []
    if entry.unbeaten and not ranking.doubt:
        marks.append(_UNBEATEN)
    if entry.at_edge:
        marks.append(_EDGE)
    if not entry.complete:
        marks.append(_INCOMPLETE)
    if entry.gap and entry.gap.doubt and entry.gap.margin is not None and not ranking.doubt:
        marks.append(_DOUBTS[entry.gap.doubt])
    is_best = entry is ranking.entries[0] and ranking.has_winner
    return _Cell(number(entry.judged.mean(by.column), by.form), tuple(marks), is_best)


def _gap(by: Criterion, entry: Entry, ranking: Ranking) -> _Cell:
    if ranking.doubt or not entry.gap:
        return _Cell("–")
    return _Cell(gap_text(entry.gap, by))


def _setting(entry: Entry, _: Ranking) -> _Cell:
    return _text(entry.best.name or "–")


def _text(text: str) -> _Cell:
    if len(text) > _LONGEST_TEXT:
        text = text[:_LONGEST_TEXT] + "..."
    return _Cell(text, is_number=False)


def _fitting(names: list[_Column], columns: list[_Column]) -> Iterator[list[_Column]]:
    """Cut a table into parts that fit the column's width and a page's height."""
    groups: list[list[_Column]] = []
    for column in columns:
        if (
            not groups
            or sum(member.width + _CELL_GAP for member in [*groups[-1], column])
            > _COLUMN_WIDTH + _CELL_GAP
        ):
            groups.append([*names])
        groups[-1].append(column)
    for group, start in itertools.product(groups, range(0, len(names[0].cells), _ROWS_PER_TABLE)):
        yield [
            _Column(member.title, member.cells[start : start + _ROWS_PER_TABLE]) for member in group
        ]


def _caption(
    study: StudyResults, rankings: dict[str, Ranking], meaning: str, columns: list[_Column]
) -> str:
    images = counted(len({row["image"] for row in study.rows}), "image")
    sentences = [f"{study.title[:_LONGEST_TEXT]}.", f"{meaning}.", study.noise]
    entries = [entry for ranking in rankings.values() for entry in ranking.entries]
    if any(entry.is_held_out for entry in entries):
        sentences.append(f"Means over {images}, each at the setting that is best on the others.")
    else:
        sentences.append(f"Means over {images}, each entry at its best setting.")
    doubt = next((ranking.doubt for ranking in rankings.values() if ranking.doubt), None)
    if doubt:
        sentences.append(f"No winner is named. {doubt}")
    marks = {mark for column in columns for cell in column.cells for mark in cell.marks}
    legend = [f"$^{mark}$\\,{words}" for mark, words in _LEGEND.items() if mark in marks]
    return " ".join([breakable(" ".join(filter(None, sentences)), 2 * _WIDEST_TEXT), *legend])


def _tabular(columns: list[_Column]) -> str:
    kinds = []
    contents = []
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
