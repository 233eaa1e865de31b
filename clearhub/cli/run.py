"""``clearhub run``."""

import sys
from collections.abc import Mapping
from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, say_json, working


@click.command("run")
@click.argument("job", metavar="JOB.yaml")
@click.option("-o", "--output", metavar="OUT", help="In place of the job's own output.")
@options.overwrite
@options.as_json
def command(job: str, as_json: bool, **overrides: Any) -> None:
    """Run the refits of a YAML job, or repeat a result's record.

    A job that names Python files or commands is a program: run only those that you trust.
    """
    perform(job, overrides, as_json=as_json)


def perform(config: str | Mapping[str, Any], overrides: dict[str, Any], *, as_json: bool) -> None:
    """Run a job, and tell of each input as it ends."""
    from clearhub.jobs.batch import run_work
    from clearhub.jobs.config import open_config
    from clearhub.jobs.job import prepare

    records = []
    with working(quiet_stdout=as_json):
        work = prepare(open_config(config, overrides))
        for record in run_work(work):
            records.append(record)
            _tell(record, brief=as_json)
    if as_json:
        say_json(records if work.to_folder else records[0])
    if failed := sum("error" in record for record in records):
        say(f"{failed} of {len(records)} inputs failed.", err=True)
        sys.exit(1)


def _tell(record: dict[str, Any], *, brief: bool) -> None:
    if "error" in record:
        say(f"Error: {record['error']}", err=True)
        return
    for message in record["warnings"]:
        say(f"Warning: {record['input']['path']}: {message}", err=True)
    if not brief:
        names = [n for n in ("sigma", "strength", "rho", "calls") if record[n] is not None]
        numbers = "  ".join(f"{name} {_number(record[name])}" for name in names)
        say(f"{record['output']['path']}  {numbers}")


def _number(value: Any) -> str:
    if isinstance(value, list):
        return "/".join(map(_number, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
