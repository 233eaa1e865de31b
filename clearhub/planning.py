"""Everything that can be decided, or refused, from the request and the data's shape alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.arrays.devices import check_cuda
from clearhub.errors import FieldError, InputError
from clearhub.guides import Guide
from clearhub.io import Header, Image
from clearhub.io.calibration import in_metres
from clearhub.jacobian.choice import no_exact_jacobian
from clearhub.methods.base import Method
from clearhub.noise import Noise
from clearhub.noise.description import PARTS, has_maps
from clearhub.noise.reading import RecordedNoise
from clearhub.operators import Operator
from clearhub.operators.description import build, read_array
from clearhub.registry import Denoiser, resolve
from clearhub.registry.spec import (
    Signature,
    check_params,
    has_strength,
    is_prior,
    needs_host,
    needs_sigma,
    takes_runs_of,
)
from clearhub.settings import Settings
from clearhub.tiling import Layout
from clearhub.tiling.layout import name_axes
from clearhub.tiling.windows import RUN, automatic_side, side_for_runs


@dataclass(frozen=True)
class Plan:
    """A request that has been checked against the denoiser and the data's shape."""

    spec: Denoiser
    settings: Settings
    method: Method
    #: The data's axes, in the blocks that the denoiser takes. A guide may widen them.
    layout: Layout
    operator: Operator
    #: The length of a pixel along each spatial axis of a block, over the shortest, if they differ.
    spacing: tuple[float, ...] | None
    tile: int | None
    #: The image's layout, if it is known before the operator has seen any data.
    image: Layout | None
    #: The folder in which results are put together, if they are not to be held in memory.
    scratch: Path | None = None
    #: The noise that was given: none, one, or one for each channel or colour.
    noises: tuple[Noise, ...] = ()
    #: What marks pixels without data, besides NaN: these values, and an image of the data's shape.
    missing_values: tuple[float, ...] = ()
    missing_pixels: Array | None = None
    #: Whether the user has said what the noise is. A study's own noise does not count.
    is_noise_stated: bool = False
    #: Why noise that differs from pixel to pixel cannot be allowed for, if it cannot.
    even_noise_only: str | None = None
    #: Whether the denoiser is the one that clearhub would choose. Naming that changes nothing.
    is_default: bool = False
    #: A voxel's sides in metres, as far as they are known.
    voxel: Mapping[str, float] = field(default_factory=dict)
    #: The shapes of the masks and maps as they were given, before they were spread over the data.
    given_shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    #: The axis along which a denoiser or a guide may take blocks together: "T", "Z" or none.
    pooled: str = ""
    #: Each channel's operator, if they differ. `operator` is then the first blur.
    operators: tuple[Operator, ...] = ()
    #: The plan of the channels of transmitted light in a deconvolution, which has no operator.
    for_transmitted: "Plan | None" = None
    #: Whether this is such a plan.
    is_transmitted: bool = False
    #: What an earlier run estimated of each channel of this very data, if it is to be repeated.
    recorded_noises: tuple[RecordedNoise, ...] = ()

    @property
    def guide(self) -> Guide | None:
        return self.method.guide_for(self.spec)

    @property
    def has_maps(self) -> bool:
        return any(map(has_maps, self.noises))

    @property
    def all_operators(self) -> tuple[Operator, ...]:
        return self.operators or (self.operator,)

    def of_channel(self, channel: int | None) -> "Plan":
        if not self.operators:
            return self
        operator = self.operators[channel or 0]
        if self.for_transmitted and operator.pixelwise:
            tile = self.for_transmitted.tile or self.tile
            return replace(
                self.for_transmitted,
                tile=tile,
                scratch=self.scratch,
                recorded_noises=self.recorded_noises,
            )
        return replace(self, operator=operator)

    @property
    def can_part_colours(self) -> bool:
        """Whether it has colours, and its operator and its denoisers can take them one by one."""
        axis = self.layout.channel_axis
        if axis is None or self.layout.colours < 2 or self.operator.for_one_colour(axis) is None:
            return False
        if self.operator.for_denoiser is None:
            return True
        # A reconstructor must be told the operator of one colour, and that it gets no others.
        for spec in {self.spec, _linearized(self.method, self.spec)} - {ELSEWHERE}:
            wants = Signature.of(spec.function).wants
            is_told = wants("operator") and wants("channel_axis")
            if not (is_told or is_prior(spec, self.settings.prior and spec is self.spec)):
                return False
        return True

    def of_colour(self, colour: int) -> "Plan":
        """Give one channel's plan for one of its colours."""
        operator = self.operator.for_one_colour(self.layout.channel_axis or 0)
        assert operator is not None
        is_by_colour = len(self.noises) > 1 and "C" not in self.layout.axes
        return replace(
            self,
            layout=replace(self.layout, colour=colour),
            image=self.image and replace(self.image, colour=colour),
            operator=operator,
            operators=(),
            noises=(self.noises[colour],) if is_by_colour else self.noises,
            recorded_noises=tuple(each.of_colour(colour) for each in self.recorded_noises),
        )

    def recorded_noise(self, channel: int | None) -> RecordedNoise | None:
        return self.recorded_noises[channel or 0] if self.recorded_noises else None

    def given_noise(self, channel: int) -> tuple[Noise, ...]:
        """Give one channel's noise, or one for each of its colours, if it was given."""
        each = len(self.noises) > 1 and "C" in self.layout.axes
        return self.noises[channel : channel + 1] if each else self.noises

    def mapped_noise(self, channel: int) -> Noise | None:
        return next(filter(has_maps, self.given_noise(channel)), None)

    def tiled_to_fit(self) -> "Plan":
        """Give this plan with tiles if its blocks are too large without, and can be tiled."""
        each = self.all_operators
        if self.tile is not None or any(operator.reach is None for operator in each):
            return self
        # A tile's halo is about twice this, and must not be most of the work.
        far = max(operator.reach_of_undoing(len(self.layout.space)) for operator in each)
        side = automatic_side(self.layout)
        tile = side and max(side, 4 * far * (not self.operator.pixelwise))
        for_transmitted = self.for_transmitted and self.for_transmitted.tiled_to_fit()
        return replace(self, tile=tile, for_transmitted=for_transmitted)


