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
    from clearhub.studies.running import describe_failures, run_study

    with working(quiet_stdout=as_json):
        plan = design(_source(inputs, {key: value or None for key, value in keys.items()}))
        rows, reused, note = ([], 0, None) if dry_run else run_study(plan)
    if reused:
        say(f"Reused {reused} of {len(rows)} cases.", err=True)
    if note:
        say(f"Note: {note}", err=True)
    if as_json:
        say_json([{k: None if v == math.inf else v for k, v in row.items()} for row in rows])
    elif dry_run:
        say(f"{sum(len(group.cases) for group in plan.groups)} cases. Nothing was written.")
    else:
        _tell(rows)
        say(f"The report is {plan.output / 'report.html'}")
    if message := describe_failures(rows):
        say(message, err=True)
        sys.exit(1)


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
    for key in ("denoisers", "plugins"):
        keys[key] = keys[key] and [paths.anchor_source(name, here) for name in keys[key]]
    return open_config(inputs[0], keys, options.own_flags())


def _tell(rows: list[dict[str, Any]]) -> None:
    from clearhub.studies.ranking import rank

    kind = "PSNR" if rows[0]["psnr_from"] == "reference" else "PSNR (SURE estimate)"
    for condition, entries in rank(rows).items():
        table = [("denoiser", "method", "best at", kind, "SSIM", "contrast", "")]
        for entry in entries:
            best = entry.best
            notes = ["edge of the sweep"] * entry.at_edge + ["some images failed"] * (
                not entry.complete
            )
            setting = "" if best.setting is None else f"{entry.parameter} {best.setting}"
            shares = [
                "" if value is None else f"{value:.3f}" for value in (best.ssim, best.contrast)
            ]
            table.append(
                (
                    entry.denoiser,
                    entry.method,
                    setting,
                    f"{best.psnr:.2f}",
                    shares[0],
                    shares[1],
                    ", ".join(notes),
                )
            )
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        say(condition)
        for line in table:
            say("  " + "  ".join(map(str.ljust, line, widths)).rstrip())
    if warned := sum(bool(row["warnings"]) for row in rows):
        say(f"{warned} of {len(rows)} cases have warnings: see the report.")
