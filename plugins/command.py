"""Any program as a denoiser, through temporary files. No shell is involved."""

import os
import re
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import clearhub
from clearhub import DenoiserError, InputError
from clearhub.process_groups import ProcessGroup

from ._support import Range, Units, choice, colour_last, positive

_PNG: dict[str, Any] = {"png8": np.uint8, "png16": np.uint16}
_PLACEHOLDER = re.compile(r"\{(input|output|sigma)\}")
#: Frames and slices go to PNG files that are numbered so, from 1.
_NUMBER = "%05d"
_STDERR_SHOWN = 2000


def command(
    y: np.ndarray,
    channel_axis: int | None,
    value_range: Range,
    run: Sequence[str],
    sigma: float | None = None,
    format: str = "tif",
    timeout: float = 600.0,
) -> np.ndarray:
    """Any program that reads an image, a movie or a volume, and writes another."""
    words = _words(run)
    timeout = positive("timeout", timeout)
    png = _PNG.get(choice("format", format, ("tif", "npy", *_PNG)))
    # From the whole image's range, so that every call sees the same mapping.
    units = Units.spanning(y, value_range, np.iinfo(png).max, None) if png else Units(0.0, 1.0)

    def through_files(z: np.ndarray) -> np.ndarray:
        image = z if channel_axis is not None else z[..., 0]
        is_sequence = bool(png) and z.ndim == 4
        if png and (z.ndim not in (3, 4) or z.shape[-1] > 4):
            raise InputError(
                f"PNG holds an image or a run of them, not the shape {image.shape}. Use the format "
                "tif or npy."
            )
        with tempfile.TemporaryDirectory(prefix="clearhub-") as folder:
            ending = f"{_NUMBER if is_sequence else ''}.{format[:3]}"
            source, target = (Path(folder, name + ending) for name in ("input", "output"))
            for number, plane in enumerate(image if is_sequence else [image], 1):
                path = source.with_name(source.name.replace(_NUMBER, _NUMBER % number))
                _write(path, plane, colour=channel_axis is not None)
            values = {"input": source, "output": target, "sigma": (sigma or 0) / units.unit}
            arguments = [_PLACEHOLDER.sub(lambda m: str(values[m[1]]), word) for word in words]
            _execute(arguments, timeout, Path(folder, "stderr"))
            read = _read_sequence if is_sequence else _read
            return read(target, image, words[0]).reshape(z.shape)

    sent = units.to_integers(y, png) if png else y
    return units.back(colour_last(through_files, sent, channel_axis))


def command_without_sigma(
    y: np.ndarray,
    channel_axis: int | None,
    value_range: Range,
    run: Sequence[str],
    format: str = "tif",
    timeout: float = 600.0,
) -> np.ndarray:
    """Run a program that is not told σ, and so has no strength."""
    return command(y, channel_axis, value_range, run, None, format, timeout)


def _words(run: object) -> list[str]:
    if not isinstance(run, list | tuple) or not run:
        raise InputError(
            "The parameter 'run' must be a list of words, because no shell splits it: "
            f'["program", "{{input}}", "{{output}}"], not {run!r}.'
        )
    for word in run:
        if not isinstance(word, str | int | float | os.PathLike):
            raise InputError(f"The word {word!r} in 'run' is not text. Put it in quotes.")
    words = [str(word) for word in run]
    for needed in ("{input}", "{output}"):
        if not any(needed in word for word in words):
            raise InputError(
                f"The parameter 'run' must hold {needed}, where that file's name goes."
            )
    return words


def _write(path: Path, image: np.ndarray, *, colour: bool) -> None:
    image = np.ascontiguousarray(image)
    if path.suffix == ".npy":
        np.save(path, image)
    elif path.suffix == ".png":
        import imagecodecs

        path.write_bytes(imagecodecs.png_encode(image))
    else:
        import tifffile

        photometric = "rgb" if colour and image.shape[-1] in (3, 4) else "minisblack"
        # Single precision: few programs read more.
        tifffile.imwrite(path, np.atleast_2d(image).astype(np.float32), photometric=photometric)


