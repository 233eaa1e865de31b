"""Arithmetic on a GPU's arrays that is only noted down, to run later as one kernel.

So a formula is written once, in the array API, and costs one launch and one pass over memory.
Whatever is not pixel by pixel computes its arguments, and is left to the arrays' own library.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import array_api_compat as compat
import numpy as np

from clearhub.arrays import fusion
from clearhub.arrays.kernels import has_kernels

F = TypeVar("F", bound=Callable[..., Any])


def _binary(code: str, kind: str | None = None, *, reflected: bool = False) -> Any:
    return lambda a, b: _formula(code, *((b, a) if reflected else (a, b)), kind=kind)


class Formula(fusion.Term):
    """An array whose values have not been computed yet, or a real one that takes part."""

    __array_ufunc__ = None  # So NumPy and CuPy leave an operation with it to its own methods.
    __hash__ = None  # type: ignore[assignment]

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return _namespace(compat.array_namespace(self.model))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def device(self) -> Any:
        return compat.device(self.model)

    def __getitem__(self, index: Any) -> Any:
        return deferred(computed(self)[computed(index)])

    def __pow__(self, power: float) -> Any:
        if power in (2, 3, 4):
            return _formula(" * ".join(["{0}"] * int(power)), self)
        return deferred(computed(self) ** power)

    def __bool__(self) -> bool:
        return bool(computed(self))

    def __neg__(self) -> "Formula":
        return _formula("-{0}", self)

    def __abs__(self) -> "Formula":
        return _formula("abs({0})", self)

    def __invert__(self) -> "Formula":
        return _formula("!{0}", self, kind="bool")

    __add__ = __radd__ = _binary("{0} + {1}")
    __mul__ = __rmul__ = _binary("{0} * {1}")
    __sub__, __rsub__ = _binary("{0} - {1}"), _binary("{0} - {1}", reflected=True)
    __truediv__, __rtruediv__ = _binary("{0} / {1}"), _binary("{0} / {1}", reflected=True)
    __and__ = __rand__ = _binary("{0} && {1}", "bool")
    __or__ = __ror__ = _binary("{0} || {1}", "bool")
    __lt__, __le__ = _binary("{0} < {1}", "bool"), _binary("{0} <= {1}", "bool")
    __gt__, __ge__ = _binary("{0} > {1}", "bool"), _binary("{0} >= {1}", "bool")
    __eq__, __ne__ = _binary("{0} == {1}", "bool"), _binary("{0} != {1}", "bool")

    def shifted(self, offsets: Sequence[int]) -> "Formula":
        """Give each pixel's neighbour at these offsets along all axes, or 0 beyond the edges."""
        return Formula("", [self], self.shape, self.kind, computed(self), offsets)

    def constant(self, value: float, kind: str | None = None) -> "Formula":
        """Give a number as an array of no axes. Its value is no part of the kernel's source."""
        return Formula("", [], (), kind or self.kind, self.model, value=float(value))


def _formula(code: str, *operands: Any, kind: str | None = None) -> Formula:
    own = [deferred(each) for each in operands]
    arrays = [each for each in own if isinstance(each, Formula)]
    widest = max((each.kind for each in arrays), key=list(fusion.KINDS).index)
    if widest == "bool" and len(arrays) < len(own):
        raise TypeError("A number needs an array of floats in its formula, to have a type.")
    terms = [x if isinstance(x, Formula) else arrays[0].constant(x, widest) for x in own]
    shapes = {each.shape for each in arrays}
    shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
    return Formula(code, terms, shape, kind or widest, arrays[0].model)


def _kind(dtype: Any, xp: Any) -> str | None:
    return next((kind for kind, name in fusion.KINDS.items() if dtype == getattr(xp, name)), None)


def deferred(x: Any) -> Any:
    """Make what is done with `x` a `Formula`, if it holds floats or truths on a GPU."""
    if isinstance(x, Formula) or not has_kernels(x):
        return x
    kind = _kind(x.dtype, compat.array_namespace(x))
    return Formula("", [], tuple(x.shape), kind, x, value=x) if kind else x


def computed(x: Any) -> Any:
    """Turn a `Formula`, or all in a list or a tuple at once, into real arrays."""
    if isinstance(x, Formula):
        return computed([x])[0]
    if type(x) not in (list, tuple):
        return x
    if formulas := [each for each in x if isinstance(each, Formula)]:
        fusion.compute(formulas)
    return type(x)(each.value if isinstance(each, Formula) else computed(each) for each in x)


def fused(function: F) -> F:
    """Run a function of arrays in few kernels on a GPU. Within a formula it joins that."""

    @functools.wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        is_within = any(isinstance(each, Formula) for each in arguments)
        result = function(*map(deferred, arguments), **keywords)
        return result if is_within else computed(result)

    return cast(F, wrapper)


class _Namespace:
    """The array API of formulas."""

    def __init__(self, xp: Any) -> None:
        self._xp = xp
        for name in ("abs", "exp", "log", "sqrt"):
            setattr(self, name, functools.partial(_formula, f"{name}({{0}})"))
        self.add = functools.partial(_formula, "{0} + {1}")
        self.where = functools.partial(_formula, "{0} ? {1} : {2}")
        self.isnan = functools.partial(_formula, "{0} != {0}", kind="bool")
        self.isfinite = functools.partial(_formula, "{0} - {0} == 0", kind="bool")
        # All three hand a NaN on, as NumPy's do.
        self.sign = functools.partial(_formula, "{0} > 0 ? 1 : {0} < 0 ? -1 : {0}")
        self.maximum = functools.partial(_formula, "{0} > {1} || {0} != {0} ? {0} : {1}")
        self.minimum = functools.partial(_formula, "{0} < {1} || {0} != {0} ? {0} : {1}")
        self.zeros_like = functools.partial(self.full_like, value=0)
        self.ones_like = functools.partial(self.full_like, value=1)

    def clip(self, x: Formula, low: float | None, high: float | None) -> Formula:
        x = x if low is None else self.maximum(x, low)
        return x if high is None else self.minimum(x, high)

    def full_like(self, x: Formula, value: float, dtype: Any = None) -> Formula:
        kind = None if dtype is None else _kind(dtype, self._xp)
        return self.broadcast_to(x.constant(value, kind), x.shape)

    def broadcast_to(self, x: Formula, shape: tuple[int, ...]) -> Formula:
        return Formula("{0}", [x], tuple(shape), x.kind, x.model)

    def astype(self, x: Formula, dtype: Any, copy: bool = True) -> Any:
        if (kind := _kind(dtype, self._xp)) is None:
            return self._xp.astype(computed(x), dtype)
        return x if kind == x.kind else _formula("{0}", x, kind=kind)

    def __getattr__(self, name: str) -> Any:
        own = getattr(self._xp, name)
        if isinstance(own, type) or not callable(own):
            return own
        return lambda *arguments, **keywords: deferred(own(*computed(arguments), **keywords))


_namespace = functools.cache(_Namespace)
