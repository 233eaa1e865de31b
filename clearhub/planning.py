"""From a request to a `Plan`: all that can be decided, or refused, without the data's values."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.arrays.devices import check_cuda
from clearhub.errors import FieldError, InputError
from clearhub.io import Header, Image
from clearhub.io.calibration import in_metres
from clearhub.keys import NOISE_KINDS
from clearhub.linearization import no_exact_jacobian
from clearhub.methods.base import Method
from clearhub.noise import Noise
from clearhub.noise.description import has_maps, maps_of, of_sigma
from clearhub.noise.stored import read_noises
from clearhub.operators import Identity, Operator
from clearhub.operators.description import build, read_array
from clearhub.plan import NoisePlan, Plan
from clearhub.registry import Denoiser, resolve
from clearhub.registry.discovery import is_ours, look_up
from clearhub.registry.spec import ConfiguredDenoiser, check_params, needs_host
from clearhub.settings import Settings
from clearhub.tiling import Blocking, Layout
from clearhub.tiling.blocking import pooled_axis
from clearhub.tiling.layout import name_axes

#: The denoiser where none is named, by the axis that is pooled.
_BEST = {None: "bm3d-native", "T": "vbm3d", "Z": "bm4d-native"}
_FOR_SIGNALS = "tv"
_FOR_STILL_SCENES = "lowrank"
#: With fewer frames than this, it was never the better one on `benchmarks/time_and_depth.py`.
_LONG_MOVIE = 128

File = Image | Header | None


def named_denoiser(settings: Settings) -> Denoiser | None:
    """Look the denoiser up, if one is named."""
    if settings.denoiser is None:
        return None
    return resolve(settings.denoiser, settings.params, settings.python)


def make_plan(
    spec: Denoiser | None,
    settings: Settings,
    shape: tuple[int, ...],
    file: File = None,
    *,
    simulated: bool = False,
    is_noise_added: bool = False,
) -> Plan:
    """Plan the work on data of `shape`, or on data that is `simulated` from such an image.

    `spec` is the `named_denoiser`. The request's axes override those of its `file`. If the noise
    `is_noise_added` by a study, it is known, but does not count as the user's word.
    """
    if math.prod(shape) < 2:
        raise InputError(f"The data is too small to denoise: its shape is {shape}.")
    axes = name_axes(shape, settings.axes or (file.axes if file else None), settings.channel_axis)
    has_alpha = file is not None and file.alpha and "S" in axes
    whole = Layout(shape, axes, has_alpha).for_denoiser(None)

    # The denoiser and the method.
    squeezed = whole.without_thin_axes() if settings.operator is None else whole
    default = _default_name(settings, squeezed)
    chosen = spec
    if spec is None and settings.runs_a_denoiser:
        chosen = _unnamed(default, settings)
    is_default = chosen is not None and chosen.name == default
    if is_default or settings.estimate is not None:
        whole = squeezed
    method = settings.make_method().resolved()
    check_request(chosen, settings, method)
    noise = _noise_plan(settings, is_noise_added)
    denoiser = _configured(chosen, settings, noise.is_stated)

    # The blocks, and the operator on them.
    blocking = _blocking(whole, settings, denoiser, method, is_default)
    is_prior = settings.operator is not None and denoiser is not None and denoiser.is_prior
    operators: list[Operator] = [Identity()]
    if settings.operator is not None:
        operators = build(settings.operator, whole if is_prior else blocking.layout, file)
    coupled = max(operator.couples(len(whole.space)) for operator in operators)
    if is_prior and chosen and coupled > (chosen.ndim or 3):
        blocking = replace(blocking, layout=whole)  # The reconstruction slices it for the prior.
    layout = blocking.layout

    missing_values, missing_image = _missing(settings.missing, file)
    plan = Plan(
        denoiser=denoiser,
        for_still_scenes=None if spec else _for_still_scenes(settings, blocking),
        is_denoiser_named=spec is not None,
        is_stranger=spec is not None and not is_ours(spec),
        strength=settings.strength,
        method=method,
        jacobian=settings.jacobian,
        epsilon=None if settings.epsilon == "auto" else settings.epsilon,
        nonnegative=settings.nonnegative,
        noise=noise,
        seed=settings.seed,
        repeats=settings.repeats,
        keeps_std=bool(settings.resamples),
        blocking=blocking,
        operator=_leading(operators),
        image=None,
        spacing=_spacing(file, layout),
        voxel=in_metres(file) if file else {},
        missing_values=missing_values,
        replaces_hot_pixels=settings.hot_pixels,
        estimate=settings.estimate,
        guess=settings.guess,
        regions=settings.regions,
        given_shapes=_given_shapes(_leading(operators), missing_image, noise),
        device=settings.device,
        workers=settings.workers,
        scheduler=settings.scheduler,
        given_tile=settings.tile,
    )
    if chosen and plan.operator.pictorial:
        _check_size(chosen, layout)
    check_guide(plan)
    plan = replace(plan, noise=replace(noise, why_even_only=_why_even_only(plan, settings.method)))
    _check_noise(plan, settings)
    if missing_image is not None:
        plan = replace(plan, missing_pixels=layout.spread(missing_image, "missing"))

    plan = _with_fitted_operators(plan, operators, simulated)
    has_transmitted = any(operator.pixelwise for operator in plan.all_operators)
    if has_transmitted and not plan.operator.pixelwise and not simulated:
        denoising = settings.model_copy(update={"operator": None, "deconvolve": False})
        for_transmitted = replace(make_plan(spec, denoising, shape, file), is_transmitted=True)
        plan = replace(plan, for_transmitted=for_transmitted)
    return plan


# The denoiser.


def _default_name(settings: Settings, layout: Layout) -> str:
    if len(layout.space) < 2:
        return _FOR_SIGNALS
    may_pool = settings.pool and settings.operator is None
    return _BEST[pooled_axis(layout) if may_pool else None]


def _for_still_scenes(settings: Settings, blocking: Blocking) -> ConfiguredDenoiser | None:
    """Give the default's rival in a long movie, unless a setting was meant for the default."""
    is_long_movie = blocking.axis == "T" and blocking.layout.lengths["T"] >= _LONG_MOVIE
    is_plain = settings.strength is None and settings.method in ("guided", "plain")
    if not (blocking.denoiser_pools and is_long_movie and is_plain):
        return None
    return _configured(look_up(_FOR_STILL_SCENES), settings)


