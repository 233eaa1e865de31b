"""The small part of a channel that travels to workers: how its denoiser is run on any tile."""

import functools
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from clearhub.arrays import Array, averages, namespace
from clearhub.estimators import (
    Adaptation,
    Counting,
    Estimator,
    Facts,
    Guarded,
    LoneColour,
    OfLoneColour,
    PhotonFit,
    PlugAndPlay,
    UnderField,
    UnderSpectrum,
    Upright,
    WithFlatObjects,
    in_slices,
    needs_passes,
)
from clearhub.estimators.units import Extent
from clearhub.jacobian.steps import DifferenceStep
from clearhub.noise import NoiseModel
from clearhub.operators import Identity, Operator
from clearhub.registry.spec import ConfiguredDenoiser, Scale
from clearhub.tile import Tile
from clearhub.tiling import SPACE, Blocking, Layout, Slices


@dataclass(frozen=True)
class Setup:
    """What all tiles of a channel share. Each tile brings its own data, operator and noise."""

    #: None if the tiles bring their estimate.
    denoiser: ConfiguredDenoiser | None
    blocking: Blocking
    #: The axes that the denoiser takes. It gets any others one by one, or in runs.
    axes: str
    strength: float | None = None
    seed: int = 0
    workers: int | None = None
    jacobian: Literal["auto", "exact", "finite"] = "auto"
    #: Without one, each finite difference searches for its own.
    step: DifferenceStep | None = None
    #: Whether the user has said what the noise is, so that it is evened out for any denoiser.
    is_noise_stated: bool = False
    #: Whether the denoiser is to take any noise for white, at that noise's `white_level`.
    ignores_spectrum: bool = False

    #: The colour axis of the image, which an operator may have moved.
    channel_axis: int | None = None
    #: The length of a pixel along each spatial axis, over the shortest, if they differ.
    spacing: tuple[float, ...] | None = None
    #: The least and the greatest value of the data as it is, and once it is stabilised.
    raw_range: tuple[float, float] = (0.0, 0.0)
    stabilised_range: tuple[float, float] = (0.0, 0.0)
    #: The data's mean, and its rms about that.
    mean: float = 0.0
    spread: float = 0.0
    #: The value that results may not fall below.
    floor: float | None = None
    #: Under a blur: the axes along which the data is flipped for the work.
    flips: tuple[int, ...] = ()
    #: Under a blur: total variation, if it is blended in where objects are flat.
    flat_prior: ConfiguredDenoiser | None = None

    #: Under an automatic scale: the range of the image without its noise.
    extent: Extent | None = None
    #: Under an automatic scale: the σ at which a network that takes none is to see the noise.
    noise_seen: float | None = None
    #: For z-scores: the mean and the standard deviation of what the denoiser gets.
    moments: tuple[float, float] = (0.0, 1.0)
    #: Whether the denoiser would mix the colours that are kept apart, as an axis of space.
    mixes_colours: bool = False

    @property
    def name(self) -> str:
        return self.denoiser.name if self.denoiser else "estimate"

    @property
    def stabilises(self) -> bool:
        """Whether noise is evened out. Otherwise the denoiser gets the data as it is."""
        return self.denoiser is None or self.denoiser.stabilises

    @property
    def scale(self) -> Scale | None:
        return self.denoiser.scale if self.denoiser else None

    @property
    def value_range(self) -> tuple[float, float]:
        """The least and the greatest value that the denoiser sees."""
        return self.stabilised_range if self.stabilises else self.raw_range

    @property
    def run_axis(self) -> str | None:
        """The axis that the denoiser gets first, as a run."""
        return self.blocking.run_axis(self.denoiser.spec) if self.denoiser else None

    @property
    def space(self) -> int:
        """How many axes of space the denoiser takes."""
        return sum(letter in SPACE for letter in self.axes)

    def seen(self, tile: Tile) -> Tile:
        """Give the tile as the denoiser takes it. Noise that is not evened out counts as white."""
        if self.stabilises:
            return tile
        return replace(tile, noise=NoiseModel.white(tile.noise.sigma))

    def input(self, tile: Tile) -> Array:
        """Give what the denoiser gets of a tile's data."""
        return self.seen(tile).stabilised(tile.data)

    def is_prior(self, operator: Operator) -> bool:
        return not operator.is_identity and self.denoiser is not None and self.denoiser.is_prior

    def solver(self, operator: Operator, noise: NoiseModel) -> str | None:
        """Name the reconstruction of which the denoiser is the prior, if it is one."""
        if self.denoiser is None or not self.is_prior(operator):
            return None
        is_counted = noise.darkness is not None and not noise.has_field
        if self.stabilises and is_counted:
            return self.denoiser.spec.photon_solver
        return "splitting"

    def spectrum_handling(
        self, operator: Operator, noise: NoiseModel, letters: str
    ) -> Literal["given", "passes", "white"] | None:
        """Say how the denoiser meets the spectrum along its axes, if it has one and heeds σ."""
        correlation = noise.correlation_along(letters)
        denoiser = self.denoiser
        if correlation is None or denoiser is None or not denoiser.stabilises:
            return None
        # Richardson–Lucy fits counts, and a filter would take those below 0.
        if self.ignores_spectrum or self.solver(operator, noise) == "richardson-lucy":
            return "white"
        if denoiser.wants("noise_spectrum") and not self.is_prior(operator):
            return "given"
        if not (denoiser.needs_sigma or denoiser.scale == "auto"):
            return None
        return "passes" if needs_passes(correlation) else "white"

    def slices(self, tile: Tile) -> Slices:
        return Slices.of(tile.window.layout, tile.data.shape, self.axes, self.run_axis)

    def lone_colour(self, layout: Layout) -> LoneColour | None:
        """Describe the colour that blocks of this layout hold, if colours are kept apart."""
        if layout.colour is None:
            return None
        later_axes = layout.axes.partition("S")[2]
        axis = -1 - sum(letter in self.axes for letter in later_axes)
        return LoneColour(layout.colour, layout.colours, axis, self.mixes_colours)

    def guarded(self, tile: Tile) -> Guarded:
        """Bind the denoiser to the facts of a tile."""
        assert self.denoiser is not None
        slices = self.slices(tile)
        tile = self.seen(tile)
        sigma = tile.noise.sigma
        correlation = tile.noise.correlation_along(self._letters(tile))
        handling = self.spectrum_handling(tile.operator, tile.noise, self._letters(tile))
        if sigma and correlation and handling == "white":
            sigma *= correlation.worst_level
        noise_scale = tile.weights.scale if tile.weights else None
        if noise_scale is None and tile.noise.field and self.denoiser.wants("noise_map"):
            noise_scale = tile.noise.field.factor * namespace(tile.data).ones_like(tile.data)
        facts = Facts(
            sigma=sigma,
            strength=self.strength,
            channel_axis=slices.colour if slices else self.channel_axis,
            value_range=self.value_range,
            spacing=self.spacing,
            workers=self.workers,
            noise_scale=noise_scale,
            correlation=correlation if handling == "given" else None,
        )
        colour = self.lone_colour(tile.window.layout)
        adaptation = Adaptation(self.extent, self.noise_seen, colour, self.moments)
        operator = Identity() if self.is_prior(tile.operator) else tile.operator
        return Guarded(self.denoiser, operator, facts, adaptation)

    def _letters(self, tile: Tile) -> str:
        """Name the axes of what the denoiser gets of a tile, in their order."""
        first = self.run_axis or ""
        taken = ("S", *self.axes.replace(first, ""))
        return first + "".join(letter for letter in tile.window.layout.block if letter in taken)

    def estimator(self, tile: Tile) -> Estimator:
        """Give the map from a tile's data to its image: the denoiser, in the wrappers it needs."""
        if self.flips:
            return Upright(replace(self, flips=()).estimator(tile.flipped(self.flips)), self.flips)
        main = self._under_spectrum(self.seen(tile))
        if self.flat_prior is None:
            return main
        flat = replace(self, denoiser=self.flat_prior, ignores_spectrum=True)._under_spectrum(tile)
        return WithFlatObjects(main, flat, tile.operator.widths, tile.completed)

    def _under_spectrum(self, tile: Tile) -> Estimator:
        denoiser = self.guarded(tile)
        taken = self._letters(tile)
        letters = "".join(letter if letter in taken else "-" for letter in tile.window.layout.block)
        correlation = tile.noise.correlation_along(letters)
        handling = self.spectrum_handling(tile.operator, tile.noise, taken)
        if correlation is None or handling != "passes":
            return self._under_field(tile, denoiser)

        def at_level(level: float) -> Estimator:
            return self._under_field(tile, denoiser.told(sigma=level * (tile.noise.sigma or 0)))

        return UnderSpectrum(at_level, correlation, tile.operator)

    def _under_field(self, tile: Tile, denoiser: Guarded) -> Estimator:
        field = tile.noise.field
        is_told = denoiser.facts.noise_scale is not None and not self.is_prior(tile.operator)
        if field is None or tile.weights or is_told:
            return self._for_even_noise(tile, denoiser)
        wrapped = functools.partial(self._for_even_noise, tile)
        return UnderField(denoiser, wrapped, field, tile.operator, tile.stabilised(tile.data))

    def _for_even_noise(self, tile: Tile, denoiser: Guarded) -> Estimator:
        solver = self.solver(tile.operator, tile.noise)
        if solver == "richardson-lucy":
            counting = Counting.of(tile.noise, self.mean, self.spread)
            level = float(tile.noise.stabilise(np.array([counting.darkness]))[0])
            return PhotonFit(
                denoiser, tile.operator, tile.data, counting, level, self.spread, tile.saturated
            )
        if solver == "splitting":
            return PlugAndPlay(denoiser, tile.operator, tile.data, tile.weights, self.spread)
        slices = self.slices(tile)
        if slices:
            return in_slices(denoiser, slices, tile.data)
        colour = denoiser.adaptation.colour
        return denoiser if colour is None else OfLoneColour(denoiser, colour)

    def local_mean(self, tile: Tile, x: Array, radius: int, *, colours: bool = False) -> Array:
        """Average along the denoiser's axes, within what in 2-D is `radius`, or colours too."""
        apart = self.slices(tile).cut
        colour = tile.window.layout.channel_axis if apart else self.channel_axis
        if colours and colour is not None:
            x = namespace(x).mean(x, axis=colour, keepdims=True)
        return averages.smoothed(x, radius, [colour, *apart], self.spacing)

    def floored(self, tile: Tile, x: Array) -> Array:
        """Lift an image to the floor, if there is one, with light from nearby."""
        if self.floor is None:
            return x
        return averages.floored(x, self.floor, functools.partial(self.local_mean, tile))
