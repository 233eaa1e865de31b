"""``clearhub denoise``."""

from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.run import perform

_KEYS = """output denoiser python sigma noise strength params scale axes channel_axis operator psf
deconvolve prior nonnegative pool seed tile device scheduler workers missing hot_pixels dtype series
plugins report figure overwrite fresh"""


@options.command("denoise", options.JOB, *_KEYS.split(), required=True)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@options.dry_run
@options.as_json
def command(as_json: bool, dry_run: bool, **job: Any) -> None:
    """Denoise images with no refit, and store each result with its record."""
    perform(job | {"method": "plain"}, {}, as_json=as_json, dry_run=dry_run)
