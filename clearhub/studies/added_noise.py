"""The kinds of noise that a study can add to its clean images."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.errors import InputError, describe
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import MAPS, typical
from clearhub.noise.drawing import unit_noise
from clearhub.registry import Denoiser, footprint, loading
from clearhub.tiling import Layout


@dataclass(frozen=True)
class KnownNoise:
    """One that the noise model describes, so that the denoisers are told it."""

    told: Noise

    @property
    def title(self) -> str:
        noise = typical(self.told)
        sigma = noise.read_noise if noise.field is None else float(f"{noise.sigma or 0:.3g}")
        parts = [f"Rician σ = {sigma:g}" if noise.rician else f"σ = {sigma:g}"]
        if noise.gain:
            terms = {"gain": noise.gain, "offset": noise.offset, "read noise": noise.read_noise}
            parts = [f"{name} {value:g}" for name, value in terms.items() if value]
        kinds = {
            "uneven": any(np.ndim(getattr(self.told, name)) for name in MAPS),
            "correlated": noise.correlation is not None,
            "long tails": noise.tails,
            "stripes": noise.stripes,
        }
        return ", ".join([*parts, *(kind for kind, is_so in kinds.items() if is_so)])

    @property
    def identity(self) -> Any:
        return self.told

    def added_to(self, clean: np.ndarray, axes: str, key: Sequence[int]) -> np.ndarray:
        noise = self.told
        layout = Layout(clean.shape, axes)
        rng = np.random.default_rng(key)
        gain, offset, read_noise, field = (
            self._spread(name, layout) for name in ("gain", "offset", "read_noise", "field")
        )
        model = replace(NoiseModel.of([noise]), axes=layout.stack_axes)
        is_white = not (model.correlation or model.tails)

        def unit(number: int) -> np.ndarray:
            if is_white:
                return rng.standard_normal(clean.shape)
            whole = (slice(None),) * clean.ndim
            return unit_noise(model, [*key, number], layout.lengths, whole)

        if np.any(gain) and np.any(clean < offset - 1e-6 * gain):
            raise InputError(
                f"The clean image falls to {clean.min():g}, below the noise's offset "
                f"({np.max(offset):g}), where there are no photons. Lower the offset."
            )
        light = np.maximum(clean - offset, 0)
        if np.any(gain) and is_white:
            read = field * read_noise * unit(0)
            y = gain * field**2 * rng.poisson(light / (gain * field**2)) + offset + read
        else:  # Counts that their neighbours share are no longer whole.
            y = clean + field * np.sqrt(gain * light + read_noise**2) * unit(0)
        if noise.rician:
            y = np.hypot(y, field * read_noise * unit(1))
        for letter, size in zip(layout.stack_axes[1:], noise.stripes or (), strict=False):
            across = layout.stack_axes[1:].replace(letter, "")
            lines = [1 if a == across else n for a, n in layout.lengths.items()]
            y = y + size * rng.standard_normal(lines)
        return y

    def _spread(self, name: str, layout: Layout) -> Any:
        part = getattr(self.told, name)
        if part is None:
            return 1.0
        return layout.spread(part, f"The noise's {name} map") if np.ndim(part) else part


@dataclass(frozen=True)
class Speckle:
    """The image times a gamma variable of the mean 1 and the variance 1 / looks."""

    looks: float
    #: Its variance goes with the square of the level, which no `Noise` describes.
    told = None

    @property
    def title(self) -> str:
        return f"speckle of {self.looks:g} look{'s' * (self.looks != 1)}"

    @property
    def identity(self) -> Any:
        return {"speckle": self.looks}

    def added_to(self, clean: np.ndarray, axes: str, key: Sequence[int]) -> np.ndarray:
        if clean.min() < 0:
            raise InputError(
                f"Speckle multiplies intensities, but the image falls to {clean.min():g}."
            )
        return clean * np.random.default_rng(key).gamma(self.looks, 1 / self.looks, clean.shape)


@dataclass(frozen=True)
class OwnNoise:
    """The user's ``function(clean, rng)``, or its name as ``file.py:function``."""

    name: Any
    told = None

    @property
    def title(self) -> str:
        if isinstance(self.name, str):
            return self.name.rpartition(":")[2]
        return getattr(self.name, "__name__", type(self.name).__name__)

    @property
    def identity(self) -> Any:
        return self.name if isinstance(self.name, str) else self.title

    @property
    def spec(self) -> Denoiser:
        """Its function, held as a denoiser's is, since both have a provenance."""
        reference = loading.split_reference(self.name) if isinstance(self.name, str) else None
        function: Any = loading.load_attribute(*reference) if reference else self.name
        return Denoiser(self.identity, function)

    def added_to(self, clean: np.ndarray, axes: str, key: Sequence[int]) -> np.ndarray:
        y, again = (self._drawn(clean, key) for _ in range(2))
        if not np.array_equal(y, again):
            raise InputError(
                f"The noise {self.title!r} differs from call to call, so the denoisers would not "
                "see the same data. Have it draw from its second argument, rng, alone."
            )
        return y

    def _drawn(self, clean: np.ndarray, key: Sequence[int]) -> np.ndarray:
        spec = self.spec
        what = f"The noise {self.title!r}"
        try:
            with footprint.watching(spec.name):
                drawn = spec.function(clean.copy(), np.random.default_rng(key))
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{what} raised {describe(error)}. It is called as function(clean, rng)."
            ) from error
        y = arrays.to_numpy(arrays.as_real_array(drawn, f"The output of the noise {self.title!r}"))
        if y.shape != clean.shape:
            raise InputError(
                f"{what} returned the shape {y.shape} for an image of {clean.shape}. It must "
                "return the noisy image."
            )
        count, first = arrays.not_finite(arrays.as_float(y))
        if count:
            raise InputError(f"{what} returned {arrays.describe_not_finite(count, first)}.")
        return y.astype(np.float64)


AddedNoise = KnownNoise | Speckle | OwnNoise
