"""What clearhub knows of a denoiser before it calls it."""

import functools
import importlib.util
import inspect
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from clearhub.errors import FieldError, InputError, suggest
from clearhub.registry.reader import Reader

#: Facts about the call. A function gets those that it names; its other keywords are its params.
CONTEXT = (
    "sigma",
    "strength",
    "operator",
    "channel_axis",
    "value_range",
    "noise_scale",
    "noise_map",
    "noise_spectrum",
    "report_progress",
    "is_batch",
    "is_prior",
)
Scale = float | Literal["auto", "z-score"]
#: A gain and an offset. A denoiser that normalises whatever it gets needs new ones for each call.
OutputLine = tuple[float, float] | Literal["each call"]
#: The strength at which the paper's refit starts, if a denoiser declares none.
USUAL_REFIT_STRENGTH = 2.0


def _untrained(y: Any) -> Any:
    raise InputError("This denoiser has yet to be trained by its fit.")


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
        call that is done; ``noise_map`` gets each pixel's σ, and ``noise_spectrum`` the power at
        each frequency of ``numpy.fft.fftn``, whose mean is σ². Both are scaled by the strength as
        ``sigma`` is, and that part of the noise is then left to the function; ``noise_scale`` gets,
        for uneven noise under an operator, each value's noise over σ, and a reconstructor that
        names neither it nor ``noise_map`` cannot take such noise;
        ``is_batch`` gets True where, on a GPU, `y` holds separate planes along a first axis.
        ``is_prior`` gets True in a step of a reconstruction. A function that names both gets a
        volume's slices as a batch there, on any device.
        Its other keyword parameters are its ``params``. It may also be a PyTorch module, or a
        function without parameters that builds one, and is called only when the denoiser is used.
    fit : callable, optional
        In place of `function`, for a denoiser that trains on the image. ``fit(y, ...)`` gets a
        channel's data, once, and returns the function to use. The ``params`` are its own.
    refit_strength : float, optional
        The strength of the paper's refit, where 1 is best for plain denoising. If there is none it
        starts at 2, and is moved if that leaves far too much noise or too little.
    ndim : int, optional
        The most spatial axes that it takes. A 2-D denoiser gets a volume slice by slice.
    scale : float or "auto" or "z-score", optional
        For a function that expects 0–1: the data value that it must see as 1. "auto" shifts and
        scales data in any units to that range. Under "z-score" it sees the channel less its mean,
        over its standard deviation.
    max_sigma : float, default 75 / 255
        Under ``scale="auto"``: the greatest σ that it was trained for, and may be told of.
    trained : bool, default False
        Whether it is a trained model. One that takes no σ gets the guided refit by default. `fit`
        and `weights_hash` imply it.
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
    depth_margin : int, optional
        For a filter of volumes that takes a deep stack in overlapping runs: its reach in slices.
    run_length : int, optional
        How many frames it wants in a run, if that is more than 64. It gets them if they fit.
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
    photon_solver : {"richardson-lucy", "splitting"}, default "richardson-lucy"
        The reconstruction in which it serves as the prior, where blurred photons are deconvolved.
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
    cuda : bool, default False
        Whether one that is `numpy_only` also takes the CUDA arrays of CuPy and torch.
    requires : mapping of str to str, optional
        The modules that it imports, each with the command that installs it.
    citation : (str, str), optional
        The method's name and its reference, for a result's methods paragraph.
    weights_hash : callable, optional
        For a trained network: gives the hash of its weights, which records keep.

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
    function: Callable[..., Any] = _untrained
    _: KW_ONLY
    fit: Callable[..., Any] | None = None
    refit_strength: float | None = None
    ndim: int | None = None
    scale: Scale | None = None
    max_sigma: float = 75 / 255
    trained: bool = False
    stabilise: bool | None = None
    margin: int | Callable[..., int | None] | None = None
    time: bool = False
    time_margin: int | Callable[..., int] | None = None
    depth_margin: int | None = None
    run_length: int | None = None
    period: int = 1
    jvp: Callable[..., Any] | None = None
    linearize: Callable[..., Any] | None = None
    methods: tuple[str, ...] = ()
    operators: bool = True
    photon_solver: Literal["richardson-lucy", "splitting"] = "richardson-lucy"
    strength_param: str | None = None
    min_size: int = 1
    steps: tuple[float, ...] | None = None
    numpy_only: bool = False
    cuda: bool = False
    requires: Mapping[str, str] = field(default_factory=dict, hash=False)
    citation: tuple[str, str] | None = None
    weights_hash: Callable[[], str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A denoiser's name must be a non-empty string, not {self.name!r}.")
        for option in ("function", "fit", "jvp", "linearize", "weights_hash"):
            value = getattr(self, option)
            if not callable(value) and (value is not None or option == "function"):
                raise InputError(f"The {option} of {self.name!r} is not callable: {value!r}.")
        if self.function not in (_untrained, self.fit) and self.fit is not None:
            raise InputError(f"{self.name!r} has both a function and a fit. Keep one.")
        if self.function is _untrained and self.fit is None:
            raise InputError(f"{self.name!r} needs a function, or a fit that returns one.")
        if self.jvp is not None and self.linearize is not None:
            raise InputError(f"{self.name!r} declares both jvp and linearize. Keep one.")
        for option, value, is_sound, wanted in self._checks():
            if not is_sound:
                raise InputError(f"The {option} of {self.name!r} must be {wanted}, not {value!r}.")
        if self.time_margin is not None and not self.time:
            raise InputError(f"{self.name!r} has a time_margin, so it needs time=True.")

    def _checks(self) -> Iterator[tuple[str, Any, bool, str]]:
        """Give each option, its value, whether that is sound, and what it must be."""
        for option in ("margin", "time_margin", "depth_margin"):
            margin = getattr(self, option)
            is_whole = isinstance(margin, numbers.Integral) and int(margin) >= 0
            is_function = callable(margin) and option != "depth_margin"
            yield option, margin, is_whole or is_function or margin is None, "a whole number"
        yield "time", self.time, isinstance(self.time, bool), "True or False"
        yield "cuda", self.cuda, isinstance(self.cuda, bool), "True or False"
        yield "trained", self.trained, isinstance(self.trained, bool), "True or False"
        yield "stabilise", self.stabilise, isinstance(self.stabilise, bool | None), "True or False"
        yield "ndim", self.ndim, self.ndim in (None, 1, 2, 3), "1, 2 or 3"
        is_solver = self.photon_solver in ("richardson-lucy", "splitting")
        yield "photon_solver", self.photon_solver, is_solver, '"richardson-lucy" or "splitting"'
        if self.citation is not None:
            is_pair = isinstance(self.citation, tuple) and [*map(type, self.citation)] == [str, str]
            yield "citation", self.citation, is_pair, "a tuple of its name and its reference"
        positive = [(key, getattr(self, key)) for key in ("max_sigma", "min_size", "period")]
        positive += [("steps", step) for step in self.steps or ()]
        if self.scale not in (None, "auto", "z-score"):
            positive.append(("scale", self.scale))
        for option in ("run_length", "refit_strength"):
            if getattr(self, option) is not None:
                positive.append((option, getattr(self, option)))
        for option, number in positive:
            is_positive = isinstance(number, numbers.Real) and 0 < float(number) < math.inf
            yield option, number, is_positive, "a positive number"


@dataclass(frozen=True, eq=False)
class ConfiguredDenoiser:
    """A denoiser with what the user has set of it, and what follows from that."""

    spec: Denoiser
    params: Mapping[str, Any]
    scale: Scale | None
    #: Whether, under an operator, it is the prior of a reconstruction and no reconstructor.
    is_prior: bool
    needs_sigma: bool
    has_strength: bool
    #: Whether noise is evened out for it. Otherwise it gets the data as it is.
    stabilises: bool
    #: Whether its `fit` has been run, and its function is what that returned.
    is_fitted: bool = False
    #: What brings its output to the units of its input, if it is in others.
    output_line: OutputLine | None = None

    @classmethod
    def of(
        cls,
        spec: Denoiser,
        params: Mapping[str, Any] | None = None,
        *,
        scale: Scale | None = None,
        as_prior: bool = False,
        is_noise_stated: bool = False,
    ) -> "ConfiguredDenoiser":
        params = params or {}
        takes_sigma = needs_sigma(spec, params)
        stabilises = spec.stabilise
        if stabilises is None:
            # One σ describes even noise only. What a denoiser without σ expects is unknown.
            stabilises = takes_sigma or is_noise_stated
        return cls(
            spec,
            params,
            scale or spec.scale,
            is_prior=as_prior or not spec.operators,
            needs_sigma=takes_sigma,
            has_strength=has_strength(spec, params),
            stabilises=stabilises,
        )

    @property
    def name(self) -> str:
        return self.spec.name

    def wants(self, fact: str) -> bool:
        """Say whether its function names this fact about the call."""
        return Signature.of(self.spec.function).wants(fact)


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
    signature = Signature.of(spec.function)
    name = sigma_keyword(spec)
    if name in params:
        return False
    if not signature.wants(name):
        return signature.wants("noise_map") or signature.wants("noise_spectrum")
    return not (_strength_is_set(spec, params) and signature.defaults[name] is None)


def has_strength(spec: Denoiser, params: Mapping[str, Any]) -> bool:
    """Say whether a strength would change what the denoiser does."""
    if _strength_is_set(spec, params) or spec.fit:
        return False
    return Signature.of(spec.function).wants("strength") or needs_sigma(spec, params)


def _strength_is_set(spec: Denoiser, params: Mapping[str, Any]) -> bool:
    return spec.strength_param is not None and params.get(spec.strength_param) is not None


def is_tuned_to_sigma(spec: Denoiser) -> bool:
    """Say whether its author has tied it to σ, so that it heeds a strength and takes any unit."""
    signature = Signature.of(spec.function)
    return signature.wants("strength") or (signature.wants("sigma") and bool(spec.strength_param))


def is_trained(spec: Denoiser) -> bool:
    return spec.trained or spec.fit is not None or spec.weights_hash is not None


def refit_strength(spec: Denoiser) -> float:
    return spec.refit_strength or USUAL_REFIT_STRENGTH


def needs_host(spec: Denoiser, *, gpu: bool) -> bool:
    """Say whether an array, on a GPU or not, must be copied to NumPy for it."""
    return spec.numpy_only and not (gpu and spec.cuda)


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
            message = (
                f"{spec.name!r} needs its parameter {name!r}. Give it in params "
                f"(on the command line: -p {name}=VALUE)."
            )
            if not signature.wants("sigma"):
                message += (
                    f" If that is its σ, pass clearhub.Denoiser(..., strength_param={name!r})."
                )
            raise InputError(message)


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
