"""The optics as a user gives them and as a file states them, and the PSF that follows."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from clearhub.errors import FieldError, InputError
from clearhub.io import Header, Image, ome
from clearhub.io.calibration import in_metres
from clearhub.io.ome_channels import TRANSMITTED
from clearhub.operators.diffraction import Optics
from clearhub.validation import Positive, Request, brief, is_sequence, positive, whole

# What light and lenses can be. A value outside is in another unit, or in the wrong place.
#: The range of wavelengths, in µm.
_WAVELENGTHS = (0.1, 3.0)
#: The range of refractive indices.
_INDICES = (1.0, 2.0)
#: The least numerical aperture.
_LEAST_NA = 0.01
#: The widest pinhole, in Airy units.
_WIDEST_PINHOLE = 20.0

_MEDIA = "air 1, water 1.33, glycerol 1.47, oil 1.518"
_FOR_ALL_CHANNELS = ("na", "immersion", "microscope", "pinhole")
_MEANINGS = {
    "na": "the objective's numerical aperture",
    "wavelength": "the dye's emission in µm, such as 0.52",
}


def _wavelength(value: Any) -> float:
    length = positive(value)
    shortest, longest = _WAVELENGTHS
    if shortest <= length <= longest:
        return length
    if shortest <= length / 1000 <= longest:
        cure = f"For {length:g} nm, write {length / 1000:g}"
    else:
        cure = "Green light is 0.52"
    raise ValueError(f"is in µm, so it cannot be {length:g}. {cure}")


def _wavelengths(value: Any) -> float | list[float | None]:
    if not is_sequence(value) or not len(value):
        return _wavelength(value)
    return [None if length is None else _wavelength(length) for length in value]


def _immersion(value: Any) -> float:
    wanted = f"a refractive index ({_MEDIA})"
    index = positive(value, wanted)
    if not _INDICES[0] <= index <= _INDICES[1]:
        raise ValueError(f"must be {wanted}, not {index:g}")
    return index


def _spacing(value: Any) -> list[float]:
    if not is_sequence(value) or len(value) not in (2, 3):
        raise ValueError(f"must be a voxel's sides in µm, [z, y, x] or [y, x], not {brief(value)}")
    return [*map(positive, value)]


class OpticsKeys(Request):
    """What a description may say of the optics."""

    na: Positive | None = None
    wavelength: Annotated[Any, BeforeValidator(_wavelengths)] = None
    immersion: Annotated[Any, BeforeValidator(_immersion)] = None
    microscope: Literal["widefield", "confocal"] | None = None
    pinhole: Positive | None = None
    spacing: Annotated[Any, BeforeValidator(_spacing)] = None


def checked(keys: Mapping[str, Any]) -> Optics:
    """Make the optics of one channel, or name the key that is missing or cannot be."""
    for key, meaning in _MEANINGS.items():
        if key not in keys:
            raise FieldError(f"The image does not state its {key}. Give {key}: {meaning}.", (key,))
    stated = OpticsKeys.parse(keys)
    na = stated.na or 0
    immersion = stated.immersion or 1.0
    pinhole = stated.pinhole or 1.0
    if stated.pinhole and stated.microscope != "confocal":
        raise FieldError("pinhole has no effect without microscope: confocal.", ("pinhole",))
    if na < _LEAST_NA:
        raise FieldError(f"na must be at least {_LEAST_NA}, not {na:g}.", ("na",))
    if stated.immersion is None and na >= 1:
        raise FieldError(
            f"An na of {na:g} needs an immersion. Give its index: {_MEDIA}.", ("immersion",)
        )
    if na >= immersion:
        raise FieldError(
            f"na ({na:g}) must be below the index of the immersion ({immersion:g}). Correct na, or "
            f"give the right immersion: {_MEDIA}.",
            ("na",),
        )
    if pinhole > _WIDEST_PINHOLE:
        raise FieldError(
            f"pinhole is in Airy units, up to {_WIDEST_PINHOLE:g}, so it cannot be {pinhole:g}.",
            ("pinhole",),
        )
    return Optics(na, stated.wavelength, immersion, stated.microscope or "widefield", pinhole)


def of_channels(
    given: Mapping[str, Any], file: Image | Header | None, channels: int, only: int | None = None
) -> list[Optics | None]:
    """Give the optics of each channel, or of `only` one. The file fills in what is not `given`.

    Transmitted light has None: it is not the sum of each point's own light, so it has no PSF.
    """
    native = file.native if file else {}
    wanted = range(channels) if only is None else [only]
    kinds = [ome.optics(native, n, _name(file, n)).get("microscope") for n in range(channels)]
    blurred = [n for n in range(channels) if kinds[n] != TRANSMITTED]
    if "microscope" in given and not set(wanted) & set(blurred):
        # It can be meant for no other channel, so it corrects the file.
        blurred = sorted([*blurred, *wanted])
    if not blurred:
        raise _all_transmitted(file, channels)
    wavelengths = _wavelength_of_each(given.get("wavelength"), channels, blurred)
    optics: list[Optics | None] = []
    for n in wanted:
        if n not in blurred:
            optics.append(None)
            continue
        keys = ome.optics(native, n, _name(file, n), wavelengths[n])
        kind = given.get("microscope") or kinds[n] or "widefield"
        if kind == "widefield":
            keys.pop("pinhole", None)
        keys |= {key: given[key] for key in _FOR_ALL_CHANNELS if key in given}
        if kind not in ("widefield", "confocal"):
            raise _unknown_mode(file, n, kind)
        try:
            optics.append(checked(keys))
        except FieldError as error:
            if channels == 1 and not _name(file, n):
                raise
            raise FieldError(f"Channel {_title(file, n)}: {error}", error.key) from None
    return optics


def _name(file: Image | Header | None, channel: int) -> str:
    """Give a channel's name, which may be empty."""
    if not file or not file.channel_names or channel >= len(file.channel_names):
        return ""
    return file.channel_names[channel]


