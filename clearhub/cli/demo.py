"""``clearhub demo``."""

from pathlib import Path

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, working


@options.command("demo", options.JOB, "overwrite")
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    default="clearhub-demo",
    show_default=True,
    help="The folder for the picture and the images.",
)
@click.option("-d", "--denoiser", metavar="NAME", help="Show the paper's refit of this one.")
def command(output: Path, denoiser: str | None, overwrite: bool) -> None:
    """Refit a bundled image, and draw what that gives back."""
    from clearhub.cli.demo_figure import demonstrate

    with working():
        lines = demonstrate(output, denoiser, overwrite=bool(overwrite))
    say("\n".join(lines))