def _unnamed(default: str, settings: Settings) -> Denoiser:
    if settings.params or settings.scale:
        raise FieldError(
            "params and scale belong to one denoiser, so name it.",
            ("params" if settings.params else "scale",),
        )
    return look_up(default)


def _configured(
    spec: Denoiser | None, settings: Settings, is_noise_stated: bool = False
) -> ConfiguredDenoiser | None:
    if spec is None:
        return None
    return ConfiguredDenoiser.of(
        spec,
        settings.params,
        scale=settings.scale,
        as_prior=settings.prior,
        is_noise_stated=is_noise_stated,
    )


def check_request(spec: Denoiser | None, settings: Settings, method: Method) -> None:
    """Refuse what this denoiser, if there is one, or its guide cannot do with any data."""
    denoiser = _configured(spec, settings)
    if denoiser:
        check_params(denoiser.spec, settings.params)
        _check_strength(denoiser, settings)
    guide = method.guide_for(denoiser)
    linearized = guide.denoiser if guide else denoiser
    if linearized and settings.jacobian == "exact":
        has_exact = linearized.spec.jvp is not None or linearized.spec.linearize is not None
        if not has_exact:
            raise no_exact_jacobian(linearized.name)
    if spec:
        method.check_denoiser(spec)
    if settings.device == "cuda":
        check_cuda()
    for used in filter(None, (denoiser, linearized)):
        if settings.device == "cuda" and needs_host(used.spec, gpu=True):
            raise FieldError(f"{used.name!r} runs on the CPU only. Leave device out.", ("device",))
        if settings.operator is not None:
            _check_takes_operator(used)


def _check_strength(denoiser: ConfiguredDenoiser, settings: Settings) -> None:
    if settings.strength is None or denoiser.has_strength:
        return
    for name in (denoiser.spec.strength_param, "sigma"):
        if name in denoiser.params:
            message = f"strength would have no effect, because params gives {name!r}. Keep one."
            raise FieldError(message, ("strength",))
    raise FieldError(
        f"{denoiser.name!r} has no strength, because its function names neither sigma nor "
        "strength. Set its own parameters in params, or declare which of them is σ with "
        "clearhub.Denoiser(..., strength_param=NAME).",
        ("strength",),
    )


