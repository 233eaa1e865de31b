"""Put the page together."""

from itertools import islice

from clearhub import pages
from clearhub.studies.controls import CONTROLS
from clearhub.studies.ranking import BEATS, rank
from clearhub.studies.report import charts, pictures, tables, wording
from clearhub.studies.results import StudyResults

#: Leaves room under 20 MB for the sentence on which pictures were left out.
_PAGE_BYTES = 19_500_000
#: Nobody reads more rankings than this, and the table of cases has the rest.
_CONDITIONS = 40


def render(study: StudyResults) -> str:
    """Give a study's report as one self-contained HTML page."""
    environment = pages.templates("clearhub.studies", "report")
    environment.filters.update(case=wording.case_name, gap=wording.gap_text, tags=wording.tags)
    template = environment.get_template("page.html")
    rows = study.rows
    rankings = rank(study)
    names = {key: list(dict.fromkeys(row[key] for row in rows)) for key in ("denoiser", "method")}
    context = {
        "title": study.title,
        "study": study,
        "measures": study.other_measures,
        "control_words": {name: control.words for name, control in CONTROLS.items()},
        "beats": BEATS,
        "conditions": [
            {
                "name": name,
                "ranking": ranking,
                "trades": tables.trades(ranking),
                "answer": wording.answer(ranking, study),
                "figure": charts.figure(f"curves-{number}", study, ranking.entries, names),
            }
            for number, (name, ranking) in enumerate(islice(rankings.items(), _CONDITIONS))
        ],
        "more_conditions": max(0, len(rankings) - _CONDITIONS),
        "index": {row["case"]: index for index, row in enumerate(rows)},
        "problems": tables.problems(rows),
        "cases": tables.cases(study),
        "regions": tables.regions(rows, rankings),
    }
    # The pictures get whatever room the rest of the page leaves.
    text = template.render(context, gallery=pictures.Gallery()).encode(errors="replace")
    gallery = pictures.embed(study, rankings, _PAGE_BYTES - len(text))
    # A file name that is not valid Unicode must not stop the page from being saved.
    return template.render(context, gallery=gallery).encode(errors="replace").decode()
