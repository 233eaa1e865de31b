"""A guide gives the correction J(y − Φx̂), where J is its own denoiser's Jacobian.

It then passes that through its steps. A guide that the user names has none.
"""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

from clearhub.arrays import Array, Map, namespace
from clearhub.detector.filling import filled
from clearhub.guides.lone_pixels import LonePixels
from clearhub.linearization import Linearization
from clearhub.noise import NoiseModel
from clearhub.noise.field import Evening
from clearhub.operators import Operator
from clearhub.registry.spec import ConfiguredDenoiser, refit_strength
from clearhub.setup import Setup
from clearhub.tile import Tile
from clearhub.tiling import SPACE, Bins, Blocking

# At few photons the stabilised noise is only a share s of σ, and a guide's strength is multiplied
# by s, but by no less than this. An empty field of 0.05 to 0.3 photons a pixel then gets less than
# one false spot in 256², as a mean over draws.
_WEAKEST = 0.35


class GuideView:
    """A tile as a guide sees it: the estimate and the residual, and the noise at any place.

    Along the axes `batch` it has been taken apart already, and holds separate planes.
    """

    def __init__(self, linearization: Linearization, batch: str = "") -> None:
        self.linearization = linearization
        self.batch = batch
        self.setup = linearization.setup
        self.tile = linearization.tile
        self.estimate = linearization.estimate
        letters = "".join(a for a in self.tile.window.layout.block if a not in batch)
        self._correlation = self.tile.noise.correlation_along(letters)
        self._white_level = self.tile.noise.white_level(letters)
        #: In the stabilised images: the σ of the white noise that stands for the noise.
        self.sigma = self._white_level * (self.tile.noise.sigma or 0.0)

    @functools.cached_property
    def residual(self) -> Array:
        """δ, in which a pixel that is noisier than its neighbours counts for less."""
        field = self.tile.noise.field
        residual = self.linearization.residual
        return residual if field is None else residual * field.trust

    @property
    def separable_axes(self) -> str:
        """The axes of time and depth along which it can still be taken apart."""
        layout = self.tile.window.layout
        if not self.tile.operator.is_identity:
            return ""
        candidates = "TZ" if len(layout.space) == 3 else "T"
        return "".join(a for a in layout.block if a in candidates and a not in self.batch)

    @property
    def first_plane(self) -> Array:
        """The estimate's first plane, or all of it if it cannot be taken apart."""
        axes = self.separable_axes
        index = (0 if letter in axes else slice(None) for letter in self.tile.window.layout.block)
        return self.estimate[tuple(index)] if axes else self.estimate

    @functools.cached_property
    def plane_axes(self) -> list[int]:
        """The positions of the last two axes of space, of those that are longer than 1."""
        axes = []
        sides = zip(self.tile.window.layout.block, self.estimate.shape, strict=False)
        for axis, (letter, length) in enumerate(sides):
            if letter in SPACE and letter not in self.batch and length > 1:
                axes.append(axis)
        return axes[-2:]

    @functools.cached_property
    def lone(self) -> LonePixels | None:
        """The data's lone pixels, unless an operator has mixed the pixels."""
        if not self.plane_axes or not self.tile.operator.pixelwise:
            return None
        share = self.share_at(0)
        data = self.estimate + self.linearization.residual
        if self.tile.operator.known is not None:  # What an estimate puts into holes is no evidence.
            is_known = self.tile.operator.forward(namespace(data).ones_like(data)) > 0
            data = filled(data, is_known, "".join(self.tile.window.layout.block), 0.0)
        return LonePixels.of(data, self.plane_axes, lambda x: share * self.noise_at(x))

    @functools.cached_property
    def even_estimate(self) -> Array:
        """x̂ on a scale on which the noise is σ everywhere."""
        tile = self.tile
        run = self.linearization.run
        if tile.weights:
            return tile.weights.evened(tile.operator.gain * self.estimate)
        if run is None or not self.setup.stabilises:
            z = tile.noise.stabilise(self.estimate)
        else:
            z = run.output
        return z if tile.noise.field is None else Evening(tile.noise.field).evened(z)[0]

    @functools.cached_property
    def noise_level(self) -> Array:
        """The noise's standard deviation at x̂: a number, or an image."""
        return self.noise_at(self.estimate)

    def noise_at(self, x: Array) -> Array:
        """Give the noise's standard deviation where the image is `x`."""
        tile = self.tile
        if tile.weights:
            return self.sigma * tile.weights.scale_at(tile.operator.gain * x)
        scale = tile.noise.scale_of_level(x)
        level = self.sigma if scale is None else self.sigma * scale
        return level if tile.noise.field is None else level * tile.noise.field.of_place

    def share_at(self, width: float) -> float:
        """Give the share of `noise_at` that objects of this width meet. 0 is a single pixel."""
        if self._correlation is None:
            return 1.0
        return (self._correlation.level(width) if width else 1.0) / self._white_level

    def simulated_noise(self) -> Array:
        """Draw seeded noise at the data's level. All blocks get the same, so none flickers."""
        scale = self.linearization.noise_scale
        sigma = self.tile.noise.sigma
        level = sigma if scale is None else sigma * scale
        unit = self.tile.shared_noise((self.setup.seed, 3), self.batch)
        return self.tile.operator.zero_unknown(level * unit)

    def local_mean(self, x: Array, radius: int, *, colours: bool = False) -> Array:
        return self.setup.local_mean(self.tile, x, radius, colours=colours)

    def of_means(self, bins: Bins, estimate: Array, excess: float) -> "GuideView":
        """Give the means of bins of frames or slices, at this `estimate`, as a batch.

        That has a plane for each bin. Its noise is that of a mean, times an `excess`.
        """
        tile = self.tile
        window = tile.window.first(bins.letter, bins.count)
        noise = tile.noise.of_mean(bins.letter, bins.length, excess)
        if noise.field and noise.field.factor.shape[bins.axis] > 1:
            noise = replace(noise, field=replace(noise.field, factor=bins.mean(noise.field.factor)))
        means = Tile(window, bins.mean(tile.data), tile.operator, noise, estimate=estimate)
        setup = replace(self.setup, denoiser=None)
        if bins.letter in setup.axes:
            setup = replace(setup, axes=setup.axes.replace(bins.letter, ""), spacing=None)
        return GuideView(Linearization(setup, means, estimate), self.batch + bins.letter)


