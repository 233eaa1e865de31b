"""What is to be done with an array: a request with every name looked up and every default taken.

Nothing below this reads the request itself.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.arrays.devices import is_on_gpu, on_device
from clearhub.guides import Guide
from clearhub.methods.base import Method
from clearhub.noise import Noise, NoiseModel
from clearhub.operators import Operator
from clearhub.registry.spec import ConfiguredDenoiser
from clearhub.tiling import Blocking, Layout
from clearhub.tiling.windows import automatic_side


@dataclass(frozen=True)
class NoisePlan:
    """Where the noise is to come from."""

    #: What to measure, if none is given: "auto", "gaussian", "poisson-gaussian" or "rician".
    kind: str
    #: None, one for all, or one for each channel or colour.
    given: tuple[Noise, ...]
    #: The keyword that a cure must name, if the user has said anything.
    keyword: Literal["sigma", "noise"]
    #: Whether the user has said what the noise is. A study's own noise does not count.
    is_stated: bool
    #: Whether it must be known, even if no denoiser asks for it.
    is_wanted: bool
    #: Why noise that differs from pixel to pixel cannot be allowed for, if it cannot.
    why_even_only: str | None = None
    #: What an earlier run estimated of this very data, if that is to be repeated. Each channel has
    #: one model, or one for each colour if those were kept apart.
    recorded: tuple[tuple[NoiseModel, ...], ...] = ()

    def of_channel(self, channel: int) -> "NoisePlan":
        given = self.given[channel : channel + 1] if len(self.given) > 1 else self.given
        return replace(self, given=given, recorded=self.recorded[channel : channel + 1])

    def of_colour(self, colour: int) -> "NoisePlan":
        """Narrow the plan of one channel."""
        given = self.given[colour : colour + 1] if len(self.given) > 1 else self.given
        if not self.recorded:
            return replace(self, given=given)
        [models] = self.recorded
        model = models[colour] if len(models) > 1 else models[0].of_colour(colour)
        return replace(self, given=given, recorded=((model,),))


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The work on one array. `planning.make_plan` makes it, and `clearhub.refit` explains it."""

    # What is computed.

    #: None if an `estimate` takes its place, or if only the noise is wanted.
    denoiser: ConfiguredDenoiser | None
    #: What takes its place in a channel that shows a still scene, if anything may.
    for_still_scenes: ConfiguredDenoiser | None = None
    #: Whether the user has chosen it.
    is_denoiser_named: bool
    #: Whether it is none of ours, so that its first run is checked.
    is_stranger: bool
    strength: float | Literal["auto"] | None
    #: The refit strength that this job has found for each channel. The last serves any others.
    found_strengths: tuple[float, ...] = ()
    method: Method
    jacobian: Literal["auto", "exact", "finite"]
    epsilon: float | None
    nonnegative: bool
    noise: NoisePlan
    seed: int
    #: How often the refit is simulated, and whether each pixel's spread is kept.
    repeats: int
    keeps_std: bool

    # What the data is.

    blocking: Blocking
    operator: Operator
    #: Each channel's operator, if they differ. `operator` is then the first blur.
    operators: tuple[Operator, ...] = ()
    #: The image's layout, if it is known before the operator has seen any data.
    image: Layout | None
    #: The length of a pixel along each spatial axis of a block, over the shortest, if they differ.
    spacing: tuple[float, ...] | None
    #: A voxel's sides in metres, as far as they are known.
    voxel: Mapping[str, float] = field(default_factory=dict)
    #: What marks pixels without data, besides NaN: these values, and an image of the data's shape.
    missing_values: tuple[float, ...] = ()
    missing_pixels: Array | None = None
    replaces_hot_pixels: bool
    #: The plan of the channels of transmitted light in a deconvolution, which has no operator.
    for_transmitted: "Plan | None" = None
    #: Whether this is such a plan.
    is_transmitted: bool = False

    # The images that came with it.

    estimate: Array | None
    guess: Array | None
    regions: Any
    #: The shapes of the masks and maps as they were given, before they were spread over the data.
    given_shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    # Where it is computed.

    device: Literal["cpu", "cuda"] | None
    workers: int | None
    scheduler: str | None
    #: The side of tiles that the user asked for. `blocking` may have one of its own.
    given_tile: int | None
    #: The folder in which results are put together, if they are not to be held in memory.
    scratch: Path | None = None
    #: Whether what an earlier run has left there was made from the same data, request and code.
    can_resume: bool = False

    @property
    def layout(self) -> Layout:
        """The data's axes, in the blocks that the denoiser takes."""
        return self.blocking.layout

    @property
    def tile(self) -> int | None:
        return self.blocking.tile

    @property
    def guide(self) -> Guide | None:
        return self.method.guide_for(self.denoiser, is_noise_stated=self.noise.is_stated)

    @property
    def denoisers(self) -> list[ConfiguredDenoiser]:
        """The denoiser and the guide's, as far as there are any."""
        guide = self.guide
        return list(filter(None, [self.denoiser, guide.denoiser if guide else None]))

    @property
    def linearized(self) -> ConfiguredDenoiser | None:
        """The denoiser whose Jacobian the method takes."""
        guide = self.guide
        if guide:
            return guide.denoiser
        return self.denoiser if self.method.linearizes else None

    @property
    def reconstructors(self) -> list[ConfiguredDenoiser]:
        """Those denoisers that undo the operator themselves, and are no priors."""
        if self.operator.is_identity:
            return []
        return [denoiser for denoiser in self.denoisers if not denoiser.is_prior]

    @property
    def all_operators(self) -> tuple[Operator, ...]:
        return self.operators or (self.operator,)

    @property
    def can_part_colours(self) -> bool:
        """Whether it has colours, and its operator and its denoisers can take them one by one."""
        axis = self.layout.channel_axis
        if axis is None or self.layout.colours < 2 or self.operator.for_one_colour(axis) is None:
            return False
        # A reconstructor must be told the operator of one colour, and that it gets no others.
        return all(
            denoiser.wants("operator") and denoiser.wants("channel_axis")
            for denoiser in self.reconstructors
        )

    # Plans for parts of the data, and for other ways to cut it.

    def of_channel(self, channel: int | None) -> "Plan":
        if channel is None or "C" not in self.layout.axes:
            return self
        noise = self.noise.of_channel(channel)
        operator = self.operators[channel] if self.operators else self.operator
        if self.for_transmitted is None or not operator.pixelwise:
            found = self.found_strengths[channel:] or self.found_strengths[-1:]
            return replace(
                self, noise=noise, operator=operator, operators=(), found_strengths=found
            )
        denoising = self.for_transmitted
        noise = replace(noise, why_even_only=denoising.noise.why_even_only)
        denoising = replace(
            denoising, noise=noise, scratch=self.scratch, can_resume=self.can_resume
        )
        return denoising.with_tile(denoising.tile or self.tile)

    def of_colour(self, colour: int) -> "Plan":
        """Give one channel's plan for one of its colours."""
        operator = self.operator.for_one_colour(self.layout.channel_axis or 0)
        assert operator is not None
        return replace(
            self.with_layout(replace(self.layout, colour=colour)),
            image=self.image and replace(self.image, colour=colour),
            operator=operator,
            operators=(),
            noise=self.noise.of_colour(colour),
        )

    def with_layout(self, layout: Layout) -> "Plan":
        return replace(self, blocking=replace(self.blocking, layout=layout))

    def with_tile(self, side: int | None) -> "Plan":
        return replace(self, blocking=replace(self.blocking, tile=side))

    def tiled_to_fit(self) -> "Plan":
        """Give this plan with tiles if its blocks are too large without, and can be tiled."""
        operators = self.all_operators
        if self.tile is not None or any(operator.reach is None for operator in operators):
            return self
        side = automatic_side(self.layout)
        if side is not None and not self.operator.pixelwise:
            # A tile's halo is about twice this, and must not be most of the work.
            reach = max(operator.reach_of_undoing(len(self.layout.space)) for operator in operators)
            side = max(side, 4 * reach)
        for_transmitted = self.for_transmitted and self.for_transmitted.tiled_to_fit()
        return replace(self.with_tile(side), for_transmitted=for_transmitted)

    # The data `y` under this plan. It may be in any library, or on disk.

    def is_for_gpu(self, y: Array) -> bool:
        """Say whether its tiles are computed on a GPU."""
        return self.device == "cuda" or (self.device is None and is_on_gpu(y))

    def to_device(self, x: Array) -> Array:
        return on_device(x, self.device)

    def measured(self, y: Array, index: Index) -> Array:
        """Give part of the data as floats where it is, with NaN for whatever was not measured."""
        part = arrays.as_float(y[index])
        absent = [self._pixels_of_value(y, part, index, value) for value in self.missing_values]
        known = self.operator.on(index).known
        if known is not None:
            absent.append(~arrays.like(known, part, cast=False))
        if self.missing_pixels is not None:
            absent.append(arrays.like(self.missing_pixels[index], part, cast=False))
        xp = arrays.namespace(part)
        for marks in absent:
            part = xp.where(marks, xp.full_like(part, math.nan), part)
        return part

    def _pixels_of_value(self, y: Array, part: Array, index: Index, value: float) -> Array:
        """Mark the pixels of a `part` that have this value in all their colours."""
        layout = self.layout
        is_one_colour = layout.colour is not None
        if is_one_colour:
            index = layout.at(index, "S", slice(0, layout.colours))
            part = arrays.as_float(y[index])
        with np.errstate(over="ignore"):  # It is rounded as the data was.
            marks = part == (value if arrays.is_double(part) else float(np.float32(value)))
        axis = layout.letters(index).find("S")
        if axis < 0:
            return marks
        return arrays.namespace(part).all(marks, axis=axis, keepdims=not is_one_colour)

    def image_of(self, y: Array) -> Layout:
        """Give the results' layout. An operator of the user's own shows it only on real data."""
        if self.image is not None:
            return self.image
        first_block = self.layout.channels()[0].indices[0]
        block = arrays.without_nan(self.to_device(self.measured(y, first_block)))
        return self.layout.with_block_shape(self.operator.image_shape(block))