#: Where none is named: the best, by the axis that is pooled, and for a signal.
_BEST, _FOR_SIGNALS = {"": "bm3d-native", "T": "vbm3d", "Z": "bm4d-native"}, "tv"
#: Stands for whatever made an ``estimate``. It is never called.
ELSEWHERE = Denoiser("estimate", abs, margin=0, stabilise=True)


def named_denoiser(settings: Settings) -> Denoiser | None:
    """Look the denoiser up. None leaves the choice to `make_plan`, which knows the data."""
    if settings.estimate is not None:
        return ELSEWHERE
    return None if settings.denoiser is None else resolve(settings.denoiser, settings.params)


def _linearized(method: Method, spec: Denoiser) -> Denoiser:
    return guide.denoiser if (guide := method.guide_for(spec)) else spec


def check_request(spec: Denoiser, settings: Settings, method: Method) -> None:
    """Refuse what this denoiser, or its guide, cannot do with any data."""
    check_params(spec, settings.params)
    if settings.strength is not None and not has_strength(spec, settings.params):
        decided = [name for name in (spec.strength_param, "sigma") if name in settings.params]
        raise FieldError(
            f"strength would have no effect, because params gives {decided[0]!r}. Keep one."
            if decided
            else f"{spec.name!r} has no strength, because its function names neither sigma nor "
            "strength. Set its own parameters in params, or declare which of them is σ with "
            "clearhub.Denoiser(..., strength_param=NAME).",
            ("strength",),
        )
    linearized = _linearized(method, spec)
    if settings.jacobian == "exact" and linearized.jvp is None and linearized.linearize is None:
        raise no_exact_jacobian(linearized.name)
    method.check_denoiser(spec)
    if settings.device == "cuda":
        check_cuda()
    for each in (spec, linearized):
        if settings.device == "cuda" and needs_host(each, gpu=True):
            raise FieldError(f"{each.name!r} runs on the CPU only. Leave device out.", ("device",))
        if each.time and settings.operator is not None:
            raise FieldError(
                f"{each.name!r} takes runs of frames, and an operator is undone in one frame at a "
                "time. Name a denoiser of images, or give unknown pixels as missing.",
                ("operator",),
            )
        own = each is spec
        params, asked = settings.params if own else {}, settings.prior and own
        as_prior = settings.operator is not None and is_prior(each, asked)
        if as_prior and not needs_sigma(each, params):
            raise FieldError(
                f"{each.name!r} cannot take an operator. It only denoises, and a prior must take "
                "σ, which a reconstruction lowers step by step. Have its function take sigma, and "
                "leave that out of params; or use a reconstructor: `clearhub list` marks them. To "
                "leave pixels out instead, give them as missing.",
                ("operator",),
            )


