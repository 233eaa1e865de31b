"""``clearhub check``."""

import sys
from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, say_json, working


@click.command("check")
@click.argument("denoiser", metavar="NAME")
@options.params
@options.strength
@options.scale
@options.seed
@options.plugins
@options.as_json
def command(denoiser: str, plugins: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Tell whether a denoiser is fit for a refit."""
    from dataclasses import asdict

    from clearhub.checks import check
    from clearhub.registry import load_plugins

    with working(quiet_stdout=as_json):
        load_plugins(plugins)
        report = check(denoiser, **settings)
    if as_json:
        say_json({"ok": report.ok, **asdict(report)})
    else:
        say(str(report))
    sys.exit(0 if report.ok else 1)
