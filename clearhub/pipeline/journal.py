"""The tiles that a long run has finished, so that it can go on where it stopped.

Their images are in the outputs on disk. The journal has a line for each, with its sums and a
checksum of those images. So a tile that was half written, or overwritten since, is done again.
"""

import json
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from clearhub import arrays
from clearhub.data import Channel
from clearhub.errors import unwritable
from clearhub.notices import Notice, as_notice
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.tile_work import TileResult, Totals
from clearhub.tiling import Window

NAME = "journal"


@dataclass(frozen=True)
class _Line:
    key: str
    checksum: int
    has_correction: bool
    totals: Totals
    warnings: list[tuple[str, str, str]]


class Journal:
    """That of one pass over a channel. Results that are held in memory have none."""

    def __init__(self, channel: Channel, out: Outputs) -> None:
        plan = channel.plan
        self._file = plan.scratch / NAME if plan.scratch and plan.can_resume else None
        self._out = out
        # What the preparation has settled. The folder's owner vouches for the data and the request.
        settled = (channel.noise.sigma, channel.noise.source, channel.setup.strength)
        self._pass = repr((channel.number, channel.layout.colour, channel.setup.name, settled))
        self._lines = _read(self._file) if self._file else {}

    def __bool__(self) -> bool:
        return any(key.startswith(self._pass) for key in self._lines)

    def has(self, window: Window) -> bool:
        """Say whether this tile is finished, and still as it was written."""
        line = self._lines.get(self._key(window))
        if line is None:
            return False
        holder = self._out.estimate if line.has_correction else self._out.image
        if holder.array is None or (line.has_correction and self._out.correction.array is None):
            return False
        return _checksum(self.recalled(window)) == line.checksum

    def recalled(self, window: Window) -> TileResult:
        line = self._lines[self._key(window)]
        notices = [Notice(*parts) for parts in line.warnings]
        if not line.has_correction:
            return TileResult(window, self._out.image[window], None, line.totals, notices)
        images = self._out.estimate[window], self._out.correction[window]
        return TileResult(window, *images, line.totals, notices)

    def confirm(self, result: TileResult) -> None:
        """Forget all tiles, unless this one has just come out as it did before."""
        line = self._lines.get(self._key(result.window))
        if line is None or line.checksum != _checksum(result):
            self._lines = {}
            if self._file and line:
                self._file.unlink()

    def note(self, result: TileResult) -> None:
        """Add a tile that has been stored."""
        if self._file is None:
            return
        notices = [as_notice(message) for message in result.warnings]
        line = _Line(
            self._key(result.window),
            _checksum(result),
            result.correction is not None,
            result.totals,
            [(notice.kind, notice.cause, notice.cure) for notice in notices],
        )
        try:
            with self._file.open("a", encoding="ascii") as file:
                # The line before may have been cut short.
                file.write("\n" + json.dumps(asdict(line), default=float))
        except OSError as error:
            raise unwritable(self._file, error) from error

    def _key(self, window: Window) -> str:
        return f"{self._pass} {window.index} {window.target}"


def _checksum(result: TileResult) -> int:
    checksum = 0
    for image in (result.image, result.correction):
        if image is not None:
            checksum = zlib.crc32(np.ascontiguousarray(arrays.to_numpy(image)).data, checksum)
    return checksum


def _read(file: Path) -> dict[str, _Line]:
    if not file.exists():
        return {}
    adapter = TypeAdapter(_Line)
    lines = {}
    for text in file.read_bytes().splitlines():
        try:
            line = adapter.validate_python(json.loads(text))
        except ValueError:
            continue
        lines[line.key] = line
    return lines
