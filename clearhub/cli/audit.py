"""``clearhub audit``."""

from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, say_json, working

_KEYS = """output denoiser shape radii heights frames method guide rho sigma noise strength params
scale missing hot_pixels axes channel_axis operator deconvolve prior nonnegative pool jacobian
epsilon seed
tile device scheduler workers series plugins estimate overwrite"""


@options.command("audit", "clearhub.audits.running:AuditJob", *_KEYS.split(), required=True)
@click.argument("inputs", metavar="INPUT")
@options.as_json
def command(as_json: bool, **job: Any) -> None:
    """Find out which spots a denoiser erases from your own data.

    It adds spots and discs to the data, and measures how much the denoiser and the refit keep.
    """
    from clearhub.audits.running import audit_file
    from clearhub.jobs.config import open_config

    with working(quiet_stdout=as_json):
        outcome = audit_file(open_config(job, {}, options.own_flags()))
    for message in outcome.warnings:
        say(f"Warning: {message}", err=True)
    if as_json:
        say_json(outcome.rows)
    else:
        say("\n".join([*outcome.lines, f"The page is {outcome.page}"]))
