"""ScanImage's recordings, whose pages tifffile takes for one stack of slices."""

import re
from typing import Any

import numpy as np

from clearhub.io.calibration import positive


def _settings(tiff: Any) -> dict[str, Any]:
    return (tiff.scanimage_metadata or {}).get("FrameData", {})


def _count(settings: dict[str, Any], *keys: str) -> int:
    """Give the first of these settings that is a count, or else 0."""
    found = (positive(settings.get(f"SI.{key}")) for key in keys)
    return next((int(number) for number in found if number), 0)


def _averaged(settings: dict[str, Any]) -> int:
    """Give the number of scanned frames in each stored one."""
    return _count(settings, "hScan2D.logAverageFactor") or 1


def _slices(settings: dict[str, Any]) -> int:
    switches = [settings.get(f"SI.{part}.enable") for part in ("hStackManager", "hFastZ")]
    if switches[0] is False and not switches[1]:
        return 1
    keys = ("hStackManager.actualNumSlices", "hStackManager.numSlices")
    return _count(settings, *keys) or np.size(settings.get("SI.hStackManager.zs", []))


def series(tiff: Any) -> Any:
    """Put the pages in order, if the file says how. The series' name is a note on that."""
    import tifffile

    settings = _settings(tiff)
    if "SI.hChannels.channelSave" not in settings:
        return None
    channels, slices = np.size(settings["SI.hChannels.channelSave"]), _slices(settings)
    averaged, per_slice = _averaged(settings), _count(settings, "hStackManager.framesPerSlice")
    repeats = max(per_slice // averaged, 1)
    frames, rest = divmod(len(tiff.pages), channels := channels or 1)
    if rest or not frames:
        raise ValueError(f"its {len(tiff.pages)} pages are no whole frames of {channels} channels")
    first = tiff.pages.first
    numbers: Any = np.arange(frames * channels).reshape(frames, channels)
    if not slices:  # The file does not say, and one stack is the likeliest.
        slices = frames // repeats if per_slice and frames % repeats == 0 else 1
    flyback = _count(settings, "hFastZ.numDiscardFlybackFrames")
    flyback *= (
        settings.get("SI.hFastZ.enable") is not False
        and settings.get("SI.hFastZ.discardFlybackFrames") is not False
    )
    period = slices * repeats + flyback
    keys = ("frameNumberAcquisition", "frameNumbers")
    stated = next(filter(None, (re.search(rf"{k} = (\d+)", first.description) for k in keys)), None)
    start = (int(stated[1]) - 1) // averaged if stated else 0
    axes, note = "TC", ""
    if slices == 1:
        note = f"is a part of a recording: {frames} of its {repeats} frames." * (frames < repeats)
    elif frames % period or start % period:
        note = (
            f"is a part of a recording of {slices} planes, and does not hold whole volumes. Its "
            f"{frames} frames were taken as they come, as time."
        )
    else:
        numbers = numbers.reshape(-1, period, channels)[:, : period - flyback]
        numbers, axes = numbers.reshape(-1, slices, repeats, channels), "TZC"
        if flyback:
            note = f"has {flyback} flyback frame(s) in each volume, which were left out."
        if repeats > 1 and len(numbers) == 1:
            numbers, axes = numbers[0], "ZTC"
        else:
            numbers = numbers.transpose(0, 2, 1, 3).reshape(-1, slices, channels)
            note += f" Its {repeats} frames of each plane were taken as time too." * (repeats > 1)
    kept = {letter: n for letter, n in zip(axes, numbers.shape, strict=True) if n > 1}
    tiff.pages.useframes = True
    pages = [tiff.pages[number] for number in numbers.ravel().tolist()]
    shape, axes = (*kept.values(), *first.shape), "".join(kept) + first.axes
    return tifffile.TiffPageSeries(
        pages, shape, first.dtype, axes, name=note.strip(), kind="scanimage"
    )


def calibration(tiff: Any, axes: str) -> dict[str, Any]:
    settings = _settings(tiff)
    steps = (
        settings.get(f"SI.hStackManager.{key}")
        for key in ("actualStackZStepSize", "stackZStepSize")
    )
    step = next((abs(each) for each in steps if isinstance(each, int | float) and each), None)
    # Frames of several planes that follow each other as time have no even interval of their own.
    is_volumes = axes.startswith("TZ") and _count(settings, "hStackManager.framesPerSlice") <= 1
    key = "scanVolumeRate" if is_volumes else "scanFrameRate" if "Z" not in axes else ""
    rate = positive(settings.get(f"SI.hRoiManager.{key}")) if "T" in axes else None
    return {
        "sizes": {"Z": (step, "µm")} if "Z" in axes else {},
        "frame_interval": rate and _averaged(settings) / rate,
    }