def _check_takes_operator(denoiser: ConfiguredDenoiser) -> None:
    if denoiser.spec.time:
        raise FieldError(
            f"{denoiser.name!r} takes runs of frames, and an operator is undone in one frame at a "
            "time. Name a denoiser of images, or give unknown pixels as missing.",
            ("operator",),
        )
    if denoiser.is_prior and not denoiser.needs_sigma:
        raise FieldError(
            f"{denoiser.name!r} cannot take an operator. It only denoises, and a prior must take "
            "σ, which a reconstruction lowers step by step. Have its function take sigma, and "
            "leave that out of params; or use a reconstructor: `clearhub list` marks them. To "
            "leave pixels out instead, give them as missing.",
            ("operator",),
        )


def check_guide(plan: Plan) -> None:
    """Refuse a guide that cannot take the denoiser's blocks."""
    guide = plan.guide
    if guide is None or guide.is_self:
        return
    spec = guide.denoiser.spec
    if plan.operator.pictorial:
        _check_size(spec, plan.layout)
    is_narrower = (spec.ndim or 3) < len(plan.layout.space)
    if is_narrower and spec.operators and not plan.operator.is_identity:
        raise InputError(f"The guide {spec.name!r} cannot take this operator. Leave guide out.")


def _check_size(spec: Denoiser, layout: Layout) -> None:
    sides = tuple(layout.space.values())
    if spec.ndim == 2 and len(sides) < 2:
        raise InputError(
            f"{spec.name!r} filters 2-D images, but the data's axes are {layout.axes!r}."
        )
    if min(sides) < spec.min_size:
        raise InputError(
            f"The image is too small for {spec.name!r}, which needs {spec.min_size} pixels along "
            f"each axis: it has {' × '.join(map(str, sides))}."
        )


# The blocks and the operator.


def _blocking(
    whole: Layout,
    settings: Settings,
    denoiser: ConfiguredDenoiser | None,
    method: Method,
    is_default: bool,
) -> Blocking:
    guide = method.guide_for(denoiser)
    specs = [used.spec for used in (denoiser, guide.denoiser if guide else None) if used]
    return Blocking.for_denoiser(
        whole,
        denoiser.spec if denoiser else None,
        pooled_axis(whole, specs) if settings.operator is None else None,
        tile=settings.tile,
        guide_may_pool=settings.pool,
        is_default=is_default,
    )


def _leading(operators: list[Operator]) -> Operator:
    """Give the operator that stands for all channels: transmitted light has none of its own."""
    return next((operator for operator in operators if not operator.pixelwise), operators[0])


def _with_fitted_operators(plan: Plan, operators: list[Operator], simulated: bool) -> Plan:
    layout = plan.layout
    if simulated:
        fitted = [operator.for_image(layout) for operator in operators]
    else:
        fitted = [operator.for_data(layout) for operator in operators]
    if plan.given_tile is not None and any(operator.reach is None for operator in fitted):
        raise InputError(
            "Only a mask, or a blur with reflecting edges, can be tiled. Leave tile out."
        )
    leading = _leading(fitted)
    return replace(
        plan,
        operator=leading,
        operators=tuple(fitted) if len(fitted) > 1 else (),
        image=layout if simulated or leading.reach is not None else None,
    )


def _spacing(file: File, layout: Layout) -> tuple[float, ...] | None:
    sizes = [file.spacing.get(letter, 0.0) for letter in layout.space] if file else []
    if not sizes or min(sizes) == 0 or math.isclose(max(sizes), min(sizes), rel_tol=1e-3):
        return None
    return tuple(size / min(sizes) for size in sizes)


# The noise, and pixels without data.


def _noise_plan(settings: Settings, is_noise_added: bool) -> NoisePlan:
    has_sigma = settings.sigma is not None
    stated = settings.sigma if has_sigma else settings.noise
    kind = "auto"
    if isinstance(settings.noise, str) and settings.noise in NOISE_KINDS:
        kind = settings.noise
    if has_sigma:
        sigmas = stated if isinstance(stated, tuple) else [stated]
        noises = [of_sigma(_read_if_named(sigma)) for sigma in sigmas]
    elif stated is None or stated == kind:
        noises = []
    elif isinstance(stated, str):
        noises = read_noises(Path(stated))
    else:
        noises = [as_noise(one) for one in (stated if isinstance(stated, tuple) else [stated])]
    is_stated = has_sigma or settings.noise not in (None, "auto")
    is_described = has_sigma or settings.noise not in (None, "gaussian")
    return NoisePlan(
        kind=kind,
        given=tuple(noises),
        keyword="sigma" if has_sigma else "noise",
        is_stated=is_stated and not is_noise_added,
        is_wanted=is_described or settings.strength == "auto" or settings.repeats > 0,
    )


