"""``clearhub audit``."""

from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, say_json, working

_KEYS = """output denoiser shape radii heights frames method guide rho sigma noise strength params
scale missing hot_pixels axes channel_axis operator psf deconvolve prior nonnegative pool jacobian
python epsilon seed
tile device scheduler workers series plugins estimate overwrite"""


@options.command("audit", "clearhub.audits.running:AuditJob", *_KEYS.split(), required=True)
@click.argument("inputs", metavar="INPUT")
@options.as_json
def command(as_json: bool, **job: Any) -> None:
    """Find out what a denoiser erases from your own data, and what it invents.

    It adds spots, discs and lines to the data, and measures how much the denoiser and the refit
    keep. It also counts the spots that they show in an empty field with the data's noise.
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