def make_plan(
    spec: Denoiser | None,
    settings: Settings,
    shape: tuple[int, ...],
    file: Image | Header | None = None,
    *,
    simulated: bool = False,
) -> Plan:
    """Plan the work on data of `shape`, or on data that is `simulated` from such an image.

    The request's axes override those of its `file`.
    """
    if math.prod(shape) < 2:
        raise InputError(f"The data is too small to denoise: its shape is {shape}.")
    axes = name_axes(shape, settings.axes or (file.axes if file else None), settings.channel_axis)
    whole = Layout(shape, axes, file is not None and file.alpha and "S" in axes).for_denoiser(None)
    named_spec = spec
    squeezed = whole.without_thin_axes() if settings.operator is None else whole
    default = _default_denoiser(settings, squeezed)
    spec = spec or _unnamed(default, settings)
    is_default = spec.name == default
    if is_default or spec is ELSEWHERE:
        whole = squeezed
    check_request(spec, settings, method := settings.make_method().resolved())
    prior = settings.operator is not None and is_prior(spec, settings.prior)
    pooled = _pooled(whole, settings, spec, _linearized(method, spec))
    takes_runs = bool(pooled) and takes_runs_of(spec, pooled)
    layout = whole.for_denoiser(min(spec.ndim or 3, 2 if takes_runs and pooled == "Z" else 3))
    tile = settings.tile
    if tile is None and takes_runs and spec.margin is not None:
        tile = side_for_runs(layout, min(layout.lengths[pooled], spec._run or RUN))
    each = build(settings.operator, whole if prior else layout, file)
    operator = _leading(each)
    if prior and max(one.couples(len(whole.space)) for one in each) > (spec.ndim or 3):
        layout = whole
    if operator.pictorial:
        _check_size(spec, layout)
    check_guide(method, spec, layout, operator)
    obstacle = _even_noise_only(spec, settings, method, operator)
    _check_noise(settings, layout, operator, noises := _given_noises(settings), obstacle)
    values, marks = _missing(settings.missing, file)
    given = {"mask": operator.known, "image for missing": marks}
    given |= {f"noise's {name} map": getattr(one, name) for one in noises for name in PARTS}
    each = [one.for_image(layout) if simulated else one.for_data(layout) for one in each]
    operator = _leading(each)
    for_transmitted = None
    if not simulated and not operator.pixelwise and any(one.pixelwise for one in each):
        denoising = settings.model_copy(update={"operator": None, "deconvolve": False})
        for_transmitted = make_plan(named_spec, denoising, shape, file)
        for_transmitted = replace(for_transmitted, is_transmitted=True)
    if settings.tile is not None and any(one.reach is None for one in each):
        raise InputError(
            "Only a mask, or a blur with reflecting edges, can be tiled. Leave tile out."
        )
    image = layout if simulated or operator.reach is not None else None
    return Plan(
        spec,
        settings,
        method,
        layout,
        operator,
        _spacing(file, layout),
        tile,
        image,
        noises=noises,
        is_noise_stated=settings.states_noise,
        even_noise_only=obstacle,
        is_default=is_default,
        voxel=in_metres(file) if file else {},
        missing_values=values,
        missing_pixels=None if marks is None else layout.spread(marks, "missing"),
        given_shapes={name: tuple(x.shape) for name, x in given.items() if hasattr(x, "shape")},
        pooled=pooled,
        operators=tuple(each) if each[1:] else (),
        for_transmitted=for_transmitted,
    )


def _leading(operators: list[Operator]) -> Operator:
    """Give the operator that stands for all channels: transmitted light has none of its own."""
    return next((one for one in operators if not one.pixelwise), operators[0])


def _pooled(whole: Layout, settings: Settings, *specs: Denoiser) -> str:
    """Choose the axis that these denoisers ask for, or else the longer of time and depth."""
    frames = whole.lengths.get("T", 1)
    slices = whole.lengths["Z"] if len(whole.space) == 3 else 1
    if settings.operator is not None or frames == slices == 1:
        return ""
    for spec in specs:
        if spec.time:
            return "T" if frames > 1 else "Z"
        if spec._depth_margin and slices > 1:
            return "Z"
    return "T" if frames >= slices else "Z"


def _default_denoiser(settings: Settings, layout: Layout) -> str:
    if len(layout.space) < 2:
        return _FOR_SIGNALS
    return _BEST[_pooled(layout, settings) if settings.pool else ""]


def _unnamed(default: str, settings: Settings) -> Denoiser:
    if settings.params or settings.scale:
        raise FieldError(
            "params and scale belong to one denoiser, so name it.",
            ("params" if settings.params else "scale",),
        )
    return resolve(default, {})


