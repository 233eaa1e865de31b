"""Running a BioImage.IO model, with statistics that are fixed for a channel.

The library takes a normalisation's statistics from each sample. Tiles would then differ, and so
would the two sides of a finite difference. So a `fit` takes them once.
"""

import functools
import math
import warnings
from typing import Any

import numpy as np
from bioimageio.core import Sample, Tensor, create_model_adapter, create_prediction_pipeline
from bioimageio.core.proc_setup import get_requried_measures
from bioimageio.core.stat_calculators import compute_measures

from clearhub import Denoiser, InputError

from ..networks.windows import in_windows
from .description import Description


def denoiser_of(source: str) -> Denoiser:
    description = Description(source)
    space = description.axes[description.has_time :]
    halo = max(axis.halo for axis in space)
    is_windowed = not all(axis.step for axis in space)

    def fit(y: np.ndarray, channel_axis: int | None) -> _Fitted:
        return _Fitted(source, description.digest(), y, channel_axis)

    return Denoiser(
        source,
        fit=fit,
        ndim=len(space),
        time=description.has_time,
        margin=None if is_windowed else halo or None,
        period=math.lcm(*(axis.step or 1 for axis in space)),
        operators=False,
        numpy_only=True,
        citation=description.citation,
        weights_hash=description.digest,
    )


@functools.lru_cache(4)
def _loaded(source: str, digest: str) -> tuple[Description, Any]:
    """Give a model's description and its network. Another `digest` loads them again."""
    description = Description(source)
    try:
        with warnings.catch_warnings(action="ignore"):  # Of what its libraries have deprecated.
            formats = list(description.formats)
            adapter = create_model_adapter(description.model, weight_format_priority_order=formats)
            adapter.load()
    except Exception as error:
        causes = "; ".join(map(repr, getattr(error, "exceptions", [error])))
        raise InputError(
            f"The weights of {source} ({', '.join(description.formats)}) cannot be loaded: "
            f"{causes}. Is their library installed: torch, onnxruntime or tensorflow?"
        ) from error
    return description, adapter


class _Fitted:
    """The model with the statistics of one channel. It holds no network, so it can be sent."""

    def __init__(self, source: str, digest: str, y: np.ndarray, channel_axis: int | None) -> None:
        self._key = (source, digest)
        self._statistics: dict[Any, Any] = {}
        description, _ = _loaded(*self._key)
        groups = self._groups(y, channel_axis)
        # All frames, slices and lone colours count as one long image.
        planes = np.moveaxis(groups, 1, 0)
        rest = planes.shape[planes.ndim - len(description.axes) + 1 :]
        whole = self._sample(planes.reshape(len(planes), -1, *rest))
        is_padded = all(axis.step for axis in description.axes)
        if is_padded:  # The library adds the halo before it measures.
            halo = {axis.name: axis.halo for axis in description.axes}
            padding = {description.input.id: description.input.pad or "symmetric"}
            whole = whole.pad(pad_width={description.input.id: halo}, mode=padding)

        required = get_requried_measures(description.model)
        measures = required.pre | required.post
        of_input = {each for each in measures if each.member_id == description.input.id}
        self._measure(of_input, whole)
        if measures - of_input:
            self._statistics |= dict.fromkeys(measures - of_input)
            first = groups[0][(slice(None), *[0] * (groups.ndim - 2 - len(description.axes)))]
            halos = [(axis.halo * is_padded,) * 2 for axis in description.axes]
            first = np.pad(first, [(0, 0), *halos], mode="symmetric")
            raw = self._any_size(first, skip_postprocessing=True)
            self._measure(measures - of_input, self._sample(raw, description.model.outputs[0]))

    def _measure(self, measures: set[Any], sample: Sample) -> None:
        description, _ = _loaded(*self._key)
        along = {axis.name for axis in description.axes}
        with warnings.catch_warnings(action="ignore"):  # Of means over samples. There is only one.
            values = compute_measures(measures, [sample])
        for measure, value in values.items():
            # One for each slice or row would fit no tile.
            spread = [name for name in getattr(value, "dims", ()) if name in along]
            self._statistics[measure] = value.mean(spread) if spread else value

    def _groups(self, y: np.ndarray, channel_axis: int | None) -> np.ndarray:
        """Give the image as (group, channel, ...), with as many channels as the model takes."""
        description, _ = _loaded(*self._key)
        planes = y[None] if channel_axis is None else np.moveaxis(y, channel_axis, 0)
        if planes.ndim - 1 < len(description.axes):
            names = ", ".join(axis.name for axis in description.axes)
            raise InputError(
                f"The model {description.source} takes the axes {names}, but the data has only "
                f"{planes.ndim - 1}."
            )
        if description.channels not in (1, len(planes)):
            raise InputError(
                f"The model {description.source} takes {description.channels} channels, but the "
                f"image has {len(planes)}. Name the colour axis as S in axes, or use another model."
            )
        return planes[:, None] if description.channels == 1 else planes[None]

    def __call__(self, y: np.ndarray, channel_axis: int | None) -> np.ndarray:
        x = np.concatenate([self._any_size(group) for group in self._groups(y, channel_axis)])
        return x[0] if channel_axis is None else np.moveaxis(x, 0, channel_axis)

    def _any_size(self, planes: np.ndarray, /, **options: bool) -> np.ndarray:
        """Pad to a size that the model takes. Along an axis of one size, go window by window."""
        description, _ = _loaded(*self._key)
        axes = list(zip(description.axes, planes.shape[1:], strict=True))
        if all(axis.step for axis, _ in axes):  # The library adds the halo.
            sizes = [axis.length_for(n + 2 * axis.halo) - 2 * axis.halo for axis, n in axes]
        else:
            sizes = [axis.length_for(n) for axis, n in axes]
            options |= {"skip_input_padding": True, "skip_output_cropping": True}
        pairs = zip(description.axes, sizes, strict=True)
        margins = [min(axis.halo or size // 4, (size - 1) // 2) for axis, size in pairs]
        return in_windows(functools.partial(self._run, **options), planes, sizes, margins)

    def _run(self, planes: np.ndarray, /, **options: bool) -> np.ndarray:
        description, adapter = _loaded(*self._key)
        pipeline = create_prediction_pipeline(
            description.model, model_adapter=adapter, fixed_dataset_statistics=self._statistics
        )
        sample = self._sample(planes)
        sample.stat.update(self._statistics)
        with warnings.catch_warnings(action="ignore"):
            [output] = pipeline.predict_sample_without_blocking(sample, **options).members.values()
        names = [axis.name for axis in description.axes]
        x = output.data.transpose(..., *names).values
        if x.size != planes.size or x.shape[-len(names) :] != planes.shape[1:]:
            raise InputError(
                f"The model {description.source} is no denoiser: it changes the size, from "
                f"{planes.shape} to {x.shape}."
            )
        return x.reshape(planes.shape)

    def _sample(self, planes: np.ndarray, tensor: Any = None) -> Sample:
        """Give (channel, ...) in the layout of the model's input, or of another `tensor`."""
        description, _ = _loaded(*self._key)
        tensor = tensor or description.input
        channel = next((axis.id for axis in tensor.axes if axis.type == "channel"), None)
        names = [axis.name for axis in description.axes]
        values = planes.astype(np.float32)
        data = Tensor(values, [channel, *names]) if channel else Tensor(values[0], names)
        member = data.transpose([axis.id for axis in tensor.axes])
        return Sample(members={tensor.id: member}, stat={}, id=None)
