"""What the header of a ScanImage recording states, under the names of any release."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub.io.calibration import positive

#: A line of a header, without its release's prefix: `state.acq.` in 3, `scanimage.SI4.` in 4,
#: `scanimage.SI5.` or `scanimage.SI.` in early 5, and `SI.` since.
_SETTING = re.compile(r"(?:state\.acq\.|scanimage\.SI\d?\.|SI\.(?=h))([\w.]+) *=(.*)")
_FRAME_NUMBERS = ("frameNumberAcquisition", "frameNumbers", "Frame Number", "Frame Tag")
_BLOCK_MARK = (117637889).to_bytes(4, "little")


@dataclass(frozen=True)
class Recording:
    """The pages run through channels, then repeats, then slices and flyback, then volumes."""

    channels: int
    #: None if the header does not say.
    slices: int | None
    #: The stored frames of one slice; None if they are not limited.
    repeats: int | None
    #: The frames after each volume, taken while the focus returns.
    flyback: int
    #: The stored frames of the recording that are in earlier files.
    earlier_frames: int
    #: The distance between slices, in µm.
    step: float | None
    #: The seconds between stored frames, and between stored volumes.
    frame_interval: float | None
    volume_interval: float | None


class _Settings:
    """A header's values. Each method takes the names that a setting has had, latest first."""

    def __init__(self, header: str) -> None:
        matches = (_SETTING.match(line.strip()) for line in header.splitlines())
        self.texts = {match[1]: match[2].strip() for match in matches if match}

    def value(self, *names: str) -> Any:
        import tifffile

        for name in names:
            if self.texts.get(name):
                return tifffile.matlabstr2py(self.texts[name])
        return None

    def number(self, *names: str) -> float | None:
        """Give the first finite size that is not 0, without its sign."""
        for name in names:
            size = positive(self.texts.get(name, "").lstrip("-"))
            if size is not None:
                return size
        return None

    def count(self, *names: str) -> int | None:
        return int(self.number(*names) or 0) or None

    def length(self, *names: str) -> int | None:
        """Count the entries of a list. MATLAB writes a list of one as a number."""
        entries = self.value(*names)
        if entries is None:
            return None
        return np.size(entries) or None

    def switch(self, *names: str) -> bool | None:
        state = self.value(*names)
        return None if state is None else bool(state)


def recording(tiff: Any) -> Recording | None:
    """Read the header, or give None if this is not a file as ScanImage wrote it."""
    first = tiff.pages.first
    # Axes that another program has named since take precedence over a copied ScanImage header.
    if tiff.is_ome or tiff.is_imagej or '"axes"' in (first.shaped_description or ""):
        return None
    settings = _Settings(_header(tiff))
    if not settings.texts:
        return None
    averaged = _averaged(settings)
    return Recording(
        channels=_channels(settings),
        slices=_slices(settings),
        repeats=_repeats(settings, averaged),
        flyback=_flyback(settings),
        earlier_frames=_earlier_scans(first.description) // averaged,
        step=settings.number(
            "hStackManager.actualStackZStepSize",
            "hStackManager.stackZStepSize",
            "stackZStepSize",
            "zStepSize",
        ),
        frame_interval=_interval(
            averaged,
            rate=settings.number("hRoiManager.scanFrameRate", "scanFrameRate", "frameRate"),
            period=settings.number("hRoiManager.scanFramePeriod", "scanFramePeriod"),
        ),
        volume_interval=_interval(
            averaged,
            rate=settings.number("hRoiManager.scanVolumeRate"),
            period=settings.number("fastZPeriod") if settings.switch("fastZEnable") else None,
        ),
    )


def _header(tiff: Any) -> str:
    """Since 2016 the settings are in the Software tag. Before, they were in the description."""
    first = tiff.pages.first
    return f"{first.description}\n{first.software}\n{_leading_block(tiff)}"


def _leading_block(tiff: Any) -> str:
    """Give the copy of the settings that follows a BigTIFF's own 16 bytes."""
    file = tiff.filehandle
    file.seek(16)
    start = file.read(16)
    if not tiff.is_bigtiff or start[:4] != _BLOCK_MARK:
        return ""
    size = int.from_bytes(start[8:12], "little")
    return file.read(min(size, file.size)).decode("latin-1").rstrip("\0")


def _channels(settings: _Settings) -> int:
    listed = settings.length("hChannels.channelSave", "channelsSave")
    switched_on = [number for number in range(1, 5) if settings.switch(f"savingChannel{number}")]
    return listed or settings.count("numberOfChannelsSave") or len(switched_on) or 1


def _slices(settings: _Settings) -> int | None:
    if settings.switch("hStackManager.enable") is False and not settings.switch("hFastZ.enable"):
        return 1
    stated = settings.count(
        "hStackManager.actualNumSlices",
        "hStackManager.numSlices",
        "stackNumSlices",
        "numberOfZSlices",
    )
    return stated or settings.length("hStackManager.zs")


def _averaged(settings: _Settings) -> int:
    """Give the number of scanned frames in each stored one."""
    stated = settings.count("hScan2D.logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave")
    if stated is None and settings.switch("averaging"):  # Early 3 averages all frames or none.
        stated = settings.count("numberOfFrames")
    return stated or 1


def _repeats(settings: _Settings, averaged: int) -> int | None:
    if settings.switch("fastZEnable"):  # In 4 and early 5, the focus then moves with each frame.
        return 1
    scanned = settings.count("hStackManager.framesPerSlice", "acqNumFrames", "numberOfFrames")
    if scanned is None:
        return None
    return max(scanned // averaged, 1)


def _flyback(settings: _Settings) -> int:
    is_fast = settings.switch("hFastZ.enable", "fastZEnable")
    is_marked = settings.switch("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames")
    if is_fast is False or is_marked is False:
        return 0
    return settings.count("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames") or 0


def _earlier_scans(description: str) -> int:
    for name in _FRAME_NUMBERS:
        match = re.search(rf"{name} *= *(\d+)", description)
        if match:
            return max(int(match[1]) - 1, 0)
    return 0


def _interval(averaged: int, *, rate: float | None, period: float | None) -> float | None:
    if rate is not None:
        return averaged / rate
    if period is not None:
        return averaged * period
    return None
