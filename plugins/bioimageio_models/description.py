"""What a BioImage.IO model says of itself, as far as it can serve as a denoiser."""

import hashlib
import math
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bioimageio.spec import InvalidDescr, load_description
from bioimageio.spec.model import v0_5

from clearhub import InputError

#: The order in which a denoiser gets these axes.
_ORDER = ("time", "t", "z", "y", "x")


@dataclass(frozen=True)
class Axis:
    """An axis of space or time. It takes the lengths `least` + n·`step`, or one if that is 0."""

    name: str
    least: int
    step: int
    halo: int

    def length_for(self, length: int) -> int:
        """Give the least length that it takes and that holds this one, or else its only one."""
        if not self.step:
            return self.least
        return self.least + self.step * max(math.ceil((length - self.least) / self.step), 0)


class Description:
    """A model of one image in and one image of the same shape out."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.model = self._loaded()
        if len(self.model.inputs) != 1 or len(self.model.outputs) != 1:
            ends = [[str(t.id) for t in end] for end in (self.model.inputs, self.model.outputs)]
            raise self._unfit("it has the inputs {} and the outputs {}".format(*ends))
        [self.input] = self.model.inputs
        [output] = self.model.outputs
        if self.input.output_of is not None:
            raise self._unfit(f"its input is the output of the model {self.input.output_of}")
        outputs = {axis.id: axis for axis in output.axes}
        self.axes = []
        self.channels = 1
        self.has_time = False
        for axis in self.input.axes:
            if axis.type in ("space", "time"):
                self.axes.append(self._axis(axis, outputs.get(axis.id)))
                self.has_time |= axis.type == "time"
            elif axis.type == "channel":
                self.channels = axis.size
        self.axes.sort(key=lambda axis: _ORDER.index(axis.name) if axis.name in _ORDER else 0)
        channels = next((axis.size for axis in output.axes if axis.type == "channel"), 1)
        if channels != self.channels:
            raise self._unfit(f"it makes {channels} channel(s) of {self.channels}")
        if not 1 <= len(self.axes) - self.has_time <= 3:
            raise self._unfit("it takes no image")
        self.formats = self._formats_at_hand()

    def _loaded(self) -> Any:
        try:
            if self.source.endswith(".zip") and not _is_address(self.source):
                zipfile.ZipFile(self.source).close()  # The library would go on to read it as text.
            with warnings.catch_warnings(action="ignore"):  # Of the file that it leaves open.
                model = load_description(
                    self.source, perform_io_checks=False, format_version="latest"
                )
        except Exception as error:
            raise InputError(
                f"{self.source} cannot be read as a BioImage.IO model: {error}"
            ) from error
        if isinstance(model, InvalidDescr):
            errors = model.validation_summary.errors
            faults = [f"{'.'.join(map(str, error.loc))}: {error.msg}" for error in errors[:5]]
            raise InputError(f"{self.source} is no valid BioImage.IO model. {'; '.join(faults)}")
        if not isinstance(model, v0_5.ModelDescr):
            raise InputError(f"{self.source} describes a {model.type}, and no model.")
        return model

    def _unfit(self, cause: str) -> InputError:
        return InputError(
            f"The model {self.source} is no denoiser: {cause}. A denoiser takes one image, and "
            "returns one of the same shape."
        )

    def _axis(self, axis: Any, of_output: Any) -> Axis:
        size = axis.size
        if isinstance(size, v0_5.SizeReference):
            size = next(other.size for other in self.input.axes if other.id == size.axis_id)
        least, step = (size, 0) if isinstance(size, int) else (size.min, size.step)
        made = getattr(of_output, "size", None)
        is_kept = made == least and not step
        if isinstance(made, v0_5.SizeReference):
            is_kept = made.offset == 0 and of_output.scale == axis.scale
        if not is_kept:
            raise self._unfit(f"it changes the size along {axis.id}")
        return Axis(str(axis.id), least, step, getattr(of_output, "halo", 0))

    def _formats_at_hand(self) -> dict[str, list[Any]]:
        """Give the files of each format of weights. Only a named address allows a download."""
        formats = {}
        addresses = []
        for name, weights in self.model.weights.available_formats.items():
            parts = [getattr(weights, key, None) for key in ("architecture", "external_data")]
            sources = [getattr(part, "source", None) for part in (weights, *parts)]
            files = [source for source in sources if source is not None]
            elsewhere = [file for file in files if _is_address(file)]
            addresses += elsewhere
            if _is_address(self.source) or not elsewhere:
                formats[name] = files
        if not formats:
            raise InputError(
                f"The model {self.source} has its weights or its code at {addresses[0]}, and "
                "nothing is downloaded unless you name an address. Name the model's whole .zip, "
                "or its own address."
            )
        return formats

    def digest(self) -> str:
        """Give a hash of its description, its weights and its code."""
        files = [file for files in self.formats.values() for file in files]
        places = [file.absolute() if hasattr(file, "absolute") else file for file in files]
        digest = hashlib.sha256()
        for place in (self.source, *places):
            if _is_address(place):
                digest.update(str(place).encode())
            elif isinstance(place, str | Path):  # Any other lies within the zip.
                with Path(place).open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    @property
    def citation(self) -> tuple[str, str] | None:
        references = []
        for entry in self.model.cite:
            link = f"doi:{entry.doi}" if entry.doi else entry.url or ""
            references.append(f"{entry.text.rstrip('.')}. {link}".strip())
        name = f"the BioImage.IO model {self.model.name}"
        return (name, "; ".join(references)) if references else None


def _is_address(place: object) -> bool:
    return str(place).startswith(("https://", "http://"))
