"""``clearhub compare``."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, say_json, working

if TYPE_CHECKING:
    from clearhub.studies.ranking import Point, Ranking
    from clearhub.studies.results import StudyResults


@options.command("compare", options.STUDY)
@click.argument("inputs", metavar="STUDY.yaml [IMAGE...] | IMAGE...", nargs=-1, required=True)
@options.dry_run
@options.as_json
def command(inputs: tuple[str, ...], as_json: bool, dry_run: bool, **keys: Any) -> None:
    """Compare denoisers, strengths and methods.

    Images after a study file take the place of its own inputs. With neither --degrade nor
    --references, PSNR is estimated by SURE.
    """
    from clearhub.studies.design import design
    from clearhub.studies.running import REPORT, run_study

    with working(quiet_stdout=as_json):
        plan = design(
            _source(
                inputs,
                {key: value if value is False else value or None for key, value in keys.items()},
            )
        )
        done = None if dry_run else run_study(plan)
    if done is None:
        count = sum(len(group.cases) for group in plan.groups)
        say("[]" if as_json else f"{count} cases. Nothing was written.")
        return
    if done.reused:
        say(f"Reused {done.reused} of {len(done.rows)} cases.", err=True)
    if as_json:
        say_json([_without_infinities(row) for row in done.rows])
    else:
        _tell(done.results)
        say(f"The report is {plan.output / REPORT}")
    for message in done.failures:
        say(message, err=True)
    sys.exit(1 if done.failures else 0)


def _without_infinities(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, which is the PSNR of a perfect result."""
    return row | {key: None for key, value in row.items() if value in (math.inf, -math.inf)}


def _source(inputs: tuple[str, ...], keys: dict[str, Any]) -> Any:
    from clearhub.jobs import paths
    from clearhub.jobs.config import open_config
    from clearhub.studies.inputs import SAMPLE

    if Path(inputs[0]).suffix.lower() not in (".yaml", ".yml", ".json"):
        return open_config({"inputs": inputs}, keys, options.own_flags())
    # What is typed here starts from here, not from the study's folder.
    here = Path.cwd()
    images = [text if text.startswith(SAMPLE) else str(here / text) for text in inputs[1:]]
    keys["inputs"] = images or None
    for key in ("references", "regions"):
        if keys[key]:
            keys[key] = str(here / keys[key])
    keys["python"] = paths.anchor_program(keys["python"], here)
    for key in ("denoisers", "plugins", "metrics"):
        anchor = paths.anchor_denoiser if key == "denoisers" else paths.anchor_source
        if keys[key]:
            keys[key] = [anchor(name, here) for name in keys[key]]
    return open_config(inputs[0], keys, options.own_flags())


def _tell(study: "StudyResults") -> None:
    from clearhub.studies.ranking import rank

    for condition, ranking in rank(study).items():
        say(condition)
        table = _table(study, ranking)
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for line in table:
            say("  " + "  ".join(map(str.ljust, line, widths)).rstrip())
        if ranking.doubt:
            say(f"No winner can be named. {ranking.doubt}")
    warned = sum(bool(row["warnings"]) for row in study.rows)
    if warned:
        say(f"{warned} of {len(study.rows)} cases have warnings: see the report.")


def _table(study: "StudyResults", ranking: "Ranking") -> list[list[str]]:
    """Give the cells of one condition's ranking, with the header first."""
    from clearhub.pages.words import number
    from clearhub.studies.report.wording import gap_text, remarks

    by = study.criterion
    measures = study.other_measures
    titles = [title if key in study.metrics else title.lower() for key, title, _ in measures]
    is_held_out = any(entry.is_held_out for entry in ranking.entries)
    score = f"held-out {study.score}" if is_held_out else study.score
    header = ["denoiser", "method", "best at", score, "difference", *titles, ""]
    table = [header]

    def numbers(point: "Point", gap: str = "") -> list[str]:
        others = [number(point.mean(key), form) for key, _, form in measures]
        return [number(point.mean(by.column), by.form), gap, *others]

    for entry in ranking.entries:
        gap = "" if ranking.doubt else gap_text(entry.gap, by)
        names = [entry.denoiser, entry.method, entry.best.name]
        table.append([*names, *numbers(entry.judged, gap), ", ".join(remarks(entry, ranking))])
    for name, point in ranking.controls.items():
        table.append([name, "(control)", "", *numbers(point), ""])
    for cells in ranking.unranked:
        padding = [""] * (len(header) - len(cells))
        table.append([*cells, *padding])
    return table