def as_noise(given: Noise | dict[str, Any]) -> Noise:
    if isinstance(given, Noise):
        return given
    return Noise(**{key: _read_if_named(value) for key, value in given.items()})


def _read_if_named(value: Any) -> Any:
    return read_array(value) if isinstance(value, str) else value


def _why_even_only(plan: Plan, method_name: str) -> str | None:
    """Say why uneven noise cannot be allowed for by this method or operator, if it cannot."""
    if plan.method.needs_even_noise:
        return f"does not suit the {method_name} refit. Use another method, or give one sigma."
    if not plan.operator.pictorial:
        return "does not work under a matrix. Give one sigma."
    if plan.operator.pixelwise:
        return None
    for denoiser in plan.reconstructors:
        if not (denoiser.wants("noise_scale") or denoiser.wants("noise_map")):
            return (
                f"cannot be given to {denoiser.name!r} under this operator. Use 'tv'; or prior, "
                "if it is a plain denoiser; or give one sigma."
            )
    return None


def _check_noise(plan: Plan, settings: Settings) -> None:
    layout = plan.layout
    noise = plan.noise
    channels = layout.lengths.get("C", layout.block.get("S", 1))
    is_list = isinstance(getattr(settings, noise.keyword), tuple) or len(noise.given) > 1
    if is_list and len(noise.given) != channels:
        raise InputError(
            f"{noise.keyword} has {len(noise.given)} values, but the data (axes {layout.axes!r}, "
            f"shape {layout.shape}) has {channels} channel(s). Give one value, or one for each "
            "channel."
        )
    is_by_colour = len(noise.given) > 1 and "C" not in layout.axes
    for given in noise.given:
        if has_maps(given) and (is_by_colour or not plan.operator.is_identity):
            raise InputError("A noise with maps takes no operator, and serves all colours alike.")
        for name, image in maps_of(given).items():
            what = "The sigma map" if noise.keyword == "sigma" else f"The noise's {name} map"
            layout.spread(image, what)
    is_rician = noise.kind == "rician" or any(given.rician for given in noise.given)
    if is_rician and not plan.operator.pixelwise:
        raise InputError("Rician noise does not pass through this operator. Give sigma.")
    if not plan.operator.pictorial and any(map(_has_neighbours, noise.given)):
        raise InputError("Under a matrix the data has no rows or neighbours. Give one sigma.")
    is_uneven = any(np.any(given.gain) or given.field is not None for given in noise.given)
    if noise.why_even_only and (is_uneven or is_by_colour or noise.kind == "poisson-gaussian"):
        raise InputError(f"Noise that differs from pixel to pixel {noise.why_even_only}")


def _has_neighbours(noise: Noise) -> bool:
    return noise.correlation is not None or noise.stripes is not None


def _missing(given: Any, file: File) -> tuple[tuple[float, ...], Array | None]:
    """Give the values that mark pixels without data, and the image that does."""
    values = () if file is None or file.no_data is None else (file.no_data,)
    if given is None:
        return values, None
    if isinstance(given, float):
        return (given, *values), None
    image = arrays.as_real_array(read_array(given) if isinstance(given, str) else given, "missing")
    xp = arrays.namespace(image)
    is_marked = xp.astype(image, xp.bool)
    _, mark = arrays.value_range(arrays.as_float(image))
    if not bool(xp.all((arrays.as_float(image) == mark) | ~is_marked)):
        raise InputError(
            "An image for missing holds two values: true, or any one but 0, where there is no "
            "data, and 0 elsewhere. Threshold it first."
        )
    return values, is_marked


def _given_shapes(
    operator: Operator, missing_image: Array | None, noise: NoisePlan
) -> dict[str, tuple[int, ...]]:
    images = {"mask": operator.known, "image for missing": missing_image}
    for given in noise.given:
        images |= {f"noise's {name} map": image for name, image in maps_of(given).items()}
    return {name: tuple(image.shape) for name, image in images.items() if hasattr(image, "shape")}
