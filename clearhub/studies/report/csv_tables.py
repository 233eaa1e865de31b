"""The files in which a study's numbers are published."""

from collections.abc import Iterator
from pathlib import Path

from clearhub.jobs.tables import write_csv
from clearhub.studies.results import COLUMNS, NAMES, Row

TABLE = "results.csv"
REPEATS = "repeats.csv"
CONTROLS = "controls.csv"
REGIONS = "regions.csv"
_OF_A_REPEAT = ("psnr", "ssim", "contrast", "mse", "rho", "calls", "seconds")
_OF_A_REGION = ("label", "reference", "raw", "mean")


def write_tables(folder: Path, rows: list[Row], measures: list[str], *, regions: bool) -> None:
    """Write the tables. `measures` are the columns that only some studies have."""
    files = ["file"] if "file" in rows[0] else []
    write_csv(folder / TABLE, [*COLUMNS[:-1], *measures, *files, "version"], rows)
    repeats = (repeat for row in rows for repeat in _repeats(row, [*_OF_A_REPEAT, *measures]))
    columns = [*NAMES, "repeat", *_OF_A_REPEAT, *measures, "case", "version"]
    write_csv(folder / REPEATS, columns, repeats)
    if regions or (folder / REGIONS).exists():
        means = (row | region for row in rows for region in row["regions"])
        has_names = any("name" in region for row in rows for region in row["regions"])
        named = ["name"] if has_names else []
        write_csv(folder / REGIONS, [*NAMES, *_OF_A_REGION, *named, "version"], means)


def write_controls(folder: Path, rows: list[Row], measures: list[str]) -> None:
    scores = ["psnr", "psnr_from", "ssim", "contrast", "mse", "bias", "variance", "data_range"]
    names = ["image", "condition", "sigma", "control", "width"]
    write_csv(folder / CONTROLS, [*names, *scores, *measures, "error", "version"], rows)


def _repeats(row: Row, measures: list[str]) -> Iterator[Row]:
    # Version 0.1 stored means only, which are a repeat's own numbers if there was just one.
    alone = [row] if not row["error"] and row["variance"] is None else []
    for number, repeat in enumerate(row.get("repeats") or alone):
        yield row | dict.fromkeys(measures) | repeat | {"repeat": number}