def _title(file: Image | Header | None, channel: int) -> str:
    """Give a channel's number, and its name if it has one."""
    name = _name(file, channel)
    return f"{channel} ({name})" if name else str(channel)


def _unknown_mode(file: Image | Header | None, channel: int, mode: str) -> FieldError:
    if mode == "Other":
        mode = "of the mode Other"
    return FieldError(
        f"The file says that channel {_title(file, channel)} is {mode}, whose PSF clearhub cannot "
        "compute. Give a measured one as kernel, or else microscope: widefield or confocal.",
        ("microscope",),
    )


def _all_transmitted(file: Image | Header | None, channels: int) -> FieldError:
    titles = ", ".join(f"channel {_title(file, n)}" for n in range(channels))
    return FieldError(
        f"There is nothing to deconvolve: the image has only transmitted light, in {titles}. "
        "Leave deconvolve out to denoise it. If it is fluorescence after all, give microscope: "
        "widefield or confocal.",
        ("microscope",),
    )


def _wavelength_of_each(given: Any, channels: int, blurred: list[int]) -> dict[int, float | None]:
    """Give each blurred channel its given wavelength. A list may leave the other channels out."""
    if not isinstance(given, list):
        return dict.fromkeys(blurred, given)
    if len(given) == channels:
        return dict(enumerate(given))
    if len(given) == len(blurred):
        return dict(zip(blurred, given, strict=True))
    message = f"wavelength has {len(given)} values, but the image has {channels} channel(s)"
    if len(blurred) < channels:
        message += f", or {len(blurred)} without its transmitted light"
    raise FieldError(f"{message}.", ("wavelength",))


def voxel(given: Sequence[float] | None, file: Image | Header | None, letters: str) -> list[float]:
    """Give a voxel's sides in µm along these axes."""
    sides = {}
    if file:
        sides = {letter: 1e6 * side for letter, side in in_metres(file).items()}
    if given:
        sides.update(zip("XYZ", reversed(given), strict=False))
    lacking = [letter for letter in letters if letter not in sides]
    if lacking:
        example = [0.2, 0.065, 0.065][-len(letters) :]
        raise FieldError(
            f"The image has no voxel size along {' and '.join(lacking)}, and the PSF needs it. "
            f"Give spacing in µm, such as spacing: {example}, or calibrate the file.",
            ("spacing",),
        )
    return [sides[letter] for letter in letters]


def described(optics: Optics, spacing: Sequence[float]) -> dict[str, Any]:
    """Give the keys of the description that has this PSF."""
    keys = asdict(optics) | {"spacing": list(spacing)}
    if optics.microscope != "confocal":
        del keys["pinhole"]
    return keys


def psf(
    na: float,
    wavelength: float,
    spacing: Sequence[float],
    immersion: float | None = None,
    microscope: Literal["widefield", "confocal"] = "widefield",
    pinhole: float = 1.0,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """Compute a microscope's point spread function, from the diffraction integral.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float
        The dye's emission, in µm.
    spacing : sequence of float
        A voxel's sides in µm, as ``(dz, dy, dx)``. Two give the plane in focus.
    immersion : float, optional
        The refractive index of the immersion. By default air, if `na` is below 1.
    microscope : {"widefield", "confocal"}
        The kind of microscope.
    pinhole : float, default 1
        A confocal's pinhole, as its diameter in Airy units.
    shape : sequence of int, optional
        By default it is wide enough to hold each plane's light. A widefield PSF has as much light
        in every plane, so make it as deep as your stack.

    Returns
    -------
    numpy.ndarray
        The light on each pixel. It sums to 1, and its centre is at ``n // 2``.

    Examples
    --------
    >>> import clearhub
    >>> kernel = clearhub.psf(1.4, 0.52, (0.2, 0.065, 0.065), immersion=1.518, shape=(9, 33, 33))
    >>> kernel.shape, float(kernel.sum().round(6)), bool(kernel[4, 16, 16] == kernel.max())
    ((9, 33, 33), 1.0, True)
    """
    keys = {"na": na, "wavelength": wavelength, "immersion": immersion, "spacing": spacing}
    stated = OpticsKeys.parse(keys | {"microscope": microscope, "pinhole": pinhole})
    if isinstance(stated.wavelength, list) or stated.spacing is None:
        raise InputError("psf takes one wavelength, and a spacing. Call it once for each channel.")
    given = stated.model_dump(exclude_none=True)
    if pinhole == 1:  # The default is no mistake in a widefield.
        del given["pinhole"]
    optics = checked(given)
    if shape is None:
        return optics.sampled(stated.spacing, optics.shape(stated.spacing))
    try:
        sides = [whole(1)(n) for n, _ in zip(shape, stated.spacing, strict=True)]
    except (TypeError, ValueError):
        raise InputError(f"shape needs a length for each spacing, not {brief(shape)}.") from None
    return optics.sampled(stated.spacing, sides)
