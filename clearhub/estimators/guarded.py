"""A denoiser with its parameters bound, behind a guard that trusts nothing it does."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, has_kernels
from clearhub.arrays.devices import full_precision
from clearhub.errors import ClearhubError, DenoiserError, InputError, describe
from clearhub.estimators.base import Adaptation, Calls, Declared, Estimator, Facts, count_call
from clearhub.estimators.cell_fit import CellFit, cell_side
from clearhub.estimators.units import Extent, Units
from clearhub.operators import Operator
from clearhub.registry import footprint
from clearhub.registry.spec import ConfiguredDenoiser, Signature, needs_host, sigma_keyword


class Guarded(Estimator):
    """A denoiser as an estimator.

    It works on copies and its output is copied, so it may write into its input or reuse a buffer.
    """

    def __init__(
        self,
        denoiser: ConfiguredDenoiser,
        operator: Operator,
        facts: Facts,
        adaptation: Adaptation,
        calls: Calls | None = None,
    ) -> None:
        self.denoiser = denoiser
        self.spec = denoiser.spec
        self.facts = facts
        self.adaptation = adaptation
        self.calls = calls or Calls()
        self._operator = operator
        self._image_shapes: dict[tuple[int, ...], tuple[int, ...]] = {}
        self.units = self._fitted_units()

    def _fitted_units(self) -> Units | None:
        scale = self.denoiser.scale
        facts = self.facts
        if scale is None:
            return None
        if not isinstance(scale, str):
            return Units(scale)
        if not self._operator.is_identity:  # A shift does not pass through every operator.
            return Units(max(map(abs, facts.value_range)) or 1.0)
        if scale == "z-score":
            mean, deviation = self.adaptation.moments
            return Units(deviation or 1.0, (mean,))
        sigma = facts.sigma or 0
        return Units.fitted(
            self.adaptation.extent or Extent((facts.value_range,)),
            sigma,
            sigma * (facts.strength or 1.0) / self.spec.max_sigma,
            self.adaptation.noise_seen,
        )

    def __call__(self, y: Array) -> Array:
        return self._image(self.invoke(self.spec.function, y), y)

    def _image(self, output: object, y: Array) -> Array:
        x = self.accept(output, y)
        return _on_line(x, self.line_for(x, y))

    def line_for(self, x: Array, y: Array) -> tuple[float, float] | None:
        """Give the gain and the offset that bring the output `x` to the units of `y`."""
        line = self.denoiser.output_line
        if line != "each call":
            return line
        fit = CellFit.between(y, x, [cell_side(length) for length in y.shape])
        return float(fit.gain), float(fit.offset)

    def told(self, adaptation: Adaptation | None = None, /, **facts: Any) -> "Guarded":
        """Give the same denoiser with other `Facts`. Its calls count as this one's."""
        changed = replace(self.facts, **facts)
        adaptation = adaptation or self.adaptation
        return Guarded(self.denoiser, self._operator, changed, adaptation, self.calls)

    def margin(self, ndim: int) -> int | None:
        """Give the reach that the denoiser declares for these parameters."""
        margin = self.spec.margin
        if callable(margin):
            return self.guarded(margin, ndim, **self._keywords_for(margin, None))
        return margin

    def run_margin(self) -> int | None:
        """Give its reach in frames or slices likewise."""
        if not self.spec.time:
            return self.spec.depth_margin
        margin = self.spec.time_margin
        if callable(margin):
            return self.guarded(margin, **self._keywords_for(margin, None, 0))
        return margin

    def watched(self, y: Array) -> tuple[Array, bool]:
        """Denoise `y`, and say whether the denoiser wrote into its input."""
        handed = self.hand_over(y)
        function = self.spec.function
        output = self.guarded(function, handed, **self._keywords_for(function, y))
        return self._image(output, y), not bool((handed == self.hand_over(y)).all())

    def declared(self, y: Array) -> Declared | None:
        if self.spec.linearize is not None:
            return _Own(self, y, self.invoke(self.spec.linearize, y))
        if self.spec.jvp is not None:
            jvp = self.spec.jvp
            keywords = self._keywords_for(jvp, y, 2)
            own = SimpleNamespace(estimate=self.invoke(self.spec.function, y))
            own.jvp = lambda d: jvp(self.hand_over(y), d, **keywords)
            return _Own(self, y, own)
        return None

    def _offered_facts(self) -> dict[str, Any]:
        """Give the facts that are known, by name and in the denoiser's own units."""
        facts = dict(vars(self.facts))
        del facts["correlation"]
        facts["operator"] = self._operator.for_denoiser
        facts["report_progress"] = self.calls.report
        units = self.units
        if units:
            facts["value_range"] = tuple(
                (end - units.origins[0]) / units.span for end in self.facts.value_range
            )
            if self.facts.sigma is not None:
                facts["sigma"] = self.facts.sigma / units.span
        known = {name: value for name, value in facts.items() if value is not None}
        return known | {"channel_axis": self.facts.channel_axis}

    def _keywords_for(
        self, function: Callable[..., Any], y: Array | None, arrays: int = 1
    ) -> dict[str, Any]:
        """Give the facts and params that a part of the denoiser takes after `arrays` like `y`."""
        main = Signature.of(self.spec.function)
        signature = Signature.of(function, arrays)
        params = self.denoiser.params

        def wants(name: str) -> bool:
            return signature.wants(name) or (signature.open_ended and main.wants(name))

        facts = self._offered_facts()
        if signature.defaults.get("operator") is inspect.Parameter.empty:
            facts.setdefault("operator", self._operator)
        if "sigma" in facts:
            if not wants("strength"):  # Whoever names sigma without strength gets their product.
                facts["sigma"] *= facts.get("strength", 1.0)
            facts[sigma_keyword(self.spec)] = facts["sigma"]
            if y is not None and wants("noise_map"):
                facts["noise_map"] = self._noise_map(facts["sigma"], y)
            if y is not None and wants("noise_spectrum"):
                facts["noise_spectrum"] = self._noise_spectrum(facts["sigma"], y)
        keywords = {name: value for name, value in facts.items() if wants(name)}
        for name, value in params.items():
            if name in signature.defaults or signature.open_ended:
                keywords[name] = value
        return keywords

    def _noise_map(self, sigma: float, y: Array) -> Array:
        scale = 1.0 if self.facts.noise_scale is None else self.facts.noise_scale
        sigmas = sigma * scale * arrays.namespace(y).ones_like(y)
        return arrays.to_numpy(sigmas) if needs_host(self.spec, gpu=has_kernels(y)) else sigmas

    def _noise_spectrum(self, sigma: float, y: Array) -> Array:
        """Give it as a view, which takes no memory along the axes on which it is flat."""
        correlation = self.facts.correlation
        power = sigma**2 * (correlation.power(y.shape) if correlation else np.ones(()))
        if self.spec.numpy_only or isinstance(y, np.ndarray):
            return np.broadcast_to(power, y.shape)
        return arrays.namespace(y).broadcast_to(arrays.like(np.asarray(power), y), y.shape)

    def invoke(self, function: Callable[..., Any], y: Array) -> Any:
        """Call some part of the denoiser on a copy of `y`."""
        self.count()
        return self.uncounted(function, y)

    def uncounted(self, function: Callable[..., Any], y: Array) -> Any:
        """Do so without counting the call, for a part that does not denoise."""
        return self.guarded(function, self.hand_over(y), **self._keywords_for(function, y))

    def count(self) -> None:
        """Count a call that is about to be made."""
        count_call(self.spec)
        self.calls.count += 1
        self.calls.report(0)

    def guarded(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
        """Run the denoiser's code, and name it in any error."""
        try:
            precise = full_precision() if self.calls.differenced else contextlib.nullcontext()
            with footprint.watching(self.spec.name), precise:
                return function(*args, **keywords)
        except ClearhubError:
            raise
        except (Exception, SystemExit) as error:
            if isinstance(error, ImportError) and self.spec.requires:
                raise InputError(
                    f"The denoiser {self.spec.name!r} cannot import what it needs ({error}): "
                    + "; ".join(self.spec.requires.values())
                ) from error
            raise DenoiserError(
                f"The denoiser {self.spec.name!r} raised {describe(error)}"
            ) from error

    def hand_over(self, x: Array, *, is_change: bool = False) -> Array:
        """Make the denoiser's own copy of an image, or of a change of one."""
        if needs_host(self.spec, gpu=has_kernels(x)):
            x = arrays.to_numpy(x)
        x = arrays.copy(x)
        if self.units is None:
            return x
        if any(self.units.origins) and not is_change:
            x = x - self.units.origin_of(x)
        return x / self.units.span

    def _image_shape(self, y: Array) -> tuple[int, ...]:
        data_shape = tuple(y.shape)
        if data_shape not in self._image_shapes:
            self._image_shapes[data_shape] = self._operator.image_shape(y)
        return self._image_shapes[data_shape]

    def accept(self, output: object, y: Array, *, is_change: bool = False) -> Array:
        """Check what the denoiser returned for `y`, and take a copy in the image of `y`."""
        who = f"The denoiser {self.spec.name!r}"
        if output is None or isinstance(output, tuple):
            returned = "None" if output is None else "a tuple"
            raise DenoiserError(f"{who} returned {returned}. It must return one array.")
        try:
            x = arrays.as_real_array(output, f"The output of the denoiser {self.spec.name!r}")
        except InputError as error:
            raise DenoiserError(str(error)) from None
        shape = self._image_shape(y)
        if tuple(x.shape) != shape:
            raise DenoiserError(
                f"{who} returned the shape {tuple(x.shape)} for an input of shape "
                f"{tuple(y.shape)}. It must return the shape {shape}."
            )
        if self.units:  # Before widening, so that the engine still sees single precision as such.
            x = arrays.as_float(x) * self.units.span
        x = arrays.like(x, y)
        if self.units and any(self.units.origins) and not is_change:
            x = x + self.units.origin_of(y)
        count, first = arrays.not_finite(x)
        if count:
            raise DenoiserError(f"{who} returned {arrays.describe_not_finite(count, first)}.")
        return arrays.copy(x)


def _on_line(x: Array, line: tuple[float, float] | None, *, is_change: bool = False) -> Array:
    if line is None:
        return x
    gain, offset = line
    return gain * x if is_change else gain * x + offset


class _Own(Declared):
    """A plugin's own linearization, behind the estimator's guard."""

    def __init__(self, estimator: Guarded, y: Array, inner: Any) -> None:
        self._estimator = estimator
        self._y = y
        self._inner = inner
        if not (self.offers("jvp") or self.offers("frozen")):
            raise DenoiserError(
                f"The linearize of {estimator.spec.name!r} must return an object with estimate "
                f"and either jvp(d) or frozen(y), not {type(inner).__name__}."
            )

    @functools.cached_property
    def estimate(self) -> Array:  # type: ignore[override]
        return _on_line(self._output, self._line)

    @functools.cached_property
    def _output(self) -> Array:
        estimate = self._estimator.guarded(getattr, self._inner, "estimate")
        return self._estimator.accept(estimate, self._y)

    @functools.cached_property
    def _line(self) -> tuple[float, float] | None:
        if self._estimator.denoiser.output_line is None:
            return None
        return self._estimator.line_for(self._output, self._y)

    def offers(self, method: str) -> bool:
        # Its own correction holds for its own residual, which is another if its units are.
        is_void = method == "correction" and self._estimator.denoiser.output_line is not None
        return callable(getattr(self._inner, method, None)) and not is_void

    def call(self, method: str, *inputs: Array) -> Array:
        estimator = self._estimator
        is_change = method in ("jvp", "correction")
        handed = [estimator.hand_over(x, is_change=is_change) for x in inputs]
        if inputs:  # A method without one only reads out what the first call has computed.
            estimator.count()
        output = estimator.guarded(getattr(self._inner, method), *handed)
        x = estimator.accept(output, inputs[0] if inputs else self._y, is_change=is_change)
        return _on_line(x, self._line, is_change=is_change)
