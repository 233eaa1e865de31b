"""``clearhub refit``."""

from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.run import perform


@options.command("refit", options.JOB, required=True)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@options.dry_run
@options.as_json
def command(as_json: bool, dry_run: bool, **job: Any) -> None:
    """Refit images, and store each result with its record.

    It needs no option but -o: it then chooses the noise model, the denoiser and the guide.
    """
    perform(job, {}, as_json=as_json, dry_run=dry_run)
