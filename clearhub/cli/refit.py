"""``clearhub refit``."""

from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.run import perform


@click.command("refit")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-d", "--denoiser", metavar="NAME", required=True, help="A name, or file.py:function."
)
@click.option(
    "-o", "--output", metavar="OUT", required=True, help="A .tif, .npy or .zarr file, or a folder."
)
@click.option(
    "--sigma",
    metavar="S",
    multiple=True,
    callback=options.one_or_each,
    help="The noise's standard deviation; repeat it for each channel. Default: estimated.",
)
@options.noise
@options.strength
@options.params
@options.scale
@click.option("--rho", metavar="R", help="A fixed weight for the correction, such as 1.")
@click.option(
    "--operator",
    metavar="YAML",
    callback=options.structured,
    help="What made the data, as in a job: '{blur: {std: 2}}', '{mask: {known: FILE}}'.",
)
@click.option("--method", metavar="covariant|invariant", help="Default: covariant.")
@click.option("--guess", metavar="FILE", help="A guess of the noiseless data, to linearize at.")
@click.option("--resamples", metavar="N", help="Simulated repeats, for NAME.std.tif.")
@options.regions
@click.option("--dtype", metavar="float|same", help="same rounds and clips to the input's type.")
@options.axes
@click.option("--channel-axis", metavar="N", help="The position of the colour axis.")
@options.series
@click.option("--jacobian", metavar="auto|exact|finite", help="Default: exact where there is one.")
@click.option("--epsilon", metavar="E", help="A fixed finite-difference step. Default: auto.")
@options.seed
@click.option("--tile", metavar="N", help="A tile's side. Default: tiles only for large images.")
@click.option("--device", metavar="cpu|cuda", help="Where to compute. cuda needs CuPy.")
@options.workers
@options.scheduler
@options.plugins
@options.overwrite
@options.dry_run
@options.as_json
def command(as_json: bool, dry_run: bool, **job: Any) -> None:
    """Refit images, and store each result with its record."""
    perform(job, {}, as_json=as_json, dry_run=dry_run)
