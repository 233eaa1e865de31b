"""Put the page together."""

from itertools import islice

from jinja2 import Environment, PackageLoader, StrictUndefined

from clearhub.studies.ranking import rank
from clearhub.studies.report import charts, pictures, tables, wording
from clearhub.studies.results import StudyResults

#: Leaves room under 20 MB for the sentence on which pictures were left out.
_PAGE_BYTES = 19_500_000
#: Nobody reads more rankings than this, and the table of cases has the rest.
_CONDITIONS = 40


def render(study: StudyResults) -> str:
    """Give a study's report as one self-contained HTML page."""
    environment = Environment(
        loader=PackageLoader("clearhub.studies", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        number=wording.number, counted=wording.counted, setting=wording.setting, case=wording.case
    )
    template = environment.get_template("page.html")

    rows = study.rows
    ranking = rank(rows)
    psnr = "PSNR (SURE estimate)" if study.estimated else "PSNR"
    denoisers = list(dict.fromkeys(row["denoiser"] for row in rows))
    methods = list(dict.fromkeys(row["method"] for row in rows))
    context = {
        "study": study,
        "psnr": psnr,
        "conditions": [
            {
                "name": name,
                "entries": entries,
                "answer": wording.answer(entries, psnr),
                "figure": charts.figure(entries, denoisers, methods, psnr),
            }
            for name, entries in islice(ranking.items(), _CONDITIONS)
        ],
        "more_conditions": max(0, len(ranking) - _CONDITIONS),
        "index": {row["case"]: index for index, row in enumerate(rows)},
        "problems": tables.problems(rows),
        "cases": tables.cases(rows, psnr),
        "regions": tables.regions(rows, ranking),
    }
    # The pictures get whatever room the rest of the page leaves.
    text = template.render(context, gallery=pictures.Gallery()).encode(errors="replace")
    gallery = pictures.embed(study, ranking, _PAGE_BYTES - len(text))
    # A file name that is not valid Unicode must not stop the page from being saved.
    return template.render(context, gallery=gallery).encode(errors="replace").decode()