#: Is given a view, the correction so far and the guide's Jacobian, and returns a better correction.
Refinement = Callable[[GuideView, Array, Map], Array]


@dataclass(frozen=True, kw_only=True)
class GuideStep:
    """A refinement of the default guide's correction, with all that others must know of it."""

    #: Steps run from the lowest to the highest.
    order: int
    #: What it does to a plane that stands alone.
    alone: Refinement
    #: Where planes are pooled: what it does to their means, and then to each one, if anything.
    on_means: Refinement | None
    on_pooled: Refinement | None
    #: Whether it acts under the operator that a record calls so. None is plain denoising.
    acts_under: Callable[[str | None], bool] = lambda operator: True
    #: What it did, for the methods paragraph, and the paper to cite there.
    sentence: str
    reference: str | None = None
    #: How many pixels of halo it needs.
    reach: int = 0
    #: How far it looks within a plane. The halo is at least that, and nothing adds to it.
    sees: int = 0


@dataclass(frozen=True)
class Guide:
    """A denoiser whose Jacobian is used as it is, at its refit strength."""

    denoiser: ConfiguredDenoiser
    #: Whether that is the refit's own denoiser, with the same params.
    is_self: bool = False
    #: Whether it is ours, which also pools planes. One that the user chose may be too weak.
    is_default: bool = False
    steps: tuple[GuideStep, ...] = ()

    @property
    def name(self) -> str:
        return "default" if self.is_default else self.denoiser.name

    def correction(self, view: GuideView) -> Array:
        """Give J(y − Φx̂), refined by the steps."""
        data = view.tile.point
        residual = view.linearization.residual
        # A signal's lone values may be pulses, whose height is wanted.
        if self.is_default and len(view.plane_axes) == 2 and view.lone:
            data = view.tile.operator.zero_unknown(data - view.lone.excess)
            residual = view.lone.taken_off(residual)
        jvp = view.linearization.jvp_of(self.setup(view.setup, view.tile), data)
        correction = jvp(residual)
        for step in self.steps:
            if step.acts_under(view.tile.operator.kind):
                correction = step.alone(view, correction, jvp)
        return correction

    def setup(self, main: Setup, tile: Tile) -> Setup:
        """Give the setup of its denoiser. That takes no axis which the `main` one does not."""
        # Calls are counted by the spec's identity. A guide's are not, even if it is the denoiser.
        denoiser = replace(self.denoiser, spec=copy.copy(self.denoiser.spec))
        strength = self.strength(tile.operator, tile.noise, main.space)
        setup = replace(
            main, denoiser=denoiser, strength=strength, ignores_spectrum=self.is_default
        )
        if not self.is_self:
            setup = replace(setup, noise_seen=None, mixes_colours=False, flat_prior=None)
        if setup.stabilises != main.stabilises:
            setup = replace(setup, extent=None)
        space = "".join(letter for letter in SPACE if letter in main.axes)
        ndim = denoiser.spec.ndim or 3
        if ndim < len(space) and not setup.is_prior(tile.operator):
            setup = replace(setup, axes=space[-ndim:], spacing=None)
        return setup

    def strength(self, operator: Operator, noise: NoiseModel, space: int) -> float | None:
        """Give its denoiser's strength, for data with so many axes of `space`."""
        if not self.denoiser.has_strength:
            return None
        is_weighted = not operator.pixelwise and not noise.is_even
        share = 1.0 if is_weighted else noise.stabilised_share
        return self.full_strength(operator, space) * max(share, _WEAKEST)

    def full_strength(self, operator: Operator, space: int) -> float:
        return refit_strength(self.denoiser.spec)

    def wants_runs(self, blocking: Blocking) -> bool:
        return self.denoiser.spec.time or (self.is_default and blocking.guide_may_pool)

    def margin(self, operator: Operator, space: int) -> int | None:
        """Give its denoiser's reach, where it knows that better than a probe would."""
        return None
