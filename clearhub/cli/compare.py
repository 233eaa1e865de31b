"""``clearhub compare``."""

import math
import sys
from pathlib import Path
from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, say_json, working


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
        plan = design(_source(inputs, {key: value or None for key, value in keys.items()}))
        done = None if dry_run else run_study(plan)
    if done is None:
        count = sum(len(group.cases) for group in plan.groups)
        say("[]" if as_json else f"{count} cases. Nothing was written.")
        return
    if done.reused:
        say(f"Reused {done.reused} of {len(done.rows)} cases.", err=True)
    if as_json:
        infinite = (math.inf, -math.inf)
        say_json([{k: None if v in infinite else v for k, v in row.items()} for row in done.rows])
    else:
        _tell(done.results)
        say(f"The report is {plan.output / REPORT}")
    for message in done.failures:
        say(message, err=True)
    sys.exit(1 if done.failures else 0)


def _source(inputs: tuple[str, ...], keys: dict[str, Any]) -> Any:
    from clearhub.jobs import paths
    from clearhub.jobs.config import open_config
    from clearhub.studies.inputs import SAMPLE

    if Path(inputs[0]).suffix.lower() not in (".yaml", ".yml", ".json"):
        return open_config({"inputs": inputs}, keys, options.own_flags())
    # What is typed here starts from here, not from the study's folder.
    here = Path.cwd()
    keys["inputs"] = [t if t.startswith(SAMPLE) else str(here / t) for t in inputs[1:]] or None
    for key in ("references", "regions"):
        keys[key] = keys[key] and str(here / keys[key])
    for key in ("denoisers", "plugins", "metrics"):
        keys[key] = keys[key] and [paths.anchor_source(name, here) for name in keys[key]]
    return open_config(inputs[0], keys, options.own_flags())


def _tell(study: Any) -> None:
    from clearhub.pages.words import number
    from clearhub.studies.ranking import rank
    from clearhub.studies.report.wording import gap_text, remarks

    for condition, ranking in rank(study.rows).items():
        titles = (name if key in study.metrics else name.lower() for key, name, _ in study.measures)
        table = [["denoiser", "method", "best at", study.psnr, "difference", *titles, ""]]
        for entry in ranking.entries:
            best = entry.best
            row = [entry.denoiser, entry.method, best.name, f"{best.psnr:.2f}"]
            row.append("" if ranking.doubt else gap_text(entry.gap))
            row += [number(best.mean(key), form) for key, _, form in study.measures]
            table.append([*row, ", ".join(remarks(entry, ranking))])
        table += [[*names, *[""] * (len(table[0]) - 3)] for names in ranking.unranked]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        say(condition)
        for line in table:
            say("  " + "  ".join(map(str.ljust, line, widths)).rstrip())
        if ranking.doubt:
            say(f"No winner can be named. {ranking.doubt}")
    if warned := sum(bool(row["warnings"]) for row in study.rows):
        say(f"{warned} of {len(study.rows)} cases have warnings: see the report.")
