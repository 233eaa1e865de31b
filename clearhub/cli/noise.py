"""``clearhub noise``."""

from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, working


@options.command("noise", "clearhub.jobs.noise_file:NoiseJob", required=True)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
def command(**job: Any) -> None:
    """Find one noise for many files of one camera.

    Give the file that it writes as --noise to a refit, and all results have the same.
    """
    from clearhub.jobs.config import open_config
    from clearhub.jobs.noise_file import write_noise_file
    from clearhub.noise.description import in_words, summarised
    from clearhub.notices import worded

    flags = options.own_flags()
    with working():
        path, noises, notices = write_noise_file(open_config(job, {}, flags))
    for notice in notices:
        say(f"Warning: {worded(notice, flags)}", err=True)
    for number, noise in enumerate(noises):
        channel = f"Channel {number}: " if len(noises) > 1 else "Found "
        say(channel + in_words(summarised(noise)))
    say(f"The noise is in {path}. Give that file as --noise.")