def check_guide(method: Method, spec: Denoiser, layout: Layout, operator: Operator) -> None:
    """Refuse a guide that cannot take the denoiser's blocks."""
    if (guide := _linearized(method, spec)) is spec:
        return
    if operator.pictorial:
        _check_size(guide, layout)
    is_narrower = (guide.ndim or 3) < len(layout.space)
    if operator.for_denoiser is not None and guide.operators and is_narrower:
        raise InputError(f"The guide {guide.name!r} cannot take this operator. Leave guide out.")


def _check_size(spec: Denoiser, layout: Layout) -> None:
    space = tuple(layout.space.values())
    if len(space) < (spec.ndim or 1) == 2:
        raise InputError(
            f"{spec.name!r} filters 2-D images, but the data's axes are {layout.axes!r}."
        )
    if min(space) < spec.min_size:
        raise InputError(
            f"The image is too small for {spec.name!r}, which needs {spec.min_size} pixels along "
            f"each axis: it has {' × '.join(map(str, space))}."
        )


def _given_noises(settings: Settings) -> tuple[Noise, ...]:
    def as_noise(one: Any) -> Noise:
        if isinstance(one, dict):
            return Noise(**{k: read_array(v) if isinstance(v, str) else v for k, v in one.items()})
        return one if isinstance(one, Noise) else Noise(read_noise=one)

    given = (settings.sigma or settings.noise) if settings.noise_is_given else ()
    return tuple(map(as_noise, given if isinstance(given, tuple) else [given]))


def _missing(given: Any, file: Image | Header | None) -> tuple[tuple[float, ...], Array | None]:
    """Give the values that mark pixels without data, and the image that does."""
    values = () if file is None or file.no_data is None else (file.no_data,)
    if given is None or isinstance(given, float):
        return values if given is None else (given, *values), None
    marks = arrays.as_real_array(read_array(given) if isinstance(given, str) else given, "missing")
    xp, most = arrays.namespace(marks), arrays.value_range(arrays.as_float(marks))[1]
    marked = xp.astype(marks, xp.bool)
    if not bool(xp.all((arrays.as_float(marks) == most) | ~marked)):
        raise InputError(
            "An image for missing holds two values: true, or any one but 0, where there is no "
            "data, and 0 elsewhere. Threshold it first."
        )
    return values, marked


def _check_noise(
    settings: Settings,
    layout: Layout,
    operator: Operator,
    noises: tuple[Noise, ...],
    obstacle: str | None,
) -> None:
    channels, by_colour = layout.lengths.get("C", layout.block.get("S", 1)), False
    for name, given in (("sigma", settings.sigma), ("noise", settings.noise)):
        if isinstance(given, tuple) and len(given) != channels:
            raise InputError(
                f"{name} has {len(given)} values, but the data (axes {layout.axes!r}, shape "
                f"{layout.shape}) has {channels} channel(s). Give one value, or one for each "
                "channel."
            )
        by_colour |= isinstance(given, tuple) and channels > 1 and "C" not in layout.axes
    for noise in filter(has_maps, noises):
        if by_colour or operator.for_denoiser is not None:
            raise InputError("A noise with maps takes no operator, and serves all colours alike.")
        for name in PARTS:
            layout.spread(np.asarray(getattr(noise, name)), f"The noise's {name} map")
    if obstacle and (settings.has_photons or by_colour):
        raise InputError(f"Noise that differs from pixel to pixel {obstacle}")


def _even_noise_only(
    spec: Denoiser, settings: Settings, method: Method, operator: Operator
) -> str | None:
    """Say why photon noise cannot be allowed for by this method or operator, if it cannot."""
    if method.needs_even_noise:
        return f"does not suit the {settings.method} refit. Use another method, or give one sigma."
    if not operator.pictorial:
        return "does not work under a matrix. Give one sigma."
    for each in () if operator.pixelwise else {spec, _linearized(method, spec)} - {ELSEWHERE}:
        prior = is_prior(each, settings.prior and each is spec)
        if not prior and not Signature.of(each.function).wants("noise_scale"):
            return (
                f"cannot be given to {each.name!r} under this operator. Use 'tv'; or prior, if it "
                "is a plain denoiser; or give one sigma."
            )
    return None


def _spacing(file: Image | Header | None, layout: Layout) -> tuple[float, ...] | None:
    sizes = [file.spacing.get(letter, 0.0) for letter in layout.space] if file else []
    if not sizes or min(sizes) == 0 or math.isclose(max(sizes), min(sizes), rel_tol=1e-3):
        return None
    return tuple(size / min(sizes) for size in sizes)
