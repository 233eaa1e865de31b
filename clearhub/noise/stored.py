"""A noise in a record or a noise file: its numbers as JSON, and its field in a file beside that."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from clearhub.errors import InputError, describe
from clearhub.noise.description import Noise, with_sigma
from clearhub.validation import positive

#: The format of a noise file.
VERSION = 1
#: The key that names the file of the fields. That holds each under its hash.
FIELDS_KEY = "noise_fields"
FIELDS_ENDING = ".map.npz"

Fields = Mapping[str, np.ndarray]


def fields_of(noises: Any) -> dict[str, np.ndarray]:
    """Gather the fields of a noise, or of nested tuples of them, by their hashes."""
    if isinstance(noises, Noise):
        return {} if noises.field is None else {noises._map_hashes["field"]: noises.field}
    each: Iterable[Any] = noises or ()
    return {digest: field for noise in each for digest, field in fields_of(noise).items()}


def write_fields(path: Path, fields: Fields) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **fields)


def read_fields(document: Mapping[str, Any], folder: Path) -> Fields:
    """Read the fields that a record or a noise file in this folder names."""
    if not document.get(FIELDS_KEY):
        return {}
    path = folder / Path(document[FIELDS_KEY]).name
    try:
        with np.load(path) as archive:
            fields = {digest: np.ascontiguousarray(archive[digest]) for digest in archive}
    except Exception as error:
        raise InputError(
            f"The noise's map is in {path}, which cannot be read ({describe(error)}). Keep that "
            "file beside the one that names it."
        ) from error
    if any(hashlib.sha256(field.data).hexdigest() != digest for digest, field in fields.items()):
        raise InputError(f"The noise's map in {path} has been changed. Restore that file.")
    return fields


def from_summary(numbers: Mapping[str, Any], fields: Fields) -> Noise:
    """Undo `summarised`, for a noise that was estimated."""
    keys = {name: value for name, value in numbers.items() if name not in ("sigma", "maps")}
    if "field" in keys:
        keys["field"] = fields[numbers["maps"]["field"]]
    noise = Noise(**keys)
    return with_sigma(noise, positive(numbers["sigma"])) if noise.gain else noise


def read_noises(path: Path) -> list[Noise]:
    """Read each channel's noise from a file that ``clearhub noise`` wrote."""
    try:
        document = json.loads(path.read_bytes())
        version = document["version"]
        if version != VERSION:
            raise InputError(
                f"{path} has the version {version!r}, and this clearhub reads noise files of "
                f"version {VERSION}. Upgrade clearhub."
            )
        fields = read_fields(document, path.parent)
        noises = [from_summary(numbers, fields) for numbers in document["channels"]]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"The noise file {path} cannot be read: {describe(error)}") from error
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(
            f"{path} is no noise file ({describe(error)}). `clearhub noise` writes those."
        ) from error
    if not noises:
        raise InputError(f"{path} holds no channel. `clearhub noise` writes noise files.")
    return noises