def _read_sequence(pattern: Path, sent: np.ndarray, program: str) -> np.ndarray:
    files = sorted(pattern.parent.glob(pattern.name.replace(_NUMBER, "*")))
    if len(files) != len(sent):
        raise DenoiserError(
            f"{program} wrote {len(files)} image(s) for {len(sent)}. Its {{input}} and {{output}} "
            f"are numbered files, as in {pattern.name}. To give it one plane at a time, declare "
            "ndim: 2 and no time."
        )
    return np.stack([_read(file, sent[0], program).reshape(sent[0].shape) for file in files])


def _read(path: Path, sent: np.ndarray, program: str) -> np.ndarray:
    if not path.exists():
        raise DenoiserError(f"{program} ended without writing its {{output}} file.")
    try:
        if path.suffix == ".npy":
            image = np.load(path, allow_pickle=False)
        elif path.suffix == ".tif":
            import tifffile

            image = tifffile.imread(path)
        else:
            image = clearhub.read(path).data
    except Exception as error:
        raise DenoiserError(f"{program} wrote a file that cannot be read: {error}") from error
    if image.squeeze().shape != sent.squeeze().shape or image.dtype.kind == "c":
        raise DenoiserError(
            f"{program} wrote {image.dtype} of shape {image.shape} for an input of shape "
            f"{sent.shape}. It must write real numbers, and keep the shape."
        )
    if path.suffix == ".png" and image.dtype != sent.dtype:
        raise DenoiserError(
            f"{program} wrote a {8 * image.itemsize}-bit PNG for a {8 * sent.itemsize}-bit one, "
            f"which changes the units. Use the format png{8 * image.itemsize}."
        )
    if path.suffix == ".tif" and _is_clipped(image, sent):
        raise DenoiserError(
            f"{program} has cut the values off: it wrote {image.min():.4g} to {image.max():.4g} "
            f"for {sent.min():.4g} to {sent.max():.4g}. It seems to take a float TIFF to run from "
            "0 to 1, as ImageMagick does. Use the format png16."
        )
    return image


def _is_clipped(image: np.ndarray, sent: np.ndarray) -> bool:
    """Say whether most of what was sent above 1 came back as white: 1, or its type's greatest."""
    white = np.iinfo(image.dtype).max if image.dtype.kind in "iu" else 1.0
    is_above = sent.ravel() > 2
    if not is_above.any() or image.max() > 1.001 * white:
        return False
    came_back = np.median(image.ravel()[is_above])
    is_as_sent = np.isclose(came_back, np.median(sent.ravel()[is_above]), rtol=0.2)
    return came_back > 0.8 * white and not is_as_sent


def _execute(arguments: list[str], timeout: float, log: Path) -> None:
    program = arguments[0]
    # To a file, not a pipe: a child that the program leaves behind would hold a pipe open.
    with log.open("wb") as stderr:
        try:
            group = ProcessGroup(arguments, stdout=subprocess.DEVNULL, stderr=stderr)
        except OSError as error:
            raise InputError(
                f"The program {program!r} cannot be started: {error.strerror}. "
                "Check the first word of 'run'."
            ) from error
        try:
            status = group.process.wait(timeout)
            failure = status and f"failed with exit status {status}"
        except subprocess.TimeoutExpired:
            failure = f"timed out after {timeout:g} s (raise the parameter 'timeout')"
        finally:
            group.kill()
    if failure:
        with log.open("rb") as stderr:
            stderr.seek(max(log.stat().st_size - _STDERR_SHOWN, 0))
            said = stderr.read().decode(errors="replace").strip()
        raise DenoiserError(f"{program} {failure}." + (f" Its stderr:\n{said}" if said else ""))


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [clearhub.Denoiser("command", command, numpy_only=True)]


@clearhub.hookimpl
def clearhub_adapt(function: object, params: Mapping[str, Any]) -> clearhub.Denoiser | None:
    if function is not command or "run" not in params:
        return None
    if any("{sigma}" in word for word in _words(params["run"])):
        return None
    return clearhub.Denoiser("command", command_without_sigma)
