"""A denoiser with its parameters bound, behind a guard that trusts nothing it does."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, Literal

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.arrays.devices import without_tf32
from clearhub.arrays.kernels import has_kernels
from clearhub.errors import ClearhubError, DenoiserError, InputError, describe
from clearhub.estimators.base import Calls, Declared, Estimator, count_call
from clearhub.estimators.units import Units
from clearhub.operators import Operator
from clearhub.registry import footprint
from clearhub.registry.spec import Denoiser, Signature, needs_host, sigma_keyword


class Guarded(Estimator):
    """A denoiser as an estimator.

    It works on copies and its output is copied, so it may write into its input or reuse a buffer.
    `context` holds the facts that it may name, in the data's units.
    """

    def __init__(
        self,
        spec: Denoiser,
        params: Mapping[str, Any],
        operator: Operator,
        context: Mapping[str, Any],
        scale: float | Literal["auto"] | None = None,
        calls: Calls | None = None,
    ) -> None:
        self.spec, self.context, self.calls = spec, context, calls or Calls()
        self._operator = operator
        self._scale = scale or spec.scale
        self.units = units = self._fitted_units()
        self._params = params
        self._shapes: dict[tuple[int, ...], tuple[int, ...]] = {}
        self._context = {"operator": operator.for_denoiser, **context}
        self._context["report_progress"] = self.calls.report
        if units and context.get("sigma") is not None:
            self._context["sigma"] = context["sigma"] / units.span
        if units and (ends := context.get("value_range")) is not None:
            self._context["value_range"] = tuple((v - units.origin) / units.span for v in ends)
        self._keywords = self._keywords_for(spec.function)

    def _fitted_units(self) -> Units | None:
        if not isinstance(self._scale, str):
            return Units(self._scale) if self._scale else None
        facts = self.context
        if self._operator.for_denoiser is not None:  # A shift does not pass through every operator.
            return Units(max(map(abs, facts["value_range"])) or 1.0)
        strength = facts["strength"] or 1.0
        extent = facts["_extent"] or facts["value_range"]
        return Units.fitted(extent, facts["sigma"] or 0, strength, facts["_seen"])

    def __call__(self, y: Array) -> Array:
        return self.accept(self.invoke(self.spec.function, y, **self._keywords), y)

    def told(self, **facts: Any) -> "Guarded":
        """Give the same denoiser with other facts. Its calls count as this one's."""
        context = {**self.context, **facts}
        return Guarded(self.spec, self._params, self._operator, context, self._scale, self.calls)

    def margin(self, ndim: int) -> int | None:
        """Give the reach that the denoiser declares for these parameters."""
        if not callable(margin := self.spec.margin):
            return margin
        return self.guarded(margin, ndim, **self._keywords_for(margin))

    def run_margin(self) -> int | None:
        """Give its reach in frames or slices likewise."""
        if not callable(margin := self.spec.time_margin):
            return margin if self.spec.time else self.spec._depth_margin
        return self.guarded(margin, **self._keywords_for(margin, 0))

    def watched(self, y: Array) -> tuple[Array, bool]:
        """Denoise `y`, and say whether the denoiser wrote into its input."""
        handed = self.hand_over(y)
        output = self.guarded(self.spec.function, handed, **self._keywords)
        return self.accept(output, y), not bool((handed == self.hand_over(y)).all())

    def declared(self, y: Array) -> Declared | None:
        if self.spec.linearize is not None:
            keywords = self._keywords_for(self.spec.linearize)
            return _Own(self, y, self.invoke(self.spec.linearize, y, **keywords))
        if self.spec.jvp is not None:
            jvp, keywords = self.spec.jvp, self._keywords_for(self.spec.jvp, 2)
            own = SimpleNamespace(estimate=self.invoke(self.spec.function, y, **self._keywords))
            own.jvp = lambda d: jvp(self.hand_over(y), d, **keywords)
            return _Own(self, y, own)
        return None

    def _keywords_for(self, function: Callable[..., Any], arrays: int = 1) -> dict[str, Any]:
        main, signature = Signature.of(self.spec.function), Signature.of(function, arrays)
        facts = {name: value for name, value in self._context.items() if value is not None}
        facts["channel_axis"] = self._context.get("channel_axis")
        # Whoever names sigma without strength gets their product.
        told_apart = signature.wants("strength") or (
            signature.open_ended and main.wants("strength")
        )
        if signature.defaults.get("operator") is inspect.Parameter.empty:
            facts.setdefault("operator", self._operator)
        if "sigma" in facts and not told_apart:
            facts["sigma"] *= facts.get("strength", 1.0)
        if "sigma" in facts and (name := sigma_keyword(self.spec)) != "sigma":
            facts[name] = facts["sigma"]
        offered = facts | dict(self._params)
        return {
            name: value
            for name, value in offered.items()
            if signature.wants(name)
            or (name in self._params and (name in signature.defaults or signature.open_ended))
            or (signature.open_ended and main.wants(name))
        }

    def invoke(self, function: Callable[..., Any], y: Array, /, **keywords: Any) -> Any:
        """Call some part of the denoiser on a copy of `y`."""
        return self.counted(function, self.hand_over(y), **keywords)

    def counted(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
        count_call(self.spec)
        self.calls.count += 1
        self.calls.report(0)
        return self.guarded(function, *args, **keywords)

    def guarded(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
        """Run the denoiser's code, and name it in any error."""
        try:
            precise = without_tf32 if self.calls.differenced else contextlib.nullcontext()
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
        x = arrays.copy(arrays.to_numpy(x) if needs_host(self.spec, gpu=has_kernels(x)) else x)
        if not (units := self.units):
            return x
        return (x - units.origin if units.origin and not is_change else x) / units.span

    def _image_shape(self, y: Array) -> tuple[int, ...]:
        if (key := tuple(y.shape)) not in self._shapes:
            self._shapes[key] = self._operator.image_shape(y)
        return self._shapes[key]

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
        if tuple(x.shape) != (shape := self._image_shape(y)):
            raise DenoiserError(
                f"{who} returned the shape {tuple(x.shape)} for an input of shape "
                f"{tuple(y.shape)}. It must return the shape {shape}."
            )
        if self.units:  # Before widening, so that the engine still sees single precision as such.
            x = arrays.as_float(x) * self.units.span
        x = arrays.like(x, y)
        if self.units and self.units.origin and not is_change:
            x = x + self.units.origin
        count, first = arrays.not_finite(x)
        if count:
            raise DenoiserError(f"{who} returned {arrays.describe_not_finite(count, first)}.")
        return arrays.copy(x)


class _Own(Declared):
    """A plugin's own linearization, behind the estimator's guard."""

    def __init__(self, estimator: Guarded, y: Array, inner: Any) -> None:
        self._estimator, self._y, self._inner = estimator, y, inner
        if not (self.offers("jvp") or self.offers("frozen")):
            raise DenoiserError(
                f"The linearize of {estimator.spec.name!r} must return an object with estimate "
                f"and either jvp(d) or frozen(y), not {type(inner).__name__}."
            )

    @functools.cached_property
    def estimate(self) -> Array:  # type: ignore[override]
        estimate = self._estimator.guarded(getattr, self._inner, "estimate")
        return self._estimator.accept(estimate, self._y)

    def offers(self, method: str) -> bool:
        return callable(getattr(self._inner, method, None))

    def call(self, method: str, *inputs: Array) -> Array:
        estimator, is_change = self._estimator, method in ("jvp", "correction")
        # A method without an input reads out what the first call has computed.
        run = estimator.counted if inputs else estimator.guarded
        handed = (estimator.hand_over(x, is_change=is_change) for x in inputs)
        output = run(getattr(self._inner, method), *handed)
        return estimator.accept(output, inputs[0] if inputs else self._y, is_change=is_change)
