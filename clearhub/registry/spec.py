"""What clearhub knows of a denoiser before it calls it."""

import functools
import importlib.util
import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from clearhub.errors import FieldError, InputError, suggest
from clearhub.registry.reader import Reader

#: Facts about the call. A function gets those that it names; its other keywords are its params.
CONTEXT = (
    *("sigma", "strength", "operator", "channel_axis", "value_range"),
    *("noise_scale", "report_progress", "_batch"),
)


@dataclass(frozen=True)
class Denoiser:
    """A denoiser as a plugin declares it.

    Parameters
    ----------
    name : str
        What users ask for.
    function : callable
        ``function(y, ...) -> array``. It gets what it names: ``sigma`` alone gets σ × strength;
        ``sigma`` and ``strength`` get each as it is; ``operator`` gets Φ; ``channel_axis`` gets
        the colour axis or None; ``value_range`` gets the least and greatest value of the whole
        image, the same in every call; ``spacing`` and ``workers`` get the file's and the call's
        if there are any; ``report_progress`` gets a function to call with the fraction of a long
        call that is done; ``noise_scale`` gets, for photon noise under an operator, each value's
        noise over σ, and a reconstructor that does not name it cannot take such noise.
        Its other keyword parameters are its ``params``. It may also be a PyTorch module, or a
        function without parameters that builds one, and is called only when the denoiser is used.
    refit_strength : float, default 2
        The strength of a refit, where 1 is best for plain denoising.
    ndim : int, optional
        The most spatial axes that it takes. A 2-D denoiser gets a volume slice by slice.
    scale : float or "auto", optional
        For a function that expects 0–1: the data value that it must see as 1. "auto" shifts and
        scales data in any units to that range.
    stabilise : bool, optional
        Whether photon noise is evened out before it sees the data. By default it is if the
        function takes σ, or if the user states the noise. A network that was trained on white
        noise and takes no σ declares True, and a filter that is made for counts declares False.
    margin : int or callable, optional
        How far from a pixel, in pixels, the data affects its result. Tiles overlap by twice that.
        ``margin(ndim, ...)`` gets the number of spatial axes and what it names, and may return
        None. If there is no margin, it is measured.
    time : bool, default False
        Whether it takes a run of frames, with time as its first axis. `ndim` does not count that.
    time_margin : int or callable, optional
        Its reach in frames, by which runs overlap. A callable gets the params that it names.
        Without one, it is measured.
    period : int, default 1
        The period of its own grid, if it has one. Tiles start at multiples of it.
    jvp : callable, optional
        ``jvp(y, d, ...)``, the exact product of the Jacobian at `y` with `d`.
    linearize : callable, optional
        ``linearize(y, ...)`` returns an object with ``estimate`` and either ``jvp(d)`` or
        ``frozen(y)``, the denoiser with its discrete choices fixed. It may add ``correction()``,
        which is Jδ from the same pass as the estimate, and ``invariant()``, the invariant refit.
    methods : tuple of str, optional
        Further methods that a study may name. Each is a method of the object that `linearize`
        returns, with ``_`` for ``-``, and returns an image.
    operators : bool, default True
        Whether it is a reconstructor under an ``operator``. A pure denoiser declares False, and
        then serves as the prior of a reconstruction.
    strength_param : str, optional
        The parameter that σ × strength sets. A function that names no ``sigma`` gets that product
        there. A user who gives it cannot also give a strength, and if the function's ``sigma``
        defaults to None, no σ is estimated.
    min_size : int, default 1
        The least length of a spatial axis.
    steps : tuple of float, optional
        Finite-difference steps that are known to suit it, in place of the engine's search.
    numpy_only : bool, default False
        Whether arrays of other libraries and devices must be copied to NumPy for it, and back.
    requires : mapping of str to str, optional
        The modules that it imports, each with the command that installs it.

    Examples
    --------
    >>> import clearhub
    >>> def half(y):
    ...     return y / 2
    >>> @clearhub.hookimpl
    ... def clearhub_denoisers():
    ...     return [clearhub.Denoiser("half", half, jvp=lambda y, d: d / 2)]
    """

    name: str
    function: Callable[..., Any]
    _: KW_ONLY
    refit_strength: float = 2.0
    ndim: int | None = None
    scale: float | Literal["auto"] | None = None
    stabilise: bool | None = None
    margin: int | Callable[..., int | None] | None = None
    time: bool = False
    time_margin: int | Callable[..., int] | None = None
    period: int = 1
    jvp: Callable[..., Any] | None = None
    linearize: Callable[..., Any] | None = None
    methods: tuple[str, ...] = ()
    operators: bool = True
    strength_param: str | None = None
    min_size: int = 1
    steps: tuple[float, ...] | None = None
    numpy_only: bool = False
    requires: Mapping[str, str] = field(default_factory=dict, hash=False)
    #: Whether a built-in kernel that is `numpy_only` also has a back end for a GPU's arrays.
    _cuda: bool = field(default=False, repr=False)
    #: The reach in slices of a built-in filter that takes a stack in runs, as others take a movie.
    _depth_margin: int | None = field(default=None, repr=False)
    #: The frames that a built-in denoiser would have in a run, if that is more than usual.
    _run: int = field(default=0, repr=False)
    #: Whether a built-in prior deconvolves photons better by splitting than by Richardson–Lucy.
    _splits_photons: bool = field(default=False, repr=False)
    #: A built-in method in words, and its paper.
    _paper: tuple[str, str] | None = field(default=None, repr=False)
    #: Gives the hash of a module's weights.
    _weights: Callable[[], str] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A denoiser's name must be a non-empty string, not {self.name!r}.")
        for option in ("function", "jvp", "linearize"):
            value = getattr(self, option)
            if not callable(value) and (value is not None or option == "function"):
                raise InputError(f"The {option} of {self.name!r} is not callable: {value!r}.")
        if self.jvp is not None and self.linearize is not None:
            raise InputError(f"{self.name!r} declares both jvp and linearize. Keep one.")
        for option in ("margin", "time_margin"):
            value = getattr(self, option)
            whole = isinstance(value, numbers.Integral) and int(value) >= 0
            if not (whole or value is None or callable(value)):
                raise InputError(
                    f"The {option} of {self.name!r} must be a whole number, not {value!r}."
                )
        if not isinstance(self.time, bool):
            raise InputError(f"The time of {self.name!r} must be True or False, not {self.time!r}.")
        if not isinstance(self.stabilise, bool | None):
            raise InputError(
                f"The stabilise of {self.name!r} must be True or False, not {self.stabilise!r}."
            )
        if self.time_margin is not None and not self.time:
            raise InputError(f"{self.name!r} has a time_margin, so it needs time=True.")
        if self.ndim not in (None, 1, 2, 3):
            raise InputError(f"The ndim of {self.name!r} must be 1, 2 or 3, not {self.ndim!r}.")
        positive = [(key, getattr(self, key)) for key in ("refit_strength", "min_size", "period")]
        positive += [("steps", step) for step in self.steps or ()]
        positive += [] if self.scale in (None, "auto") else [("scale", self.scale)]
        for option, number in positive:
            if not (isinstance(number, numbers.Real) and 0 < float(number) < math.inf):
                raise InputError(
                    f"The {option} of {self.name!r} must be a positive number, not {number!r}."
                )


