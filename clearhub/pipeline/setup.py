"""What all tiles of a channel share: the denoiser, its noise and strength, and the method."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from clearhub.arrays import Array
from clearhub.data import Tile
from clearhub.estimators import (
    Estimator,
    Guarded,
    LoneColour,
    PhotonFit,
    PlugAndPlay,
    for_its_colours,
    in_slices,
)
from clearhub.guides import Guide
from clearhub.jacobian.steps import Step
from clearhub.methods.base import Method
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.models import Stabilised
from clearhub.operators import Identity, Operator
from clearhub.planning import ELSEWHERE
from clearhub.registry import Denoiser
from clearhub.registry.spec import has_strength, is_prior, takes_even_noise, takes_runs_of
from clearhub.settings import Settings
from clearhub.tiling import SPACE, Layout, Slices

#: Correlated noise is given by its coarse scales, and a guide meets this share of that at the fine
#: ones. Set by trial, against `tests/noise/test_auto.py`.
_FINE_SHARE = 0.8


@dataclass(frozen=True)
class Setup:
    """The settings, with what they left open filled in. It travels to workers with each tile."""

    spec: Denoiser
    settings: Settings
    method: Method
    #: The noise as it was given or measured, for each colour if they differ, and its model.
    noises: list[Noise]
    noise: NoiseModel
    #: The axes of space that the denoiser takes. It gets any others one by one, or in runs.
    axes: str
    strength: float | None = None
    channel_axis: int | None = None
    #: The least and the greatest value of the data as it is, and once it is stabilised.
    raw_range: tuple[float, float] = (0.0, 0.0)
    stabilised_range: tuple[float, float] = (0.0, 0.0)
    is_noise_stated: bool = False
    spacing: tuple[float, ...] | None = None
    #: Without one, each finite difference searches for its own.
    step: Step | None = None
    #: The share of σ that the stabilised noise really has. It falls short at few photons.
    noise_share: float = 1.0
    #: The rms of the data about its mean, and the value that results may not fall below.
    spread: float = 0.0
    floor: float | None = None
    #: The axis along which a denoiser or a guide may take blocks together, if there is one.
    pooled: str = ""
    #: The data's level without any light, if photons are to be fitted.
    darkness: float | None = None
    #: What the PSF cannot explain of such data, over the noise's variance. It counts as noise.
    misfit: float = 1.0
    #: Under an automatic scale: the range of the image without its noise, and the σ at which a
    #: network that takes none is to see that noise.
    extent: tuple[float, float] | None = None
    noise_seen: float | None = None
    #: Whether the denoiser would mix the colours that are kept apart, as an axis of space.
    mixes_colours: bool = False

    @property
    def scale(self) -> float | Literal["auto"] | None:
        return self.settings.scale or self.spec.scale

    @property
    def stabilises(self) -> bool:
        """Whether noise is evened out for the denoiser. Otherwise it gets the data as it is."""
        return takes_even_noise(self.spec, self.settings.params, is_stated=self.is_noise_stated)

    @property
    def value_range(self) -> tuple[float, float]:
        """The least and the greatest value that the denoiser sees."""
        return self.stabilised_range if self.stabilises else self.raw_range

    def seen(self, tile: Tile) -> Tile:
        """Give the tile as the denoiser takes it. Noise that is not evened out counts as white."""
        return tile if self.stabilises else replace(tile, noise=NoiseModel(tile.noise.sigma))

    def input(self, tile: Tile) -> Array:
        """Give what the denoiser gets of a tile's data."""
        return self.seen(tile).stabilised(tile.data)

    @property
    def run_axis(self) -> str | None:
        """The axis that the denoiser gets first, as a run. Without frames, time has length 1."""
        if not takes_runs_of(self.spec, self.pooled):
            return None
        return self.pooled or "T"

    @property
    def fine_share(self) -> float:
        """The share of σ that a guide meets, at the fine scales where correlated noise is weak."""
        return _FINE_SHARE if any(noise._coarse for noise in self.noises) else 1.0

    @property
    def space(self) -> int:
        """How many axes of space the denoiser takes."""
        return sum(letter in SPACE for letter in self.axes)

    @property
    def guide(self) -> Guide | None:
        return self.method.guide_for(self.spec)

    @property
    def linearized(self) -> Denoiser | None:
        """The denoiser whose Jacobian the method takes."""
        if guide := self.guide:
            return guide.denoiser
        return self.spec if self.method.linearizes else None

    def of_guide(self, guide: Guide, tile: Tile) -> "Setup":
        """Give the setup of a guide's denoiser. It takes no axis that the denoiser does not."""
        bare: dict[str, Any] = (
            {} if guide.is_self else {"params": {}, "scale": None, "prior": False}
        )
        spec = copy.copy(guide.denoiser)  # Its calls are not the denoiser's, even if it is that.
        own = replace(self, spec=spec, settings=self.settings.model_copy(update=bare))
        own = own if guide.is_self else replace(own, noise_seen=None, mixes_colours=False)
        if own.stabilises != self.stabilises:
            own = replace(own, extent=None)
        space = "".join(letter for letter in SPACE if letter in self.axes)
        if not own.is_prior(tile.operator) and (ndim := guide.denoiser.ndim or 3) < len(space):
            own = replace(own, axes=space[-ndim:], spacing=None)
        return replace(own, strength=self.guide_strength(guide, tile.operator, tile.noise))

    def guide_strength(self, guide: Guide, operator: Operator, noise: NoiseModel) -> float | None:
        if not has_strength(guide.denoiser, self.settings.params if guide.is_self else {}):
            return None
        is_weighted = not operator.pixelwise and isinstance(noise, Stabilised)
        weakening = guide.weakening(1.0 if is_weighted else self.noise_share) * self.fine_share
        return guide.strength(operator, self.space) * weakening

    def of_mean(self, letter: str, planes: int) -> "Setup":
        """Give the setup for means of so many planes, which stay apart along their axis."""
        axes = self.axes.replace(letter, "")
        return replace(
            self,
            spec=ELSEWHERE,
            axes=axes,
            spacing=self.spacing if axes == self.axes else None,
            noise_share=math.sqrt(1 - (1 - self.noise_share**2) ** planes),
        )

    def is_prior(self, operator: Operator) -> bool:
        return operator.for_denoiser is not None and is_prior(self.spec, self.settings.prior)

    def solver(self, operator: Operator, noise: NoiseModel) -> str | None:
        """Name the reconstruction of which the denoiser is the prior, if it is one."""
        if not self.is_prior(operator):
            return None
        has_photons = self.stabilises and self.darkness is not None and noise.photons(0) < math.inf
        return "richardson-lucy" if has_photons and not self.spec._splits_photons else "splitting"

    def slices(self, tile: Tile) -> Slices:
        return Slices.of(tile.window.layout, tile.data.shape, self.axes, self.run_axis)

    def denoiser(self, tile: Tile) -> Guarded:
        """Bind the denoiser to the facts of a tile."""
        settings, slices = self.settings, self.slices(tile)
        weights = self.seen(tile).weights
        context = {
            "sigma": tile.noise.sigma,
            "strength": self.strength,
            "channel_axis": slices.colour if slices else self.channel_axis,
            "value_range": self.value_range,
            "spacing": self.spacing,
            "workers": settings.workers,
            "_extent": self.extent,
            "_seen": self.noise_seen,
            "_lone_colour": self.lone_colour(tile.window.layout),
            "noise_scale": weights.scale if weights else None,
        }
        operator = Identity() if self.is_prior(tile.operator) else tile.operator
        return Guarded(self.spec, settings.params, operator, context, settings.scale)

    def lone_colour(self, layout: Layout) -> LoneColour | None:
        """Describe the colour that blocks of this layout hold, if colours are kept apart."""
        if layout.colour is None:
            return None
        later_axes = layout.axes.partition("S")[2]
        axis = -1 - sum(letter in self.axes for letter in later_axes)
        return LoneColour(layout.colour, layout.colours, axis, self.mixes_colours)

    def estimator(self, tile: Tile) -> Estimator:
        """Give the map from a tile's data to its image."""
        tile = self.seen(tile)
        denoiser, slices = self.denoiser(tile), self.slices(tile)
        if not (solver := self.solver(tile.operator, tile.noise)):
            return in_slices(denoiser, slices, tile.data) if slices else for_its_colours(denoiser)
        if solver == "splitting" or self.darkness is None:
            return PlugAndPlay(denoiser, tile.operator, tile.data, tile.weights, self.spread)
        return PhotonFit(denoiser, tile.operator, tile.data, tile.noise, self.darkness, self.spread)
