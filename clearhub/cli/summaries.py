"""What the console says of a result: what was found, what was done, and where it is."""

import itertools
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from clearhub.io.series import with_series
from clearhub.jobs.records import stored_files
from clearhub.noise import description
from clearhub.operators import point_spread
from clearhub.reports.recorded import Record, RecordedChannel, channels_of

_PLANES = {"T": "frames", "Z": "slices"}


def summary(record: Record) -> str:
    """Describe a finished result in a few lines."""
    channels = channels_of(record, None, {})
    rows = [
        *itertools.chain.from_iterable(_noise(part) for each in channels for part in each.parts),
        *(("PSF", text) for text in _psfs(record)),
        *(("Done", text) for text in _work(record, channels)),
        ("Result", record["output"]["path"]),
    ]
    name = PurePath(record["output"]["path"]).name
    others = [file for file in stored_files(record) if file != name]
    if others:
        rows.append(("Also", ", ".join(others)))
    given = record["input"]
    lines = [with_series(PurePath(given["path"]).name, given["series"], given["series_name"])]
    for label, group in itertools.groupby(rows, lambda row: row[0]):
        for number, (_, text) in enumerate(group):
            lines.append(f"  {'' if number else label + ':':8}{text}")
    return "\n".join(lines)


def _noise(part: RecordedChannel) -> Iterator[tuple[str, str]]:
    label = "Given" if part["noise_source"] == "given" else "Found"
    where = f"{part.title}: " if part.title else ""
    if part["unchanged"]:
        yield "Found", f"{where}no noise, so it is left as it is"
        return
    for noise in part.noises:
        level = f"; σ = {_number(noise['sigma'])}" if noise["gain"] and noise["sigma"] else ""
        yield label, f"{where}{description.in_words(noise)}{level}"
    if not part.noises and part["sigma"]:
        yield label, f"{where}noise of σ = {_number(part['sigma'])}"


def _work(record: Record, channels: list[RecordedChannel]) -> Iterator[str]:
    first = channels[0].parts[0]
    if not record["denoiser"]:
        estimate = "took the given estimate"
    elif first["operator"] in (None, "mask"):
        estimate = f"denoised with {record['denoiser']}"
    elif first["operator"] == "blur":
        estimate = f"deconvolved with {record['denoiser']}"
    else:
        estimate = f"reconstructed with {record['denoiser']}"
    if first["denoiser_pools"]:
        estimate += f", neighbouring {_PLANES[first['denoiser_pools']]} together"
    if any(channel["colours"] for channel in channels):
        estimate += ", each colour by itself"
    if record["job"].get("strength") is not None and record["method"] in ("plain", "guided"):
        estimate += f", at strength {_number(record['strength'])}"
    yield estimate

    if record["method"] == "guided":
        guide = "" if record["guide"] == "default" else f", with the guide {record['guide']}"
        yield f"gave the lost contrast back (the guided refit{guide})"
    elif record["method"] != "plain":
        names = [name for name in ("strength", "rho", "calls") if record[name] is not None]
        figures = ", ".join(f"{name} {_number(record[name])}" for name in names)
        yield f"gave the lost contrast back (the paper's {record['method']} refit: {figures})"
    if record.get("clipped") is not None:
        yield f"stored as {record['input']['dtype']}; values clipped: {record['clipped']}"


def _psfs(record: Record) -> Iterator[str]:
    """Describe each channel's PSF: the optics that gave it, or what was done to its file."""
    channels = list(itertools.zip_longest(record.get("optics", []), record.get("psf", [])))
    for channel, (optics, steps) in enumerate(channels):
        where = f"channel {channel}: " if len(channels) > 1 else ""
        if not optics:
            yield where + point_spread.in_words(steps or {})
        elif optics.get("deconvolved") is False:
            yield f"{where}none. It is {optics['microscope']}, and only denoised"
        else:
            yield where + ", ".join(f"{key} {_number(value)}" for key, value in optics.items())


def _number(value: Any) -> str:
    if isinstance(value, list):
        return "/".join(map(_number, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