@dataclass(frozen=True)
class Signature:
    """The keywords that a function takes after its arrays."""

    defaults: Mapping[str, Any]
    #: Those that `functools.partial` has set. They are the author's choice, so they stay.
    fixed: frozenset[str]
    open_ended: bool

    @classmethod
    def of(cls, function: Callable[..., Any], arrays: int = 1) -> "Signature":
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # Compiled functions may have no signature.
            return cls({}, frozenset(), open_ended=True)
        kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
        named = [p for p in parameters[arrays:] if p.kind in kinds]
        return cls(
            {p.name: p.default for p in named},
            frozenset(function.keywords if isinstance(function, functools.partial) else ()),
            open_ended=any(p.kind is p.VAR_KEYWORD for p in parameters),
        )

    def wants(self, name: str) -> bool:
        return name in self.defaults and name not in self.fixed


def is_builder(spec: Denoiser) -> bool:
    """Say whether its function takes nothing, not even an image, and so builds the denoiser."""
    try:
        return not inspect.signature(spec.function).parameters
    except (TypeError, ValueError):
        return False


def sigma_keyword(spec: Denoiser) -> str:
    """Give the keyword under which the function takes σ."""
    signature = Signature.of(spec.function)
    told = "sigma" in signature.defaults or "strength" in signature.defaults
    return "sigma" if told else spec.strength_param or "sigma"


