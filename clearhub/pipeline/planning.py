"""Everything that can be decided, or refused, from the request and the data's shape alone."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

from clearhub.blocks import Problem, name_axes, split
from clearhub.devices import check_cuda
from clearhub.errors import FieldError, InputError
from clearhub.executors import Executor, Serial
from clearhub.io import Header, Image
from clearhub.jacobian.linearization import no_exact_jacobian, no_invariant_refit
from clearhub.pipeline.observation import Observation, observe
from clearhub.registry import Denoiser
from clearhub.registry.spec import check_params, has_strength
from clearhub.settings import Settings
from clearhub.tiles import automatic_side


@dataclass(frozen=True)
class Plan:
    """A request that has been checked against the denoiser and the data's shape."""

    spec: Denoiser
    settings: Settings
    shape: tuple[int, ...]
    axes: str
    problems: list[Problem]
    alpha: bool
    observation: Observation
    #: The length of a pixel along each spatial axis of a block, over the shortest, if they differ.
    spacing: tuple[float, ...] | None
    tile: int | None
    executor: Executor = field(default_factory=Serial)
    #: The folder in which results are put together, if they are not to be held in memory.
    scratch: Path | None = None

    def tiled_to_fit(self) -> "Plan":
        """Give this plan with tiles if its blocks are too large without, and can be tiled."""
        if self.tile is not None or not self.observation.is_local:
            return self
        return replace(self, tile=automatic_side(self.problems[0]))


def check_request(spec: Denoiser, settings: Settings) -> None:
    """Refuse what this denoiser cannot do with any data."""
    check_params(spec, settings.params)
    if settings.strength is not None and not has_strength(spec, settings.params):
        decided = [name for name in (spec.strength_param, "sigma") if name in settings.params]
        raise FieldError(
            f"strength would have no effect, because params gives {decided[0]!r}. Keep one."
            if decided
            else f"{spec.name!r} has no strength, because its function names neither sigma nor "
            "strength. Set its own parameters in params.",
            ("strength",),
        )
    if settings.jacobian == "exact" and spec.jvp is None and spec.linearize is None:
        raise no_exact_jacobian(spec.name)
    if settings.method == "invariant" and spec.linearize is None:
        raise no_invariant_refit(spec.name)
    if settings.device == "cuda":
        check_cuda()
        if spec.numpy_only:
            raise FieldError(f"{spec.name!r} runs on the CPU only. Leave device out.", ("device",))
    if settings.operator is not None and not spec.operators:
        raise FieldError(
            f"{spec.name!r} only denoises, and cannot take an operator. Use a reconstructor: "
            "`clearhub list` marks them.",
            ("operator",),
        )


def make_plan(
    spec: Denoiser, settings: Settings, shape: tuple[int, ...], file: Image | Header | None = None
) -> Plan:
    """Plan the work on data of `shape`. The request's axes override those of its `file`."""
    check_request(spec, settings)
    if math.prod(shape) < 2:
        raise InputError(f"The data is too small to denoise: its shape is {shape}.")
    axes = name_axes(shape, settings.axes or (file.axes if file else None), settings.channel_axis)
    alpha = file is not None and file.alpha and "S" in axes
    problems = split(shape, axes, spec.ndim, alpha)
    block = problems[0]
    space = tuple(block.space.values())
    if len(space) < (spec.ndim or 1) == 2:
        raise InputError(f"{spec.name!r} filters 2-D images, but the data's axes are {axes!r}.")
    if min(space) < spec.min_size:
        raise InputError(
            f"The image is too small for {spec.name!r}, which needs {spec.min_size} pixels along "
            f"each axis: it has {' × '.join(map(str, space))}."
        )
    channels = len(problems)
    if "C" not in axes and block.channel_axis is not None:
        channels = block.shape[block.channel_axis]
    for name, given in (("sigma", settings.sigma), ("noise", settings.noise)):
        if isinstance(given, tuple) and len(given) != channels:
            raise InputError(
                f"{name} has {len(given)} values, but the data (axes {axes!r}, shape {shape}) has "
                f"{channels} channel(s). Give one value, or one for each channel."
            )
    observation = observe(settings.operator, shape, axes, problems)
    if observation.shared is not None:
        by_colour = (
            "C" not in axes
            and channels > 1
            and tuple in map(type, (settings.sigma, settings.noise))
        )
        if settings.has_photons or by_colour:
            raise InputError(
                "Noise that differs from pixel to pixel works with a mask, but with no other "
                "operator. Give one sigma."
            )
    if settings.tile is not None and not observation.is_local:
        raise InputError(
            "Only a mask, or a blur with reflecting edges, can be tiled. Leave tile out."
        )
    spacing = _spacing(file, block)
    return Plan(spec, settings, shape, axes, problems, alpha, observation, spacing, settings.tile)


def _spacing(file: Image | Header | None, block: Problem) -> tuple[float, ...] | None:
    sizes = [file.spacing.get(letter, 0.0) for letter in block.space] if file else []
    if not sizes or min(sizes) == 0 or max(sizes) < 1.001 * min(sizes):
        return None
    return tuple(size / min(sizes) for size in sizes)
