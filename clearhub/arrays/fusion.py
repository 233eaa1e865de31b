"""From the terms of formulas to one CUDA kernel, which stores their values or adds them up."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import array_api_compat as compat
import numpy as np

from clearhub.arrays import kernels

#: CUDA's types, from narrow to wide, and their names in the array API.
KINDS = {"bool": "bool", "float": "float32", "double": "float64"}
#: A sum is split among at most so many blocks. That is fixed, and so are its bits.
_BLOCKS = 1024

_STORING = """extern "C" __global__ void formula({parameters}) {{
  const {index} i = ({index})blockIdx.x * blockDim.x + threadIdx.x;
  if (i >= size) return;
  {body}
}}"""
_ADDING = """extern "C" __global__ void formula({parameters}) {{
  __shared__ double warps[{count}][32];
  double sums[{count}] = {{}};
  for ({index} i = blockIdx.x * blockDim.x + threadIdx.x; i < size; i += gridDim.x * blockDim.x) {{
    {body}
  }}
#pragma unroll
  for (int k = 0; k < {count}; k++) {{
    for (int gap = 16; gap; gap /= 2) sums[k] += __shfl_xor_sync(0xffffffffu, sums[k], gap);
    if (threadIdx.x % 32 == 0) warps[k][threadIdx.x / 32] = sums[k];
  }}
  __syncthreads();
  if (threadIdx.x >= {count}) return;
  double sum = 0;
  for (int n = 0; n < blockDim.x / 32; n++) sum += warps[threadIdx.x][n];
  out[threadIdx.x * gridDim.x + blockIdx.x] = sum;
}}"""


@dataclass(eq=False, repr=False)
class Term:
    """An expression in CUDA of its `operands`; or the one operand, shifted; or a `value`."""

    code: str
    operands: Sequence["Term"]
    shape: tuple[int, ...]
    kind: str
    #: A real array of the same library and device.
    model: Any
    offsets: Sequence[int] | None = None
    value: Any = None

    @property
    def dtype(self) -> Any:
        return getattr(compat.array_namespace(self.model), KINDS[self.kind])


class _Kernel:
    """The source and the arguments of a kernel with a thread for each value of a shape."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.size, self._shape = math.prod(shape), shape
        self.lines, self._parameters, self._arguments = list[str](), list[str](), list[Any]()
        self._names, self._arrays = dict[int, str](), dict[int, tuple[str, list[str]]]()
        # Division takes several times longer in 64 bits.
        self._index, whole = ("int", "int32") if self.size < 2**30 else ("long long", "int64")
        self.parameter(self._index, getattr(np, whole)(self.size), "size")
        rest = "i"
        for axis in reversed(range(len(shape))):
            self.parameter(self._index, getattr(np, whole)(shape[axis]), f"n{axis}")
            self.lines.append(f"const {self._index} i{axis} = {rest}{f' % n{axis}' * (axis > 0)};")
            rest += f" / n{axis}"

    def parameter(self, kind: str, value: Any, name: str | None = None) -> str:
        self._parameters.append(f"{kind} {(name := name or f'p{len(self._parameters)}')}")
        self._arguments.append(value)
        return name

    def variable(self, term: Term) -> str:
        """Write the lines that compute a term, once, and name its value."""
        if id(term) not in self._names:
            if isinstance(term.value, float):
                code = self.parameter(term.kind, getattr(np, KINDS[term.kind])(term.value))
            elif term.value is not None:
                code = self._load(term, [0] * len(term.shape))
            elif term.offsets is not None:
                code = self._load(term.operands[0], term.offsets)
            else:
                code = term.code.format(*map(self.variable, term.operands))
            self._names[id(term)] = f"v{len(self._names)}"
            self.lines.append(f"const {term.kind} {self._names[id(term)]} = {code};")
        return self._names[id(term)]

    def _load(self, term: Term, offsets: Sequence[int]) -> str:
        x, first = term.value, len(self._shape) - len(term.shape)
        if id(x) not in self._arrays:
            steps = (step * (n > 1) for step, n in zip(kernels.strides(x), x.shape, strict=True))
            self._arrays[id(x)] = (
                self.parameter(f"const {term.kind}* __restrict__", x),
                [self.parameter("long long", np.int64(step)) for step in steps],
            )
        pointer, strides = self._arrays[id(x)]
        places, inside = ["0"], []
        for axis, (stride, offset) in enumerate(zip(strides, offsets, strict=True), first):
            places.append(f"(i{axis} + {offset}) * {stride}")
            if offset and x.shape[axis - first] == 1:
                return "0"
            inside += [f"i{axis} + {offset} {'>= 0' if offset < 0 else f'< n{axis}'}"] * bool(
                offset
            )
        value = f"{pointer}[{' + '.join(places)}]"
        return f"{' && '.join(inside)} ? {value} : 0" if inside else value

    def run(self, template: str, blocks: int, on: Any, count: int = 0) -> None:
        parameters, body = ", ".join(self._parameters), "\n  ".join(self.lines)
        source = template.format(parameters=parameters, body=body, index=self._index, count=count)
        kernels.run(source, "formula", blocks, kernels.THREADS, self._arguments, on)


def _by_shape(terms: Sequence[Term]) -> dict[tuple[int, ...], list[Term]]:
    groups = defaultdict(list)
    for term in {id(term): term for term in terms}.values():
        groups[term.shape].append(term)
    return groups


def compute(terms: Sequence[Term]) -> None:
    """Give each term its `value`, in one launch for each shape."""
    missing = [term for term in terms if term.value is None or isinstance(term.value, float)]
    for shape, group in _by_shape(missing).items():
        kernel, outputs = _Kernel(shape), [kernels.empty(shape, t.model, t.dtype) for t in group]
        for term, out in zip(group, outputs, strict=True):
            pointer = kernel.parameter(f"{term.kind}* __restrict__", out)
            kernel.lines.append(f"{pointer}[i] = {kernel.variable(term)};")
        kernel.run(_STORING, kernels.blocks_for(kernel.size), outputs[0])
        for term, out in zip(group, outputs, strict=True):
            term.value, term.model, term.operands = out, out, ()


def totals(terms: Sequence[Term]) -> list[float]:
    """Add each term up in double precision, and wait for the device only once."""
    xp, groups = compat.array_namespace(model := terms[0].model), _by_shape(terms)
    kernel_of = [_Kernel(shape) for shape in groups]
    blocks = [min(kernels.blocks_for(kernel.size), _BLOCKS) for kernel in kernel_of]
    ends = np.cumsum([n * len(group) for n, group in zip(blocks, groups.values(), strict=True)])
    if not ends[-1]:
        return [0.0] * len(terms)
    out, places = kernels.empty([int(ends[-1])], model, xp.float64), {}
    for kernel, group, n, end in zip(
        kernel_of, groups.values(), blocks, ends.tolist(), strict=True
    ):
        kernel.parameter("double*", out[(start := end - n * len(group)) : end], "out")
        for k, term in enumerate(group):
            kernel.lines.append(f"sums[{k}] += {kernel.variable(term)};")
            places[id(term)] = slice(start + k * n, start + (k + 1) * n)
        kernel.run(_ADDING, n, out, len(group))
    partial = out.cpu().numpy() if compat.is_torch_array(out) else out.get()
    return [float(partial[places[id(term)]].sum()) for term in terms]
