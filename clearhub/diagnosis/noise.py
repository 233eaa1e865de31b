"""Checks of the noise that was measured. See `tests/noise`."""

from clearhub.notices import Notice
from clearhub.pipeline import Prepared


def noise_model(prepared: Prepared) -> Notice | None:
    if "no photons" in prepared.reading.doubts:
        return Notice(
            "noise-model",
            "The noise does not grow with the brightness in this image, so it is treated as "
            "Gaussian.",
            "If you know the gain, give `noise=Noise(gain=..., offset=...)`.",
        )
    if "photons" in prepared.reading.doubts:
        return Notice(
            "noise-model",
            "The noise grows with the brightness, as photon noise does, so one sigma leaves bright "
            "areas noisy and smooths dark ones away.",
            'Use `noise="auto"` or `noise="poisson-gaussian"`.',
        )
    return None


def correlated_noise(prepared: Prepared) -> Notice | None:
    stated = "The noise is correlated between neighbouring pixels, as after resampling"
    if "correlated photons" in prepared.reading.doubts:
        cause = f"{stated}. The gain is that of its coarser scales, and not the detector's."
        return Notice("correlated-noise", cause, "Use the raw data if you have it.")
    if "correlated" in prepared.reading.doubts:
        return Notice(
            "correlated-noise",
            f"{stated}, compression or earlier filtering, or it hides under fine texture. "
            "Its estimate is rough, and denoisers take such noise for detail:",
            'use `noise="auto"`, which allows for it, or the raw data, or give `sigma`.',
        )
    return None


def no_noise(prepared: Prepared) -> Notice | None:
    if prepared.setup.noise.sigma != 0 or not prepared.data.summary.pixels:
        return None
    cause = "No noise was found, so the data is returned unchanged."
    return Notice("no-noise", cause, "If it has some, give `sigma`.")
