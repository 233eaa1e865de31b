"""The ranking as LaTeX that needs no package: a document, which a paper can also input."""

import re
import unicodedata
from collections.abc import Iterator

from clearhub.pages.words import number
from clearhub.studies.cases import VERSION
from clearhub.studies.ranking import Entry, Ranking
from clearhub.studies.results import StudyResults

_ROWS, _LONGEST = 36, 120
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "`": "{`}", "–": "--", "—": "---", "’": "'"},
    **{"×": r"$\times$", "±": r"$\pm$", "∞": r"$\infty$", "°": r"$^\circ$", "·": r"$\cdot$"},
    **{"µ": r"$\mu$", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "²": "$^2$"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa "
_GREEK += "mu nu xi pi rho sigma tau phi chi psi omega"
_SIGNS |= {unicodedata.lookup(f"greek small letter {n}"): f"$\\{n}$" for n in _GREEK.split()}
_SIGNS |= {"λ": r"$\lambda$", "Δ": r"$\Delta$", "Φ": r"$\Phi$"}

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


def escaped(text: str) -> str:
    """Make a name safe. A letter that plain LaTeX lacks is given by its code point."""

    def one(sign: str) -> str:
        letter, *marks = list(unicodedata.normalize("NFD", sign))
        if sign in _SIGNS or " " <= sign <= "~":
            return _SIGNS.get(sign, sign)
        if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
        return " " if sign.isspace() else f"(U+{ord(sign):04X})"

    # Two hyphens would be joined to a dash.
    parts = re.split("(?<=-)(?=-)", unicodedata.normalize("NFC", text))
    return "{}".join("".join(map(one, part)) for part in parts)


def render(study: StudyResults, rankings: dict[str, Ranking]) -> str:
    tables = [table for name, own in rankings.items() for table in _tables(study, name, own)]
    # LaTeX holds only so many floats.
    body = [table + "\\clearpage\n" * (n % 12 == 11) for n, table in enumerate(tables)]
    return "\n".join([_START.format(version=VERSION), *body, "\\clearhubend\n"])


def _tables(study: StudyResults, condition: str, ranking: Ranking) -> Iterator[str]:
    titles = [f"{study.psnr}, dB", "Difference", *(title for _, title, _ in study.measures)]
    rows = [_row(study, ranking, entry) for entry in ranking.entries]
    for denoiser, method, reason in ranking.unranked:
        rows.append([_name(denoiser), _name(method), reason, *["--"] * len(titles)])
    caption = (
        f"{study.title[:_LONGEST]}, {condition}. Means over the images, each at its best setting. "
    )
    caption += (
        f"No winner is named. {ranking.doubt}"
        if ranking.doubt
        else "Differences are from the first row, with their paired 95 % intervals."
    )
    for start in range(0, len(rows), _ROWS):
        yield "\n".join(
            [
                r"\begin{table}[htbp]\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                rf"\caption{{{escaped(caption)}}}\medskip",
                rf"\begin{{tabular}}{{lll{'r' * len(titles)}}}\hline",
                " & ".join(map(_name, ["Denoiser", "Method", "Setting", *titles])) + r" \\ \hline",
                *(" & ".join(row) + r" \\" for row in rows[start : start + _ROWS]),
                "\\hline\\end{tabular}\n\\end{table}\n",
            ]
        )


def _row(study: StudyResults, ranking: Ranking, entry: Entry) -> list[str]:
    psnr, gap, difference = _number(entry.best.psnr, ".2f"), entry.gap, ""
    if entry is ranking.entries[0] and not ranking.doubt:
        psnr = rf"\textbf{{{psnr}}}"
    if not entry.complete:
        difference = "incomplete"
    elif gap and not ranking.doubt:
        margin = "" if gap.margin is None else rf" \pm {gap.margin:.2f}"
        difference = f"${gap.mean:+.2f}{margin}$" + " (tie)" * gap.is_tie
    measures = (_number(entry.best.mean(key), form) for key, _, form in study.measures)
    return [
        *map(_name, (entry.denoiser, entry.method, entry.best.name)),
        psnr,
        difference,
        *measures,
    ]


def _name(text: str) -> str:
    return escaped(text if len(text) <= _LONGEST else text[:_LONGEST] + "...")


def _number(value: float | None, form: str) -> str:
    return re.sub("^-(?!-)", "$-$", escaped(number(value, form)))
