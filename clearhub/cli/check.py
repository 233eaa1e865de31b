"""``clearhub check``."""

import sys
from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, say_json, working


@options.command("check", options.JOB, "python", "params", "strength", "scale", "seed", "plugins")
@click.argument("denoiser", metavar="NAME", callback=options.named)
@options.as_json
def command(denoiser: Any, plugins: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Tell whether a denoiser is fit for a refit."""
    from dataclasses import asdict

    from clearhub.api.checks import examine
    from clearhub.registry import load_plugins
    from clearhub.settings import Settings

    with working(quiet_stdout=as_json):
        load_plugins(plugins)
        report = examine(denoiser, settings, Settings.model_fields)  # The cures are a refit's.
    if as_json:
        say_json({"ok": report.ok, **asdict(report)})
    else:
        say(str(report))
    sys.exit(0 if report.ok else 1)