def needs_sigma(spec: Denoiser, params: Mapping[str, Any]) -> bool:
    """Say whether the denoiser must be told σ."""
    signature, name = Signature.of(spec.function), sigma_keyword(spec)
    if not signature.wants(name) or name in params:
        return False
    return not (_strength_is_set(spec, params) and signature.defaults[name] is None)


def takes_even_noise(spec: Denoiser, params: Mapping[str, Any], *, is_stated: bool) -> bool:
    """Say whether noise is evened out for the denoiser, where the user has stated it or not.

    One σ describes even noise only. What a denoiser without σ expects is unknown, so it gets the
    data as it is.
    """
    if spec.stabilise is not None:
        return spec.stabilise
    return is_stated or needs_sigma(spec, params)


def has_strength(spec: Denoiser, params: Mapping[str, Any]) -> bool:
    """Say whether a strength would change what the denoiser does."""
    if _strength_is_set(spec, params):
        return False
    return Signature.of(spec.function).wants("strength") or needs_sigma(spec, params)


def _strength_is_set(spec: Denoiser, params: Mapping[str, Any]) -> bool:
    return spec.strength_param is not None and params.get(spec.strength_param) is not None


def is_tuned_to_sigma(spec: Denoiser) -> bool:
    """Say whether its author has tied it to σ, so that it heeds a strength and takes any unit."""
    signature = Signature.of(spec.function)
    return signature.wants("strength") or (signature.wants("sigma") and bool(spec.strength_param))


def needs_host(spec: Denoiser, *, gpu: bool) -> bool:
    """Say whether an array, on a GPU or not, must be copied to NumPy for it."""
    return spec.numpy_only and not (gpu and spec._cuda)


def takes_batches(spec: Denoiser) -> bool:
    """Say whether a built-in kernel takes separate planes at once on a GPU, along a first axis."""
    return Signature.of(spec.function).wants("_batch")


def is_prior(spec: Denoiser, asked: bool) -> bool:
    """Say whether, under an operator, it is the prior of a reconstruction and no reconstructor."""
    return asked or not spec.operators


def takes_runs_of(spec: Denoiser, letter: str) -> bool:
    """Say whether it takes runs of frames ("T") or slices ("Z"). Slices may stand in for frames."""
    return spec.time or (letter == "Z" and spec._depth_margin is not None)


def check_params(spec: Denoiser, params: Mapping[str, Any]) -> None:
    """Refuse parameters that the denoiser does not have, and miss those that it needs."""
    signature = Signature.of(spec.function)
    own = [name for name in signature.defaults if name not in CONTEXT]
    for name in params:
        if name in CONTEXT and not (name == "sigma" and name in signature.defaults):
            raise InputError(
                f"{name!r} is not among the params of {spec.name!r}: clearhub sets it."
            )
        if name not in signature.defaults and not signature.open_ended:
            message = f"{spec.name!r} has no parameter {name!r}. {suggest(name, own)}"
            raise FieldError(message, ("params", name))
    for name in own:
        is_given = name in (*params, sigma_keyword(spec))
        if signature.defaults[name] is inspect.Parameter.empty and not is_given:
            hint = f" If that is its σ, pass clearhub.Denoiser(..., strength_param={name!r})."
            raise InputError(
                f"{spec.name!r} needs its parameter {name!r}. Give it in params "
                f"(on the command line: -p {name}=VALUE).{hint * (not signature.wants('sigma'))}"
            )


def why_unavailable(spec: Denoiser | Reader) -> str | None:
    """Name the first missing module and its cure, without importing anything."""
    for module, command in spec.requires.items():
        try:
            found = importlib.util.find_spec(module) is not None
        except (ImportError, ValueError):
            found = False
        if not found:
            return f"it needs the module {module!r}, which is not installed: {command}"
    return None


def summary(spec: Denoiser) -> str:
    """Give the first line of the function's docstring, and mark a reconstructor."""
    line = (inspect.getdoc(spec.function) or "").partition("\n")[0]
    return f"{line} Takes an operator." if Signature.of(spec.function).wants("operator") else line
