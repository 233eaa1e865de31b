"""What a refit returns."""

from dataclasses import dataclass, field
from typing import Any

from clearhub.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A refit, with the numbers behind it.

    Arrays are in the input's array library, device and units. For data with a ``C`` axis, each
    number is a tuple with one value for each channel. Where colours were kept apart, `rho` and
    `strength` are their means, and each colour's `correction` is scaled to that ρ.

    Attributes
    ----------
    refit : array
        The refitted image: ``estimate + rho * correction``.
    estimate : array
        The denoiser's own output x̂, or the estimate that was given, in the data's units.
    correction : array
        Jδ, the Jacobian's product with the residual.
    rho : float
        The weight of the correction.
    epsilon : float or None
        The largest finite-difference step used; None for an exact Jacobian.
    sigma : float or None
        The noise's rms; None if it was neither given nor needed.
    noise : Noise or tuple of Noise or None
        The noise as it was given or estimated; one for each colour, if each has its own.
    strength : float or None
        The denoiser's strength; None if it has none.
    sure : list of (float, float) or None
        For ``strength="auto"``: each strength tried, with its estimated mean squared error. Colours
        that were kept apart each have such a list.
    calls : int
        Every call of the denoiser, trials included. A guide's are not counted.
    warnings : list of str
        Reasons to distrust the refit. Each was also raised as a `ClearhubWarning`.
    std : array or None
        With ``resamples``: each pixel's standard deviation over the simulated repeats.
    regions : list of dict or None
        With ``regions``: for each label above 0, its ``label``, its ``raw``, ``estimate`` and
        ``refit`` means, the ``std`` of the last, the ``area`` of its pixels that have data, and
        the standard error ``raw_std``. What is unknown is None. For data with frames, channels or
        colours, the numbers are tuples, nested in that order. Fiji's outlines are numbered from 1,
        and also have their ``name``.
    denoiser : str or None
        The denoiser's name, as it was given or chosen; None for an ``estimate``.
    method : str
        The method that ran: "guided", "covariant" or "invariant".
    frame_sigmas : tuple of float or None
        Each frame's σ, if the noise was estimated and frames clearly differ. `sigma` is then that
        of the usual frame.
    """

    refit: Array = field(repr=False)
    estimate: Array = field(repr=False)
    correction: Array = field(repr=False)
    rho: float | tuple[float, ...]
    epsilon: float | tuple[float | None, ...] | None
    sigma: float | tuple[float | None, ...] | None
    strength: float | tuple[float | None, ...] | None
    noise: Any
    sure: Any = field(repr=False)
    calls: int | tuple[int, ...]
    warnings: list[str]
    std: Array | None = field(repr=False)
    regions: list[dict[str, Any]] | None = field(repr=False)
    denoiser: str | None = None
    method: str = ""
    frame_sigmas: Any = field(default=None, repr=False)
    #: What else was chosen, for the record.
    _choices: Any = field(default=None, repr=False)
